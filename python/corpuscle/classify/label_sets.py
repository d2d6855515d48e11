"""Several labels for each instance, as callers in Python pass them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import Any

from corpuscle.classify.inputs import Csr, as_csr, as_labels, column_names
from corpuscle.errors import InputError, RowError
from corpuscle.io.data import python_values

#: The labels of each instance, each once.
LabelSets = list[tuple[Any, ...]]


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | set | frozenset) or getattr(value, "ndim", 0) == 1


def _rows_of(y: Any) -> list[Any]:
    """The items of `y`, unless it is a matrix or an array of plain values."""
    is_plain = getattr(getattr(y, "dtype", None), "kind", "O") != "O"
    if is_plain or getattr(y, "ndim", 1) != 1 or not isinstance(y, Iterable):
        return []
    return list(python_values(y))


def is_indicator(y: Any, any_numbers: bool = False) -> bool:
    """Whether `y` is a matrix with a column for each label. Lists of one length are, if they have only zeros
    and ones; or with `any_numbers`, if they have only numbers."""
    if getattr(y, "ndim", 1) == 2 or hasattr(y, "columns"):
        return True
    rows = _rows_of(y)

    def fits(row: Any) -> bool:
        if not (_is_list(row) and len(row) == len(rows[0]) > (0 if any_numbers else 1)):
            return False
        return all(not isinstance(value, str) and (any_numbers or value in (0, 1)) for value in row)

    return bool(rows) and all(map(fits, rows))


def are_sets(y: Any) -> bool:
    """Whether any instance has a list of labels."""
    rows = _rows_of(y)
    return not set(map(type, rows)) <= {str, int} and any(map(_is_list, rows))


def one_label_each(y: Any, but: str) -> Any:
    """`y` without lists around its labels. Fails where an instance has more or fewer, `but` needs one."""
    if not are_sets(y):
        return y
    rows = [list(row) if _is_list(row) else [row] for row in _rows_of(y)]
    if wrong := [index for index, row in enumerate(rows) if len(row) != 1]:
        raise RowError(wrong[0], f"the row has a list of {len(rows[wrong[0]])} labels, but {but}")
    return [label for (label,) in rows]


def as_indicator(y: Any) -> Csr:
    """A matrix that is above zero where an instance has a column's label."""
    matrix = as_csr(y)
    if (matrix.values < 0).any():
        raise InputError("y has negative numbers; pass y > 0 if they mean that a label is absent")
    return matrix


def as_label_sets(
    y: Any, size: int, columns: Sequence[Any] | None = None, any_numbers: bool = False
) -> LabelSets:
    """Lists of labels or single ones; or a matrix for the labels `columns`, which are by default the numbers
    from 0. A data frame may have them in any order. See `is_indicator` for `any_numbers`."""
    if y is None:
        raise InputError("the true labels are missing; pass them as y")
    if is_indicator(y, any_numbers):
        matrix = as_indicator(y)
        if columns is not None and matrix.width != len(columns):
            raise InputError(f"y has {matrix.width} columns, but the model has {len(columns)} labels")
        is_named = bool(columns) and set(column_names(y)) == set(columns or ())
        names = column_names(y) if is_named else columns or range(matrix.width)
        entries = list(zip(matrix.indices.tolist(), matrix.values.tolist(), strict=True))
        sets = [
            tuple(names[column] for column, value in entries[start:end] if value)
            for start, end in pairwise(matrix.starts.tolist())
        ]
    else:
        rows = [list(row) if _is_list(row) else [row] for row in python_values(y)]
        owners = [index for index, row in enumerate(rows) for _ in row]
        try:
            labels = iter(as_labels([label for row in rows for label in row], len(owners)).tolist())
        except RowError as error:
            raise RowError(owners[error.row], error.cause_template) from None
        sets = [tuple({next(labels): None for _ in row}) for row in rows]
    if len(sets) != size:
        raise InputError(f"y should have the labels of {size} instances, not of {len(sets)}")
    return sets


def indicator_of(sets: LabelSets, labels: Sequence[Any]) -> Csr:
    """The matrix with a 1 where an instance has one of `labels`."""
    import numpy as np

    label_ids = {label: label_id for label_id, label in enumerate(labels)}
    indices = [label_id for each in sets for label_id in sorted(map(label_ids.__getitem__, each))]
    starts = np.cumsum([0, *map(len, sets)], dtype=np.int64)
    return Csr(len(labels), starts, np.array(indices, np.uint32), np.ones(len(indices), np.float32))
