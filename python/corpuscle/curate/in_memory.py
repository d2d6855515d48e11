"""The columns of a batch that a program holds, as the core takes them."""

import json
import math
from collections.abc import Mapping
from typing import Any

from corpuscle._core import Strings
from corpuscle.curate.conditions import listing
from corpuscle.errors import InputError, RowError
from corpuscle.io.data import python_values


def _column(batch: Mapping[str, Any], name: str) -> list[Any]:
    """`a.b` also names `b` inside the dicts of the column `a`."""
    outer, *inner = [name] if name in batch else name.split(".")
    if outer not in batch:
        raise InputError(f"the batch has no field {name!r}, only {listing(list(map(str, batch)), name)}")
    if isinstance(column := batch[outer], str | bytes | int | float | Mapping | None):
        raise InputError("a batch has a list for each field; in datasets, pass batched=True")
    values = column.tolist() if hasattr(column, "tolist") else list(python_values(column))
    for key in inner:
        values = [value.get(key) if isinstance(value, Mapping) else None for value in values]
    return list(values)


def _is_null(value: object) -> bool:
    return (
        value is None or (isinstance(value, float) and math.isnan(value)) or type(value).__name__ == "NAType"
    )


def texts_in(batch: Mapping[str, Any], name: str) -> Strings:
    """The column of text, with nothing for a null."""
    texts = _column(batch, name)
    for row, text in enumerate(texts):
        if not (isinstance(text, str) or _is_null(text)):
            raise RowError(row, f"the field {name!r} is not a string")
    return Strings(tuple(text if isinstance(text, str) else "" for text in texts))


def values_in(batch: Mapping[str, Any], name: str) -> Strings:
    """Any column, with each value as a condition sees it in JSON."""

    def as_text(value: Any) -> str:
        value = value.tolist() if hasattr(value, "tolist") else value
        if _is_null(value):
            return ""
        if isinstance(value, bool | list | tuple | dict):
            return json.dumps(value, default=str)
        return str(value.isoformat() if hasattr(value, "isoformat") else value)

    return Strings(tuple(map(as_text, _column(batch, name))))
