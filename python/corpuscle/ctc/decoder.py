"""Prefix beam search over a CTC recogniser's output, under a language model (Hannun et al. 2014)."""

from __future__ import annotations

import json
from collections.abc import Iterator
from dataclasses import KW_ONLY, field
from functools import partial
from operator import index
from typing import TYPE_CHECKING, Any

from corpuscle import _core
from corpuscle.answers import encoded
from corpuscle.checks import optional_whole, whole_number
from corpuscle.ctc.labels import Labels, read_labels
from corpuscle.ctc.logits import Logits, batches_of
from corpuscle.ctc.scores import ErrorRates, error_rates, references_for
from corpuscle.ctc.search import Searcher, Stream, naming_errors, read_hot_words
from corpuscle.ctc.transcript import Transcript, lines_of, transcripts_from
from corpuscle.errors import InputError, Option, OptionError, warn
from corpuscle.io import Data
from corpuscle.io.references import References
from corpuscle.lm import LanguageModel, checked_language_model, language_model_around
from corpuscle.model import Model, derives
from corpuscle.options import option, seed_option, threads_option, with_options

if TYPE_CHECKING:
    from typing_extensions import Self

#: If greedy decoding has more character errors than this, in percent, the labels or references are wrong.
_MAX_PLAUSIBLE_CER = 75
#: The same if the language model knows less than this share of the greedy words.
_MIN_KNOWN_SHARE = 0.25
#: The options whose change takes effect without `fit`.
_ADJUSTABLE = (
    "blank",
    "beam",
    "lm_weight",
    "word_bonus",
    "unknown_penalty",
    "spelling_weight",
    "blank_penalty",
    "lowercase",
)


def _column(name: str, value: Any) -> int:
    if not hasattr(value, "__index__") or abs(index(value)) >= 2**32:
        raise OptionError(f"{Option(name)} must be the index of a column, not {value!r}")
    return index(value)


def _weight_option(help: str) -> float | None:
    return option(None, help, unset="tuned if there are references")


