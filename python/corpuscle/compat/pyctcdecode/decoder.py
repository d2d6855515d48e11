"""pyctcdecode's decoder."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from importlib import import_module
from pathlib import Path
from typing import Any

from corpuscle.checks import number
from corpuscle.compat import kenlm
from corpuscle.compat.pyctcdecode.alphabet import Alphabet
from corpuscle.compat.pyctcdecode.constants import (
    DEFAULT_ALPHA,
    DEFAULT_BEAM_WIDTH,
    DEFAULT_BETA,
    DEFAULT_HOTWORD_WEIGHT,
    DEFAULT_MIN_TOKEN_LOGP,
    DEFAULT_PRUNE_BEAMS,
    DEFAULT_PRUNE_LOGP,
    DEFAULT_SCORE_LM_BOUNDARY,
    DEFAULT_UNK_LOGP_OFFSET,
)
from corpuscle.compat.pyctcdecode.language_model import LanguageModel
from corpuscle.ctc import CTCDecoder, Searcher, Transcript
from corpuscle.errors import OptionError
from corpuscle.io import all_items
from corpuscle.jobs import AnyPath

#: Each word, with its first frame and the frame after its last.
WordFrames = list[tuple[str, tuple[int, int]]]
#: The text, its words, its acoustic score and its whole score.
OutputBeamMPSafe = tuple[str, WordFrames, float, float]
#: The same with `None` after the text, where pyctcdecode has the language model's state.
OutputBeam = tuple[str, None, WordFrames, float, float]


class BeamSearchDecoderCTC:
    """A decoder; see `build_ctcdecoder`. Batches run on threads, so a `pool` is left idle."""

    _ALPHABET_SERIALIZED_FILENAME = "alphabet.json"
    _LANGUAGE_MODEL_SERIALIZED_DIRECTORY = "language_model"
    #: transformers finds the language model as `model_container[_model_key]`.
    _model_key = b""

    def __init__(self, alphabet: Alphabet, language_model: LanguageModel | None = None) -> None:
        self._alphabet, self._language_model = alphabet, language_model
        self.model_container = {self._model_key: language_model}
        lm = None if language_model is None else language_model._kenlm_model._loaded
        self._decoder = CTCDecoder(alphabet.labels, lm, blank_penalty=0).fit()

    def reset_params(
        self,
        alpha: float | None = None,
        beta: float | None = None,
        unk_score_offset: float | None = None,
        lm_score_boundary: bool | None = None,
    ) -> None:
        """Changes those of the language model's weights that are not `None`."""
        if self._language_model:
            self._language_model.reset_params(
                alpha=alpha, beta=beta, unk_score_offset=unk_score_offset, score_boundary=lm_score_boundary
            )

    def cleanup(self) -> None:
        """Nothing is left to do: the language model is freed with its decoder."""

    @classmethod
    def clear_class_models(cls) -> None:
        """Nothing is left to do: the class holds no models."""

    def _searcher(
        self,
        beam_width: int,
        beam_prune_logp: float,
        token_min_logp: float,
        hotwords: Iterable[str] | None,
        hotword_weight: float,
        nbest: int = 1,
        lm_start_state: object = None,
    ) -> Searcher:
        if lm_start_state is not None:
            raise OptionError("lm_start_state is not supported; decode in pieces with CTCDecoder.stream")
        if not 0 <= number("hotword_weight", hotword_weight) <= 10 * DEFAULT_HOTWORD_WEIGHT:
            raise OptionError(f"hotword_weight must be from 0 to 100, not {hotword_weight}")
        threshold = -number("beam_prune_logp", max(beam_prune_logp, -1e9))
        return self._decoder._searcher(
            None if hotwords is None else iter([hotwords] if isinstance(hotwords, str) else hotwords),
            beam_width,
            nbest,
            threshold=threshold,
            rival_threshold=threshold,
            label_threshold=-number("token_min_logp", max(token_min_logp, -1e9)),
            hot_weight=float(hotword_weight) / DEFAULT_HOTWORD_WEIGHT,
            **(self._language_model._search_options() if self._language_model else {}),
        )

    def decode(
        self,
        logits: Any,
        beam_width: int = DEFAULT_BEAM_WIDTH,
        beam_prune_logp: float = DEFAULT_PRUNE_LOGP,
        token_min_logp: float = DEFAULT_MIN_TOKEN_LOGP,
        hotwords: Iterable[str] | None = None,
        hotword_weight: float = DEFAULT_HOTWORD_WEIGHT,
        lm_start_state: object = None,
    ) -> str:
        """The words of one utterance."""
        search = beam_width, beam_prune_logp, token_min_logp, hotwords, hotword_weight
        return self._searcher(*search, lm_start_state=lm_start_state).text(logits)

    def decode_batch(
        self,
        pool: object,
        logits_list: Any,
        beam_width: int = DEFAULT_BEAM_WIDTH,
        beam_prune_logp: float = DEFAULT_PRUNE_LOGP,
        token_min_logp: float = DEFAULT_MIN_TOKEN_LOGP,
        hotwords: Iterable[str] | None = None,
        hotword_weight: float = DEFAULT_HOTWORD_WEIGHT,
    ) -> list[str]:
        """The words of each utterance."""
        search = beam_width, beam_prune_logp, token_min_logp, hotwords, hotword_weight
        return self._searcher(*search).texts(logits_list)

    def decode_beams(
        self,
        logits: Any,
        beam_width: int = DEFAULT_BEAM_WIDTH,
        beam_prune_logp: float = DEFAULT_PRUNE_LOGP,
        token_min_logp: float = DEFAULT_MIN_TOKEN_LOGP,
        prune_history: bool = DEFAULT_PRUNE_BEAMS,
        hotwords: Iterable[str] | None = None,
        hotword_weight: float = DEFAULT_HOTWORD_WEIGHT,
        lm_start_state: object = None,
    ) -> list[OutputBeam]:
        """The best readings of one utterance, the best first. With `prune_history`, only that one."""
        search = beam_width, beam_prune_logp, token_min_logp, hotwords, hotword_weight
        ranked = self._searcher(*search, 1 if prune_history else beam_width, lm_start_state).candidates(
            logits
        )
        return [(text, None, words, acoustic, score) for text, words, acoustic, score in map(_beam, ranked)]

    def decode_beams_batch(
        self,
        pool: object,
        logits_list: Any,
        beam_width: int = DEFAULT_BEAM_WIDTH,
        beam_prune_logp: float = DEFAULT_PRUNE_LOGP,
        token_min_logp: float = DEFAULT_MIN_TOKEN_LOGP,
        prune_history: bool = DEFAULT_PRUNE_BEAMS,
        hotwords: Iterable[str] | None = None,
        hotword_weight: float = DEFAULT_HOTWORD_WEIGHT,
    ) -> list[list[OutputBeamMPSafe]]:
        """`decode_beams` for each utterance, without the states."""
        search = beam_width, beam_prune_logp, token_min_logp, hotwords, hotword_weight
        searcher = self._searcher(*search, 1 if prune_history else beam_width)
        return [list(map(_beam, ranked)) for ranked in searcher.candidates_batch(logits_list)]

    def save_to_dir(self, filepath: AnyPath) -> None:
        """Writes the alphabet and the language model to a folder, as pyctcdecode lays them out."""
        folder = Path(filepath, self._LANGUAGE_MODEL_SERIALIZED_DIRECTORY)
        (folder if self._language_model else folder.parent).mkdir(parents=True, exist_ok=True)
        if self._language_model:
            self._language_model.save_to_dir(folder)
        Path(filepath, self._ALPHABET_SERIALIZED_FILENAME).write_text(self._alphabet.dumps(), "utf-8")

    @classmethod
    def load_from_dir(cls, filepath: AnyPath, unigram_encoding: str | None = None) -> BeamSearchDecoderCTC:
        """Reads what `save_to_dir` writes, here or in pyctcdecode."""
        alphabet = Alphabet.loads("\n".join(all_items(Path(filepath, cls._ALPHABET_SERIALIZED_FILENAME))))
        folder = Path(filepath, cls._LANGUAGE_MODEL_SERIALIZED_DIRECTORY)
        return cls(
            alphabet, LanguageModel.load_from_dir(folder, unigram_encoding) if folder.exists() else None
        )

    @classmethod
    def load_from_hf_hub(
        cls, model_id: str, cache_dir: str | None = None, **kwargs: Any
    ) -> BeamSearchDecoderCTC:
        """Downloads a folder with `huggingface_hub`, whose `snapshot_download` gets the further arguments."""
        download = import_module("huggingface_hub").snapshot_download
        return cls.load_from_dir(download(model_id, cache_dir=cache_dir, **kwargs))


def _beam(transcript: Transcript) -> OutputBeamMPSafe:
    text, words, acoustic_score, language_score = transcript
    frames = [(word.word, (word.start, word.end)) for word in words]
    return text, frames, acoustic_score, acoustic_score + language_score


def build_ctcdecoder(
    labels: Iterable[str],
    kenlm_model_path: AnyPath | None = None,
    unigrams: Collection[str] | None = None,
    alpha: float = DEFAULT_ALPHA,
    beta: float = DEFAULT_BETA,
    unk_score_offset: float = DEFAULT_UNK_LOGP_OFFSET,
    lm_score_boundary: bool = DEFAULT_SCORE_LM_BOUNDARY,
) -> BeamSearchDecoderCTC:
    """A decoder for these labels, under a KenLM file, an ARPA file or a Corpuscle language model."""
    alphabet = Alphabet.build_alphabet(labels)
    if kenlm_model_path is None:
        return BeamSearchDecoderCTC(alphabet)
    model = kenlm.Model(kenlm_model_path)
    weights = alpha, beta, unk_score_offset, lm_score_boundary
    return BeamSearchDecoderCTC(alphabet, LanguageModel(model, unigrams, *weights))
