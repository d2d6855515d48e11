"""Linear interpolation of language models (Jelinek and Mercer 1980)."""

from __future__ import annotations

import json
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY
from typing import TYPE_CHECKING, Any

from corpuscle import _core
from corpuscle.checks import number
from corpuscle.errors import Option, OptionError
from corpuscle.io import Data, Write, collect
from corpuscle.jobs import AnyPath
from corpuscle.lm.base import LanguageModel, checked_language_model, language_model_around, preprocessing_in
from corpuscle.lm.ngram import NgramModel
from corpuscle.lm.options import temp_dir_option
from corpuscle.model import derives
from corpuscle.options import comma_separated, option, threads_option, with_options

if TYPE_CHECKING:
    from typing_extensions import Self


@with_options
class MixtureModel(LanguageModel[_core.Mixture]):
    """A linear interpolation of language models of any kinds. It knows the words that any of them does."""

    kind = "mixture"
    _inner = ("models",)

    models: Sequence[LanguageModel[Any]] = option(
        (), "Fitted models with the same text options.", group=None, flag=False
    )
    _: KW_ONLY
    weights: Sequence[float] | None = option(
        None,
        "One weight for each model, in any scale.",
        unset="those that suit the development text",
        group=None,
        parse=comma_separated(float),
        metavar="W1,W2,..",
    )
    temp_dir: AnyPath | None = temp_dir_option()
    threads: int | None = threads_option()

    @derives
    def fit(self, dev: Data | None = None) -> Self:
        """Mixes, with the weights under which the known words of `dev` are likeliest, or with `weights`."""
        if not isinstance(self.models, Sequence) or len(self.models) < 2:
            raise OptionError("a mixture needs a list of at least two models")
        if (dev is None) == (self.weights is None):
            raise OptionError(
                f"give either a development text ({Option('dev')}) or the weights ({Option('weights')})"
            )
        if not isinstance(self.weights, Iterable | None):
            raise OptionError(f"{Option('weights')} must be a list of numbers, not {self.weights!r}")
        components = [
            checked_language_model("each of the models", model)._left_to_right("a mixture")
            for model in self.models
        ]
        if self.weights is None:
            weights = [1.0] * len(components)
        else:
            weights = [number("weights", weight) for weight in self.weights]
        with self._running() as job:
            mixture = _core.Mixture.mix(job, components, weights)
            if dev is not None:
                dev_corpus = collect(
                    dev, job, json.loads(mixture.description())["text"], steps=preprocessing_in(mixture)
                )
                mixture = _core.Mixture.mix(job, components, mixture.best_weights(job, dev_corpus))
        return self._use(mixture)

    @classmethod
    def _stored_options(cls, description: dict[str, Any]) -> dict[str, Any]:
        return {"weights": description["weights"]}

    @classmethod
    def _parts(cls, trained: _core.Mixture) -> dict[str, Any]:
        return {"models": list(map(language_model_around, trained.models()))}

    def info(self) -> dict[str, Any]:
        """The kinds and weights of the parts, the text options and the sizes."""
        description = super().info()
        return {
            "kind": self.kind,
            "order": description["order"],
            "models": [part.kind() for part in self._model.models()],
            "weights": description["weights"],
            **description["text"],
            **description.get("preprocessing", {}),
            **{name: description[name] for name in ("vocabulary", "parameters", "bytes")},
        }

    @property
    def weights_(self) -> list[float]:
        """The weight of each model. They sum to 1."""
        return list(self.info()["weights"])

    @derives
    def flatten(self) -> NgramModel:
        """One back-off model with the n-grams of all parts, which must be n-gram models.

        Those n-grams keep their mixed probabilities; what backs off is only close to the mixture.
        """
        with self._running(None, self.temp_dir) as job:
            flat = NgramModel._of(self._model.flatten(job))
        return flat.set_params(temp_dir=self.temp_dir, threads=self.threads)

    def _write_arpa(self, write: Write) -> None:
        self.flatten()._write_arpa(write)
