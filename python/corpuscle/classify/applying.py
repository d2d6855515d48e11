"""What classifiers and regressors share once they are trained: reading instances, and scoring them."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, ClassVar, TypeVar

from corpuscle import _core
from corpuscle.answers import encoded
from corpuscle.classify.inputs import Csr, as_instances, as_tables, column_names, lines_named
from corpuscle.classify.labelled import Examples, Expected, read_examples, read_unlabelled
from corpuscle.errors import InputError, RowError
from corpuscle.io import Table, TextFile
from corpuscle.io.span import Boundary
from corpuscle.io.tables import boundary_of
from corpuscle.model import Model

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray
    from typing_extensions import Self

Core = TypeVar("Core", bound=_core.Classifier | _core.FastText)
#: Instances in the form that the core takes.
Batch = tuple[str, ...] | _core.Strings | Csr
#: An instance's scores, and the features or the rule behind them.
Explained = tuple[list[float], list[tuple[str, float]]]
#: Texts are scored in blocks of about this many scores, so that thousands of labels need little memory.
_BLOCK_SCORES = 1 << 22


class InstanceModel(Model[Core]):
    """A model that gives scores to texts, dicts of features or rows of a matrix."""

    _called: ClassVar[str | None] = "a classifier or a regressor"
    #: What the command line calls the method.
    method: ClassVar[str]

    def _use(self, trained: Core) -> Self:
        self._parsed_description: dict[str, Any] = json.loads(trained.description())
        return super()._use(trained)

    @property
    def _description(self) -> dict[str, Any]:
        """The description in the model's file. Asking `_model` first raises the error if there is none."""
        return self._parsed_description if self._model else {}

    @property
    def _feature_kind(self) -> str:
        """The `features` that the model was trained on, or `matrix`."""
        template, _weighting = self._description["reading"] or ({"features": "matrix"}, None)
        return str(template["features"])

    @property
    def n_features_in_(self) -> int:
        """The number of columns, for a model of a matrix."""
        if self._description["reading"]:
            raise AttributeError("a model of texts or dicts has no fixed number of features")
        return int(self._description["attributes"])

    def _shard_boundary(self, file: TextFile) -> Boundary | None:
        return boundary_of(file, self._expected().hints(Table(file), labelled=False))

    def _expected(self) -> Expected:
        """What training tells of the tables to come."""
        description = self._description
        return Expected(
            slots=self._feature_kind == "columns",
            columns=description["notes"].get("columns", ()),
            label_columns=description["notes"].get("label_columns", ()),
            labels=frozenset(map(str, description["labels"])),
            separator=description["notes"].get("label_separator"),
        )

    def _batches(self, X: Any) -> Iterator[tuple[Batch, list[Examples]]]:
        """`X` in the core's form, each batch with the rows that it came from if `X` is files."""
        description = self._description
        features = self._feature_kind
        for table in (tables := as_tables(X)):
            with self._running() as job:
                for part in read_unlabelled(table, job, self._expected()):
                    yield part.texts, [part]
        if not tables:
            kind, data = as_instances(X)
            if isinstance(data, Csr) and features == "matrix" and data.width != description["attributes"]:
                expected = f"{type(self).__name__} is expecting {description['attributes']} features as input"
                raise InputError(f"X has {data.width} features, but {expected}")
            columns = column_names(X)
            trained_on = description["notes"].get("columns")
            if columns and trained_on and columns != trained_on:
                raise InputError(f"X has the columns {columns}, but the model was trained on {trained_on}")
            if kind == "dicts" and features != "values":
                raise InputError("the model was not trained on dicts")
            yield data, []

    def _apply(self, X: Any, core_method: Callable[..., NDArray[Any]], dtype: str) -> NDArray[Any]:
        """The results of `core_method` on all batches of `X`, as one flat array."""
        import numpy as np

        results = [np.empty(0, dtype)]
        with self._running() as job:
            for data, parts in self._batches(X):
                with lines_named(parts):
                    results.append(core_method(job, data))
        return np.concatenate(results)

    def _label_scores(self, X: Any) -> NDArray[np.float64]:
        """A row for each instance, with the probability of each label or else its score."""
        scores = self._apply(X, self._model.probabilities, "float64")
        return scores.reshape(-1, len(self._description["labels"]))

    def _score_blocks(self, job: _core.Job, data: Batch) -> Iterator[NDArray[np.float64]]:
        """The rows of `_label_scores` for one batch, some at a time."""
        width = len(self._description["labels"])
        step = max(1, _BLOCK_SCORES // width)
        if isinstance(data, Csr) or len(data) <= step:
            yield self._model.probabilities(job, data).reshape(-1, width)
            return
        texts = tuple(data)
        for first in range(0, len(texts), step):
            try:
                yield self._model.probabilities(job, texts[first : first + step]).reshape(-1, width)
            except RowError as error:
                raise RowError(first + error.row, error.cause_template) from None

    def _all_score_blocks(self, X: Any) -> Iterator[NDArray[np.float64]]:
        """The rows of `_label_scores`, some at a time."""
        with self._running() as job:
            for data, parts in self._batches(X):
                with lines_named(parts):
                    yield from self._score_blocks(job, data)

    def _answers(self, X: Any, lines_of: Callable[[_core.Job, Batch], list[str]]) -> Iterator[bytes]:
        """A block with a line for each instance of each batch. That of a blank row of a file is empty."""
        with self._running() as job:
            for data, parts in self._batches(X):
                with lines_named(parts):
                    lines = lines_of(job, data)
                blank = [not text.strip() for text in parts[0].texts] if parts else [False] * len(lines)
                yield encoded("" if is_blank else line for line, is_blank in zip(lines, blank, strict=True))

    def _read_gold(self, tables: list[Table]) -> list[Examples]:
        """The rows of `tables` with their true answers."""
        with self._running() as job:
            parts = [read_examples(table, job, self._expected()) for table in tables]
        if any(part.weights for part in parts):
            raise InputError("evaluation counts each row once, so it takes no weights")
        return parts

    def __sklearn_is_fitted__(self) -> bool:
        return self._trained is not None
