"""What callers may pass as instances, labels and weights.

Some messages have the wording that scikit-learn's estimator checks look for.
"""

from __future__ import annotations

import os
import sys
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from decimal import Decimal
from functools import cache
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

from corpuscle import _core
from corpuscle.classify.label_cells import MAX_SCORE
from corpuscle.classify.labelled import Examples
from corpuscle.classify.labels import label_key
from corpuscle.errors import CorpuscleWarning, InputError, Option, OptionError, RowError, warn
from corpuscle.io import Table, TextFile
from corpuscle.io.arrow_columns import ArrowColumn
from corpuscle.io.data import python_values
from corpuscle.io.readers.sparse import LABEL_PREFIX

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray


class _NotNumbersError(InputError, TypeError):
    """scikit-learn expects a `TypeError` here."""


class Csr(NamedTuple):
    """A matrix in compressed sparse rows."""

    width: int
    starts: NDArray[np.int64]
    indices: NDArray[np.uint32]
    values: NDArray[np.float32]


class Instances(NamedTuple):
    """Instances in the form that the core takes."""

    #: `texts`, `dicts` or `matrix`.
    kind: str
    data: tuple[str, ...] | _core.Strings | Csr

    @property
    def size(self) -> int:
        """The number of instances."""
        return len(self.data.starts) - 1 if isinstance(self.data, Csr) else len(self.data)


def as_instances(X: Any) -> Instances:
    """Strings, dicts, or anything that is a matrix of numbers."""
    if hasattr(X, "tocsr"):
        return Instances("matrix", as_csr(X))
    if isinstance(X, str | bytes | Mapping):
        raise InputError(f"X must be a list of instances, not one {type(X).__name__}; a file is a Path")
    if (column := ArrowColumn.of(X)) and column.holds_text:
        return Instances("texts", next(column.batches(len(column))))
    if getattr(X, "ndim", 1) == 1 and isinstance(X, Iterable) and not hasattr(X, "columns"):
        X = tuple(python_values(X))
        if any(isinstance(instance, str) for instance in X[:64]) or not X:
            if not set(map(type, X)) <= {str} and (
                bad_rows := [row for row, text in enumerate(X) if not isinstance(text, str)]
            ):
                raise RowError(bad_rows[0], f"the text is {X[bad_rows[0]]!r}, not a string")
            return Instances("texts", X)
        if isinstance(X[0], Mapping):
            return Instances("dicts", tuple(_core.encode_dicts(X)))
    return Instances("matrix", as_csr(X))


def as_csr(X: Any) -> Csr:
    """A dense or a SciPy sparse matrix."""
    import numpy as np

    try:
        X = X if hasattr(X, "tocsr") else np.asarray(X)
    except ValueError:
        raise InputError("the rows differ in length; join tokens into one string, or pass dicts") from None
    if X.dtype.kind == "c":
        raise InputError("Complex data not supported")
    if X.ndim != 2:
        raise InputError(f"a matrix needs 2 dimensions, not {X.ndim}. Reshape your data, or pass texts")
    if not X.shape[1]:
        raise InputError(f"X has 0 feature(s) (shape={X.shape}) while a minimum of 1 is required.")
    with np.errstate(over="ignore"):
        if hasattr(X, "tocsr"):
            X = X.tocsr().astype(np.float32)
            X.sum_duplicates()
            return Csr(
                X.shape[1],
                X.indptr.astype(np.int64),
                X.indices.astype(np.uint32),
                np.ascontiguousarray(X.data),
            )
        try:
            X = X.astype(np.float32)
        except TypeError as error:
            raise _NotNumbersError(f"a matrix must hold numbers, with none missing ({error})") from None
        except ValueError as error:
            raise InputError(
                f"a matrix must hold numbers ({error}); pass one column of texts as a list"
            ) from None
    rows, columns = X.nonzero()
    return Csr(
        X.shape[1],
        rows.searchsorted(np.arange(len(X) + 1)).astype(np.int64),
        columns.astype(np.uint32),
        X[rows, columns],
    )


def _one_for_each(y: Any, size: int, what: str, dtype: Any = None) -> NDArray[Any]:
    """`y` as an array with a value for each of `size` instances."""
    import numpy as np

    if y is None:
        raise InputError(
            "this call requires y to be passed, but the target y is None; fit and evaluate also take a table"
        )
    try:
        values = np.asarray(y.toarray() if hasattr(y, "toarray") else y, dtype=dtype)
    except ValueError:
        raise InputError(f"y has lists, but should have one of its {what} for each instance") from None
    if values.ndim == 2 and values.shape[1] == 1:
        category = getattr(sys.modules.get("sklearn.exceptions"), "DataConversionWarning", CorpuscleWarning)
        warn("A column-vector y was passed when a 1d array was expected.", category)
        values = values[:, 0]
    if values.shape != (size,):
        advice = "; MultilabelMaxent takes a column for each label" * (values.ndim == 2 and what == "labels")
        raise InputError(
            f"y should be a 1d array of {size} {what}, one for each instance, "
            f"not of shape {values.shape}{advice}"
        )
    return values


