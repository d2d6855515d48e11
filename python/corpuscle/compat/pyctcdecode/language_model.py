"""A language model with pyctcdecode's weights, and its folder."""

from __future__ import annotations

import json
import os
from collections.abc import Collection
from pathlib import Path
from typing import Any

from corpuscle.answers import encoded
from corpuscle.checks import flag, number
from corpuscle.compat import kenlm
from corpuscle.compat.pyctcdecode import constants
from corpuscle.errors import InputError, OptionError, warn
from corpuscle.io import TextFile, all_items, open_output, open_source
from corpuscle.io.ledger import keeping_ledger
from corpuscle.jobs import AnyPath, running

_WEIGHTS_FILE, _UNIGRAMS_FILE = "attrs.json", "unigrams.txt"
_MODEL_ENDINGS = (".arpa", ".bin", ".binary")
_WEIGHTS = ("alpha", "beta", "unk_score_offset", "score_boundary")
#: A list of unigrams that has less than this share of the model's words is meant to leave some out.
_MIN_LISTED = 0.9
#: pyctcdecode charges all unknown words alike, and Corpuscle charges their spelling too. With these factors
#: of `alpha`, pyctcdecode's defaults give about Corpuscle's.
_SPELLING_FACTOR, _UNKNOWN_FACTOR = 0.8, 0.9


class LanguageModel:
    """`kenlm_model` is a `Model` of the `kenlm` module or of Corpuscle's stand-in for it.

    The known words are always the model's own, so `unigrams` are only compared with those and saved.
    """

    def __init__(
        self,
        kenlm_model: Any,
        unigrams: Collection[str] | None = None,
        alpha: float = constants.DEFAULT_ALPHA,
        beta: float = constants.DEFAULT_BETA,
        unk_score_offset: float = constants.DEFAULT_UNK_LOGP_OFFSET,
        score_boundary: bool = constants.DEFAULT_SCORE_LM_BOUNDARY,
    ) -> None:
        is_ours = isinstance(kenlm_model, kenlm.Model)
        self._kenlm_model: kenlm.Model = kenlm_model if is_ours else kenlm.Model(kenlm_model.path)
        self._unigram_set = set(unigrams or ())
        self.alpha, self.beta = alpha, beta
        self.unk_score_offset, self.score_boundary = unk_score_offset, score_boundary
        if self._unigram_set:
            words = self._kenlm_model._loaded.vocabulary_
            if (listed := len(self._unigram_set.intersection(words))) + 3 < _MIN_LISTED * len(words):
                warn(f"the unigrams have {listed:,} of the model's {len(words):,} words; all count as known")

    @property
    def order(self) -> int:
        """The length of the model's longest n-grams."""
        return self._kenlm_model.order

    def reset_params(self, **params: Any) -> None:
        """Changes `alpha`, `beta`, `unk_score_offset` or `score_boundary`. `None` leaves one as it is."""
        if unknown := params.keys() - _WEIGHTS:
            raise OptionError(f"a language model has no parameter {min(unknown)!r}")
        vars(self).update((name, value) for name, value in params.items() if value is not None)

    def _search_options(self) -> dict[str, Any]:
        """Its weights, as the core's search takes them."""
        alpha = number("alpha", self.alpha)
        weights = {
            "lm_weight": alpha,
            "word_bonus": number("beta", self.beta),
            "unknown_penalty": -_UNKNOWN_FACTOR * alpha * number("unk_score_offset", self.unk_score_offset),
            "spelling_weight": _SPELLING_FACTOR * alpha,
            "blank_penalty": 0,
        }
        return {"weights": weights, "is_sentence": flag("score_boundary", self.score_boundary)}

    def save_to_dir(self, filepath: AnyPath, unigram_encoding: str | None = None) -> None:
        """Writes the weights and the unigrams to a folder, and copies the model's file there."""
        folder, model = Path(filepath), Path(os.fsdecode(self._kenlm_model.path))
        copy = folder / (model.name if model.suffix in _MODEL_ENDINGS else f"{model.name}.bin")
        if others := [path.name for path in _models_in(folder) if path != copy]:
            raise OptionError(f"{folder} has another language model, {others[0]}; save to a new folder")
        words = encoded(sorted(self._unigram_set or self._kenlm_model._loaded.vocabulary_))
        contents = {
            _WEIGHTS_FILE: json.dumps({name: getattr(self, name) for name in _WEIGHTS}).encode(),
            _UNIGRAMS_FILE: words.decode().encode(unigram_encoding or "utf-8"),
        }
        with running() as job, keeping_ledger(), open_source(model) as source:
            for name, content in contents.items():
                with open_output(folder / name, job) as write:
                    write(content)
            if not (copy.exists() and copy.samefile(model)):
                with open_output(copy, job) as write:
                    for chunk in source.chunks():
                        write(chunk)

    @classmethod
    def load_from_dir(cls, filepath: AnyPath, unigram_encoding: str | None = None) -> LanguageModel:
        """Reads what `save_to_dir` writes, here or in pyctcdecode."""
        folder = Path(filepath)
        weights = json.loads("\n".join(all_items(folder / _WEIGHTS_FILE)))
        if not (isinstance(weights, dict) and weights.keys() >= set(_WEIGHTS)):
            raise InputError(f"{folder / _WEIGHTS_FILE} must have {', '.join(_WEIGHTS)}")
        models = _models_in(folder)
        if len(models) != 1:
            raise InputError(f"{folder} must have one file that ends in {', '.join(_MODEL_ENDINGS)}")
        unigrams = all_items(TextFile(folder / _UNIGRAMS_FILE, encoding=unigram_encoding))
        return cls(kenlm.Model(models[0]), unigrams, **{name: weights[name] for name in _WEIGHTS})


def _models_in(folder: Path) -> list[Path]:
    return [
        path for path in folder.iterdir() if path.suffix in _MODEL_ENDINGS and not path.name.startswith(".")
    ]
