"""Weighted sums of language models."""

from __future__ import annotations

import json
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from corpuscle import _core
from corpuscle.checks import number
from corpuscle.errors import OptionError
from corpuscle.io import Data, Write, collect
from corpuscle.jobs import AnyPath
from corpuscle.lm.base import LanguageModel, language_model, wrap
from corpuscle.lm.ngram import NgramModel
from corpuscle.model import derives

if TYPE_CHECKING:
    from typing_extensions import Self


class MixtureModel(LanguageModel[_core.Mixture]):
    """A linear interpolation of language models of any kinds. It knows the words that any of them does.

    Args:
        models: Fitted models with the same text options.
        weights: One for each, in any scale. By default `fit` finds them.
        memory: The budget for flattening and sampling, with the default of `NgramModel`.
        temp_dir: Where the rest goes; by default, the system's temporary folder.
        threads: The cores to use; by default, all. It never changes a result.
    """

    kind = "mixture"
    _inner = ("models",)

    def __init__(
        self,
        models: Sequence[LanguageModel[Any]] = (),
        *,
        weights: Sequence[float] | None = None,
        memory: int | str | None = None,
        temp_dir: AnyPath | None = None,
        threads: int | None = None,
    ) -> None:
        self.models = models
        self.weights = weights
        self.memory = memory
        self.temp_dir = temp_dir
        self.threads = threads

    @derives
    def fit(self, dev: Data | None = None) -> Self:
        """Mixes, with the weights under which the known words of `dev` are likeliest, or those given."""
        if not isinstance(self.models, Sequence) or len(self.models) < 2:
            raise OptionError("a mixture needs a list of at least two models")
        if (dev is None) == (self.weights is None):
            raise OptionError("give either a development text (--dev) or the weights (--weights)")
        if not isinstance(self.weights, Iterable | None):
            raise OptionError(f"weights must be a list of numbers, not {self.weights!r}")
        parts = [
            language_model("each of the models", model)._left_to_right("a mixture") for model in self.models
        ]
        weights = (
            [1.0] * len(parts) if self.weights is None else [number("a weight", own) for own in self.weights]
        )
        with self._running() as job:
            mixed = _core.Mixture.mix(job, parts, weights)
            if dev is not None:
                text = collect(dev, job, json.loads(mixed.description())["text"])
                mixed = _core.Mixture.mix(job, parts, mixed.best_weights(job, text))
        return self._use(mixed)

    @classmethod
    def _of(cls, trained: _core.Mixture) -> Self:
        return cls(**cls._parts(trained), weights=json.loads(trained.description())["weights"])._use(trained)

    @classmethod
    def _parts(cls, trained: _core.Mixture) -> dict[str, Any]:
        return {"models": [wrap(part) for part in trained.models()]}

    def info(self) -> dict[str, Any]:
        """The kinds and weights of the parts, the text options and the sizes."""
        told = super().info()
        return {
            "kind": self.kind,
            "order": told["order"],
            "models": [part.kind() for part in self._model.models()],
            "weights": told["weights"],
            **told["text"],
            **{name: told[name] for name in ("vocabulary", "parameters", "bytes")},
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
        with self._budgeted() as job:
            flat = NgramModel._of(self._model.flatten(job))
        return flat.set_params(memory=self.memory, temp_dir=self.temp_dir, threads=self.threads)

    def _write_arpa(self, write: Write) -> None:
        self.flatten()._write_arpa(write)