def as_scores(y: Any, size: int) -> NDArray[np.float64]:
    """One number for each of `size` instances."""
    import numpy as np

    y = y if hasattr(y, "shape") or hasattr(y, "__array__") or not isinstance(y, Iterable) else list(y)
    values = _one_for_each(y, size, "scores", object if isinstance(y, list) else None)
    if values.dtype.kind not in "biuf" or not (abs(values.astype(float)) < MAX_SCORE).all():
        for row, value in enumerate(values.tolist()):
            if not isinstance(value, Real | Decimal | np.bool_):
                raise RowError(row, f"the score {value!r:.60} is no number, but a {type(value).__name__}")
            if not abs(float(value)) < MAX_SCORE:
                raise RowError(row, f"the score {value} is NaN, infinity or over 1e15 in size")
    return values.astype(np.float64)


def as_labels(y: Any, size: int) -> NDArray[Any]:
    """One label for each of `size` instances."""
    import numpy as np

    y = y if hasattr(y, "shape") or hasattr(y, "__array__") or not isinstance(y, Iterable) else list(y)
    is_mixed = (
        isinstance(y, list)
        and len(set(map(type, y))) > 1
        and len({isinstance(label, str) for label in y}) > 1
    )
    labels = _one_for_each(y, size, "labels", object if is_mixed else None)
    if labels.dtype.kind in "OfU":
        values = labels.tolist()
        for row, label in enumerate(values):
            if isinstance(label, list | tuple | set | np.ndarray):
                raise RowError(
                    row, f"{label!r:.60} is a list; for several labels, y must be one column of lists"
                )
            if label is None or type(label).__name__ == "NAType" or label != label or label == "":
                raise RowError(row, f"there is no label, only {label!r}".replace("nan", "NaN"))
            if isinstance(label, str) != isinstance(values[0], str) or (
                isinstance(label, float) and not label.is_integer()
            ):
                raise RowError(
                    row,
                    f"Unknown label type: {label!r} is continuous, infinite or unlike the first label; "
                    "RidgeRegressor learns numbers",
                )
    if labels.dtype.kind not in "biufUO":
        raise InputError(f"Unknown label type {labels.dtype}; labels are strings or whole numbers")
    return labels


def as_known(spellings: Iterable[Any], labels: list[Any]) -> list[Any]:
    """Each of `spellings` as one of `labels`: `2.0` is 2, and `Spam` or `__label__spam` is `spam`."""
    by_key = defaultdict(list)
    for label in labels:
        by_key[label_key(str(label))].append(label)
    known = {label: label for label in labels} | {str(label): label for label in labels}

    @cache
    def known_label(label: Any) -> Any:
        key = label_key(str(label))
        matches = by_key.get(key if key in by_key else label_key(str(label).removeprefix(LABEL_PREFIX)), ())
        return known.get(label, matches[0] if len(matches) == 1 else label)

    return list(map(known_label, spellings))


def class_factors(class_weight: Any, classes: NDArray[Any], totals: NDArray[Any]) -> NDArray[np.float64]:
    """What the weights of each class are multiplied by, given their `totals`."""
    import numpy as np

    if class_weight == "balanced":
        return np.asarray(totals.sum() / np.count_nonzero(totals) / np.maximum(totals, 1e-300))
    if not isinstance(class_weight, Mapping):
        raise OptionError(f"{Option('class_weight')} must be 'balanced' or a dict, not {class_weight!r}")
    labels = classes.tolist()
    class_weight = dict(zip(as_known(class_weight, labels), class_weight.values(), strict=True))
    # A fold of a cross-validation may lack a class, so only a dict that also leaves one out is suspect.
    unknown = [label for label in class_weight if label not in labels]
    if unknown and not set(labels) <= class_weight.keys():
        raise OptionError(f"{Option('class_weight')} names {unknown[0]!r}, which is not a label")
    return np.array([class_weight.get(label, 1) for label in labels], dtype=np.float64)


def column_names(X: Any) -> list[str]:
    """The names of the columns, if `X` is a data frame."""
    return [name for name in getattr(X, "columns", ()) if isinstance(name, str)]


def as_tables(X: Any) -> list[Table]:
    """The files that `X` is, if it is any."""
    files = X if isinstance(X, list | tuple) else [X]
    if not (files and isinstance(files[0], os.PathLike | TextFile | Table)):
        return []
    return [file if isinstance(file, Table) else Table(file) for file in files]


@contextmanager
def lines_named(parts: list[Examples]) -> Iterator[None]:
    """Turns an error about a row into one about its line, if the rows came from files."""
    try:
        yield
    except RowError as error:
        if not parts:
            raise
        source, line = [(part.source, line) for part in parts for line in part.lines][error.row]
        raise InputError(f"{source}, line {line}: {error.cause_template}") from None
