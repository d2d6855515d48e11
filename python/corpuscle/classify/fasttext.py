"""The classifiers that fastText trained (Joulin et al. 2016)."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import KW_ONLY
from importlib import import_module
from typing import TYPE_CHECKING, Any

from corpuscle import _core
from corpuscle.classify.applying import Batch, Explained
from corpuscle.classify.predictor import Predictor
from corpuscle.errors import Option, OptionError
from corpuscle.options import threads_option, with_options

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray
    from typing_extensions import Self


@with_options
class FastTextClassifier(Predictor[_core.FastText]):
    """A supervised fastText model, as `corpuscle.load` opens it from a `.bin` or `.ftz` file.

    Instances are texts, in which a line break is white space. The labels have no `__label__`.
    """

    method = "fasttext"
    _stored_as = _core.FastText

    _: KW_ONLY
    threads: int | None = threads_option()

    @classmethod
    def _stored_options(cls, description: dict[str, Any]) -> dict[str, Any]:
        return {}

    def _warm_up(self) -> None:
        """Every answer is an array, so the first call should not be the one that waits for NumPy."""
        import_module("numpy")

    def _use(self, trained: _core.FastText) -> Self:
        super()._use(trained)
        self._parsed_description |= {"reading": [{"features": "text"}, None], "notes": {}}
        return self

    def _best_of(self, scores: NDArray[np.float64]) -> NDArray[np.intp]:
        """Of labels that are equally likely, fastText gives the last."""
        best: NDArray[np.intp] = scores.shape[1] - 1 - scores[:, ::-1].argmax(1)
        return best

    def _ranked(self, job: _core.Job, data: Batch, top: int) -> Iterator[tuple[NDArray[Any], NDArray[Any]]]:
        top = min(top, len(self._description["labels"]))
        label_ids, probabilities, _ = self._model.rank(job, data, top, 0.0, False)
        yield label_ids.reshape(-1, top), probabilities.reshape(-1, top)

    @property
    def _judges_labels_alone(self) -> bool:
        return self._description["loss"] in ("ova", "ns")

    def _explained(self, data: Batch, label: int | None) -> list[Explained]:
        if label is not None:
            raise OptionError(f"a fastText model explains only its best label; leave out {Option('label')}")
        return [(scores, reasons) for scores, _, reasons in self._model.explain(data)]

    def predict_proba(self, X: Any) -> NDArray[np.float64]:
        """A row for each text, with the probability of each of `classes_`.

        Under the losses `ova` and `ns` each label is judged alone, so a row need not sum to 1.
        """
        return self._label_scores(X)

    def info(self) -> dict[str, Any]:
        """The options that it was trained with, and its sizes."""
        description = self._description
        options = ("loss", "dimension", "word_ngrams", "min_chars", "max_chars", "buckets", "kept_buckets")
        return {
            "kind": self.kind,
            "method": self.method,
            **{name: description[name] for name in (*options, "quantised") if description[name] is not None},
            "classes": len(description["labels"]),
            **{name: description[name] for name in ("words", "parameters")},
            "bytes": self._file_size(),
        }