@with_options
class CTCDecoder(Model[_core.CtcDecoder]):
    """Turns the output of a CTC recogniser, such as wav2vec 2.0, into words.

    It decodes as soon as it has labels. `fit` tunes its weights on utterances whose words are known.
    A change of any option but `labels` and `lm` takes effect at once.

    The logits of an utterance are an array of frames by labels, and may as well be probabilities or their
    logarithms. Many utterances are a list, a dict by id, an array of utterances by frames by labels, an
    `.npz` file or a folder of `.npy` files.

    `hot_words` are phrases to favour, in a list or in the lines of a file. A `beam` that is passed to a
    method stands in for the decoder's own.
    """

    kind = "ctc"
    _stored_as = _core.CtcDecoder
    _inner = ("labels", "lm")
    #: The values that the options of `_ADJUSTABLE` had when the core's decoder was made.
    _made_with: tuple[Any, ...] = field(default=(), init=False)
    #: After `fit` with references: the error rates on those, before and after tuning.
    untuned_: ErrorRates | None = field(default=None, init=False)
    training_: ErrorRates | None = field(default=None, init=False)

    labels: Labels = option(
        (),
        "What the columns stand for: a list, a dict from label to column, a file, or a model's folder.",
        group=None,
        flag=False,
    )
    lm: LanguageModel[Any] | None = option(
        None, "A language model that scores from left to right.", unset="none", group=None, flag=False
    )
    _: KW_ONLY
    blank: int | None = option(
        None,
        "The blank's column, from 0.",
        unset="that of `<pad>` or the like, or one after all labels",
        check=_column,
    )
    beam: int = option(48, "The most hypotheses that go on from a frame.")
    lm_weight: float | None = _weight_option("The factor of the language model's log probabilities.")
    word_bonus: float | None = _weight_option("Is added for each word, in nats.")
    unknown_penalty: float | None = _weight_option("Is taken off for each unknown word, in nats.")
    spelling_weight: float | None = _weight_option("The factor of the log probability of its spelling.")
    blank_penalty: float | None = _weight_option("Is taken off the blank's logit in each frame.")
    lowercase: bool = option(False, "Write transcripts in lower case, whatever the labels are in.")
    seed: int = seed_option("Decides which weights tuning tries.")
    threads: int | None = threads_option()

    @property
    def _model(self) -> _core.CtcDecoder:
        if self._trained is None and not (isinstance(self.labels, tuple) and not self.labels):
            self.fit()
        elif self._trained is not None and self._made_with != self._adjustable():
            self._adjust(self._trained)
        return super()._model

    @derives
    def fit(self, logits: Logits | None = None, references: References | None = None) -> Self:
        """Tunes the weights that were not given. The language model must not have seen the references.

        References are a file or its lines, each an id and words; or a dict; or, for a list of arrays, a list.
        Without them the weights get their defaults, and any logits are only checked.
        """
        if logits is None and references is not None:
            raise OptionError(f"{Option('references')} need the logits of their utterances")
        options = json.dumps(self._core_options())
        self.untuned_ = self.training_ = None
        with self._running() as job:
            trained = _core.CtcDecoder.untuned(job, read_labels(self.labels), self._scorer(), options)
            if logits is not None and references is not None:
                trained = self._tuned(trained, logits, references, job)
            elif logits is not None:
                self._check_labels(trained, logits, job)
        return self._use(trained)

    @staticmethod
    def _check_labels(model: _core.CtcDecoder, logits: Logits, job: _core.Job) -> None:
        """Without references, only the blank's share of the frames and the known words show wrong labels."""
        import numpy as np

        best_counts, texts = np.zeros(model.width(), np.int64), []
        for batch in batches_of(logits, model.width()):
            frames = [utterance.frames for utterance in batch]
            with naming_errors(batch):
                model.searcher(job, '{"beam": 1}', []).texts(job, frames)
            texts += model.greedy(job, frames)
            for array in frames:
                best_counts += np.bincount(array.argmax(1), minlength=len(best_counts))
        if 10 * best_counts[model.blank()] < best_counts.max():
            warn(
                f"the blank, column {model.blank()}, is seldom a frame's best label, and column "
                f"{best_counts.argmax()} most often; check the order of the labels, and {Option('blank')}"
            )
        elif (known := model.known_share(texts)) is not None and known < _MIN_KNOWN_SHARE:
            warn(
                f"the language model knows {known:.0%} of the recogniser's words, as in {texts[0][:40]!r}; "
                "check that the labels are this recogniser's and in its order"
            )

    def _use(self, trained: _core.CtcDecoder) -> Self:
        self._made_with = self._adjustable()
        return super()._use(trained)

    def _adjustable(self) -> tuple[Any, ...]:
        return tuple(getattr(self, name) for name in _ADJUSTABLE)

    @derives
    def _adjust(self, trained: _core.CtcDecoder) -> None:
        """Takes on the options that have been changed, and keeps the other weights."""
        lm, description = trained.language_model(), json.loads(trained.description())
        kept = description["weights"] if lm else {"blank_penalty": description["weights"]["blank_penalty"]}
        given = {name: value for name, value in self._core_options().items() if value is not None}
        scorer = lm if isinstance(lm, _core.LanguageModel) else None
        with self._running() as job:
            self._use(_core.CtcDecoder.untuned(job, description["labels"], scorer, json.dumps(kept | given)))

    def _scorer(self) -> _core.LanguageModel | None:
        scorer = None if self.lm is None else checked_language_model(Option("lm"), self.lm)._model
        if scorer is None or isinstance(scorer, _core.LanguageModel):
            return scorer
        raise OptionError(
            "a whole-sentence model cannot score a text that is still growing; "
            "decode with its base model, and rescore the N-best lists with it"
        )

    def _tuned(
        self, untuned: _core.CtcDecoder, logits: Logits, references: References, job: _core.Job
    ) -> _core.CtcDecoder:
        utterances = [utterance for batch in batches_of(logits, untuned.width()) for utterance in batch]
        right = references_for([utterance.id for utterance in utterances], references)
        frames = [utterance.frames for utterance in utterances]

        def rates(model: _core.CtcDecoder) -> ErrorRates:
            with naming_errors(utterances):
                texts = model.searcher(job, "{}", []).texts(job, frames)
            return error_rates(
                partial(model.errors, job, references=right), texts, model.greedy(job, frames), self.seed
            )

        before = rates(untuned)
        if before.greedy_cer > _MAX_PLAUSIBLE_CER:
            raise InputError(_mismatch(before))
        tuned = untuned.tuned(job, frames, right)
        self.untuned_, self.training_ = before, rates(tuned)
        return tuned

    @classmethod
    def _parts(cls, trained: _core.CtcDecoder) -> dict[str, Any]:
        lm = trained.language_model()
        return {
            "labels": json.loads(trained.description())["labels"],
            "lm": None if lm is None else language_model_around(lm),
        }

    def info(self) -> dict[str, Any]:
        """The kind of the language model, the number of labels, the options, the weights and the sizes."""
        description, lm = super().info(), self._model.language_model()
        return {
            "kind": self.kind,
            "lm": None if lm is None else lm.kind(),
            "labels": self._model.width(),
            **description["options"],
            "blank": self._model.blank(),
            **self.weights_,
            **{name: description[name] for name in ("parameters", "bytes")},
        }

    @property
    def weights_(self) -> dict[str, float]:
        """The weights that it decodes with, by the names of their options."""
        weights = json.loads(self._model.description())["weights"]
        return {name: round(weight, 5) for name, weight in weights.items()}

    def _searcher(self, hot_words: Data | None, beam: int | None, nbest: int = 1, **options: Any) -> Searcher:
        """`options` are further ones of the core's search."""
        options |= {"beam": optional_whole("beam", beam), "nbest": whole_number("nbest", nbest)}
        return Searcher(self._model, self._running, options, read_hot_words(hot_words))

    def decode(self, logits: Any, *, hot_words: Data | None = None, beam: int | None = None) -> str:
        """The words of one utterance."""
        return self._searcher(hot_words, beam).text(logits)

    def decode_batch(
        self, logits: Logits, *, hot_words: Data | None = None, beam: int | None = None
    ) -> list[str]:
        """The words of each utterance, found on all cores."""
        return self._searcher(hot_words, beam).texts(logits)

    def transcribe(
        self, logits: Any, *, hot_words: Data | None = None, beam: int | None = None
    ) -> Transcript:
        """The words of one utterance, with their frames and confidences."""
        return self.candidates(logits, 1, hot_words=hot_words, beam=beam)[0]

    def transcribe_batch(
        self, logits: Logits, *, hot_words: Data | None = None, beam: int | None = None
    ) -> list[Transcript]:
        """`transcribe` for each utterance, on all cores."""
        return [ranked[0] for ranked in self.candidates_batch(logits, 1, hot_words=hot_words, beam=beam)]

    def candidates(
        self, logits: Any, nbest: int, *, hot_words: Data | None = None, beam: int | None = None
    ) -> list[Transcript]:
        """Up to `nbest` different transcripts of one utterance, the best first."""
        return self._searcher(hot_words, beam, nbest).candidates(logits)

    def candidates_batch(
        self, logits: Logits, nbest: int, *, hot_words: Data | None = None, beam: int | None = None
    ) -> list[list[Transcript]]:
        """`candidates` for each utterance, on all cores."""
        return self._searcher(hot_words, beam, nbest).candidates_batch(logits)

    def stream(self, *, hot_words: Data | None = None, beam: int | None = None, nbest: int = 1) -> Stream:
        """A search that takes the frames of one utterance as they come."""
        return Stream(self._searcher(hot_words, beam, nbest))

    def run(
        self,
        logits: Logits,
        *,
        hot_words: Data | None = None,
        beam: int | None = None,
        nbest: int | None = None,
        as_json: bool = False,
    ) -> Iterator[bytes]:
        """What `corpuscle ctc run` prints, a block of lines at a time."""
        searcher = self._searcher(hot_words, beam, 1 if nbest is None else nbest)
        if nbest is None and not as_json:
            for texts in searcher.each(searcher.core.texts, logits):
                yield encoded(f"{utterance}\t{text}" for utterance, text in texts)
            return
        for batch in searcher.each(searcher.core.transcripts, logits):
            yield encoded(
                line
                for utterance, rows in batch
                for line in lines_of(utterance, transcripts_from(rows), nbest is not None, as_json)
            )

    def evaluate(
        self,
        logits: Logits,
        references: References,
        *,
        hot_words: Data | None = None,
        beam: int | None = None,
        seed: int = 0,
    ) -> ErrorRates:
        """The word and character errors, beside those of greedy decoding. References are as for `fit`."""
        searcher = self._searcher(hot_words, beam)
        seed = whole_number("seed", seed, 0)

        def both_texts(job: _core.Job, frames: Any) -> list[tuple[str, str]]:
            return list(
                zip(searcher.core.texts(job, frames), searcher.model.greedy(job, frames), strict=True)
            )

        found = {
            utterance: texts for batch in searcher.each(both_texts, logits) for utterance, texts in batch
        }
        right = references_for(list(found), references)
        searched, greedy = map(list, zip(*found.values(), strict=True))
        with self._running() as job:
            rates = error_rates(partial(searcher.model.errors, job, references=right), searched, greedy, seed)
        if rates.greedy_cer > _MAX_PLAUSIBLE_CER:
            warn(_mismatch(rates))
        return rates


def _mismatch(rates: ErrorRates) -> str:
    return (
        f"even greedy decoding has {rates.greedy_cer:.0f}% character errors; check that the labels are this "
        f"recogniser's and in its order, that {Option('blank')} is right, and that the references fit"
    )
