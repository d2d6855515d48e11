"""The columns of a batch that a program holds, as the core takes them."""

import json
from collections.abc import Mapping
from numbers import Real
from typing import Any

from corpuscle._core import Strings
from corpuscle.curate.conditions import listing
from corpuscle.errors import InputError, RowError
from corpuscle.io.data import python_values
from corpuscle.io.readers.header import is_text_name


def _column(batch: Mapping[str, Any], name: str) -> list[Any]:
    """`a.b` also names `b` inside the dicts of the column `a`."""
    import numpy as np

    outer, *inner = [name] if name in batch else name.split(".")
    if outer not in batch:
        raise InputError(f"the batch has no field {name!r}, only {listing(list(map(str, batch)), name)}")
    if isinstance(column := batch[outer], str | bytes | int | float | Mapping | None):
        raise InputError("a batch has a list for each field; in datasets, pass batched=True")
    # NumPy's scalars are written with the digits of their own precision.
    is_single = str(getattr(column, "type", getattr(column, "dtype", ""))).lower() in ("float", "float32")
    values = list(np.asarray(column, np.float32) if is_single else python_values(column))
    for key in inner:
        values = [value.get(key) if isinstance(value, Mapping) else None for value in values]
    return list(values)


def _is_null(value: object) -> bool:
    is_nan = isinstance(value, Real) and value != value
    return value is None or is_nan or type(value).__name__ in ("NAType", "NaTType")


def check_batch(batch: object) -> None:
    """Fails unless its columns can be had by name."""
    if not hasattr(batch, "keys"):
        raise InputError(f"a batch is a dict with a list for each field, not {type(batch).__name__}")


def texts_in(batch: Mapping[str, Any], name: str | None) -> Strings:
    """The column of text, by default the one with a usual name. A null becomes empty."""
    if name is None:
        usual = [other for other in batch if is_text_name(other)]
        name = usual[0] if len(usual) == 1 else "text"
    texts = _column(batch, name)
    for row, text in enumerate(texts):
        if not (isinstance(text, str) or _is_null(text)):
            raise RowError(row, f"the field {name!r} is not a string")
    return Strings(tuple(text if isinstance(text, str) else "" for text in texts))


def values_in(batch: Mapping[str, Any], name: str) -> Strings:
    """Any column, with each value as a condition sees it in JSON."""

    def as_text(value: Any) -> str:
        value = value.tolist() if getattr(value, "ndim", 0) else value
        if _is_null(value):
            return ""
        if isinstance(value, bool | list | tuple | dict):
            return json.dumps(value, default=str)
        return str(value.isoformat() if hasattr(value, "isoformat") else value)

    return Strings(tuple(map(as_text, _column(batch, name))))
