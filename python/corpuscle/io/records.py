"""Whole records on their way from an input to an output."""

from __future__ import annotations

import io
import json
import math
from binascii import b2a_base64
from collections.abc import Iterable
from itertools import compress
from typing import TYPE_CHECKING, Any, NamedTuple

from corpuscle import _core

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray


def json_lines(records: Iterable[object]) -> bytes:
    """A line for each."""
    lines = "".join(json.dumps(_in_json_types(record), ensure_ascii=False) + "\n" for record in records)
    return lines.encode(errors="backslashreplace")


def _in_json_types(value: Any) -> Any:
    """NaN and infinity become null, bytes base64, and a date or the like a string."""
    if isinstance(value, str | int | None):
        return value
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, dict):
        return {name: _in_json_types(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_in_json_types, value))
    return b2a_base64(value, newline=False).decode() if isinstance(value, bytes) else str(value)


def delimited(rows: Iterable[Iterable[Any]], delimiter: str) -> bytes:
    """CSV or TSV, with quotes where a cell needs them."""
    import csv

    csv.writer(text := io.StringIO(), delimiter=delimiter, lineterminator="\n").writerows(rows)
    return text.getvalue().encode(errors="replace")


class Records(NamedTuple):
    """Some records of one form, with all their fields."""

    format: str
    #: Lines in bytes for `lines`, `jsonl` and `json`; a record batch for `arrow`; or else lists of cells.
    rows: Any
    names: list[str] | None = None
    delimiter: str = ","
    #: Whether cells may be written in quotes.
    quoted: bool = True

    def select(self, keep: NDArray[np.bool_]) -> Records:
        """Those for which `keep` is true."""
        if isinstance(self.rows, bytes):
            return self._replace(rows=_core.select_lines(self.rows, keep))
        return self._replace(
            rows=self.rows.filter(keep) if self.format == "arrow" else list(compress(self.rows, keep))
        )

    def dicts(self) -> list[dict[str, Any]]:
        """The fields of each. A plain line is the field `text`; a column without a name has its number."""
        if self.format == "arrow":
            return list(self.rows.to_pylist())
        if not isinstance(self.rows, bytes):
            names = self.names or [""] * max(map(len, self.rows), default=0)
            keys = [
                name if name and name not in names[:column] else str(column + 1)
                for column, name in enumerate(names)
            ]
            return [dict(zip(keys, cells, strict=True)) for cells in self.rows]
        lines = self.rows.decode().split("\n")[:-1]
        return [{"text": line} for line in lines] if self.format == "lines" else list(map(_record, lines))

    def as_lines(self) -> bytes:
        """The lines as they were, or else JSON Lines."""
        return self.rows if isinstance(self.rows, bytes) else json_lines(self.dicts())

    def as_delimited(self, with_header: bool) -> bytes:
        """Those of CSV or TSV in their own form."""
        rows = [self.names, *self.rows] if with_header and self.names else self.rows
        if self.quoted:
            return delimited(rows, self.delimiter)
        return "".join(self.delimiter.join(cells) + "\n" for cells in rows).encode()


def _record(line: str) -> dict[str, Any]:
    """A line that was skipped as faulty may be anything."""
    try:
        value = json.loads(line or "null")
    except (ValueError, RecursionError):
        return {"text": line}
    return value if isinstance(value, dict) else {} if value is None else {"value": value}


def as_lines(piece: bytes | Records) -> bytes:
    """Lines as they are, and other records as JSON Lines."""
    return piece if isinstance(piece, bytes) else piece.as_lines()
