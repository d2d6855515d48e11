"""What the two models share that predict a word's class, and then the word within that class."""

from __future__ import annotations

import json
from typing import Any

from corpuscle import _core
from corpuscle.io import Data, collect
from corpuscle.lm.base import LanguageModel, preprocessing_in
from corpuscle.lm.options import preprocessing_of
from corpuscle.options import WORDS, checked_options


class FactoredModel(LanguageModel[_core.LanguageModel]):
    """The base of `ClassModel` and `MaxentModel`."""

    vocab: Data | None

    def _core_options(self) -> dict[str, Any]:
        options = super()._core_options()
        _core.Texts.check_options(self.kind, json.dumps(options))
        return options

    @classmethod
    def _parts(cls, trained: _core.LanguageModel) -> dict[str, Any]:
        return preprocessing_in(trained)._asdict()

    def _read_corpora(self, data: Data, dev: Data | None, job: _core.Job) -> _core.Texts:
        word_options = checked_options(self, WORDS)
        steps = preprocessing_of(self)
        corpus = collect(data, job, word_options, self.vocab, steps)
        return _core.Texts(job, corpus, None if dev is None else collect(dev, job, word_options, steps=steps))

    @classmethod
    def _public_options(cls, options: dict[str, Any]) -> dict[str, Any]:
        """Options from the core, as a user writes them."""
        return options

    @classmethod
    def _stored_options(cls, description: dict[str, Any]) -> dict[str, Any]:
        return {**cls._public_options(description["options"]), **description["words"]}

    def info(self) -> dict[str, Any]:
        """The kind, the options with what training chose for those left open, and the sizes."""
        description = super().info()
        sizes = ("training_sentences", "training_words", "vocabulary", "parameters", "bytes")
        options = {"order": description["order"], **description["options"], **description["chosen"]}
        return {
            "kind": self.kind,
            **self._public_options(options),
            **description["words"],
            **description.get("preprocessing", {}),
            **{name: description[name] for name in sizes},
        }
