"""Writes records in the format of a table."""

import json
import math
import re
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from datetime import date
from itertools import chain
from typing import Any

from corpuscle.errors import InputError
from corpuscle.io.escaping import as_csv_cell, visible
from corpuscle.io.output import Sink, Write
from corpuscle.io.records import Records, delimited, json_lines
from corpuscle.io.spool import Spool

_SHEET_ROWS, _CELL_CHARACTERS = 1 << 20, (1 << 15) - 1


class TableWriter:
    """JSON and the input's own form are written as they come. The others need all the columns first."""

    def __init__(self, write: Write, format: str | None, name: str, stack: ExitStack) -> None:
        self._write, self._format, self._name = write, format, name
        self._held: Spool[Records] | None = None
        if format not in (None, "json", "jsonl"):
            self._held = stack.enter_context(Spool(None))
        self._last: Records | None = None
        self._is_array, self._separator = format == "json", b"[\n"

    def add(self, piece: Records) -> None:
        self._is_array &= not (self._last is None and piece.format == "jsonl")
        if self._held:
            self._held.add(piece)
        elif self._format is None and piece.format in ("csv", "tsv"):
            if self._last and (self._last.names, self._last.delimiter) != (piece.names, piece.delimiter):
                raise InputError(
                    "the inputs have different columns; name an output that ends in .csv or .jsonl"
                )
            self._write(piece.as_delimited(with_header=self._last is None))
        elif self._format is None:
            self._write(piece.as_lines())
        elif lines := json_lines(piece.dicts()) if piece.format == "lines" else piece.as_lines():
            if self._is_array:
                records = (line.strip() or b"null" for line in lines.split(b"\n")[:-1])
                lines, self._separator = self._separator + b",\n".join(records), b",\n"
            self._write(lines)
        self._last = piece._replace(rows=None)

    def finish(self) -> None:
        if self._is_array:
            self._write(b"[]\n" if self._separator == b"[\n" else b"\n]\n")
        elif self._held is None:
            return
        elif self._format in ("parquet", "arrow"):
            self._write_arrow(self._held)
        elif self._format == "xlsx":
            self._write_workbook(_rows(self._held))
        else:
            self._write_delimited(self._held)

    def _write_delimited(self, pieces: Iterable[Records]) -> None:
        if all(piece.format == self._format and piece._replace(rows=None) == self._last for piece in pieces):
            for index, piece in enumerate(pieces):
                self._write(piece.as_delimited(with_header=index == 0))
            return
        delimiter = "," if self._format == "csv" else "\t"
        for rows in _rows(pieces):
            self._write(delimited((map(as_csv_cell, row) for row in rows), delimiter))

    def _write_arrow(self, pieces: Iterable[Records]) -> None:
        import pyarrow as pa

        try:
            schemas = [_arrow_table(piece).schema for piece in pieces] or [pa.schema([])]
            schema = pa.unify_schemas(schemas, promote_options="permissive")
            if self._format == "parquet":
                file = pa.parquet.ParquetWriter(Sink(self._write), schema)
            else:
                # An Arrow file has one dictionary for each column, but each batch has come with its own.
                for index, field in enumerate(schema):
                    if pa.types.is_dictionary(field.type):
                        schema = schema.set(index, field.with_type(field.type.value_type))
                file = pa.ipc.new_file(Sink(self._write), schema)
            with file:
                for table in map(_arrow_table, pieces):
                    columns = [
                        table[name] if name in table.schema.names else pa.nulls(len(table))
                        for name in schema.names
                    ]
                    file.write_table(pa.table(columns, names=schema.names).cast(schema))
        except (ValueError, TypeError, NotImplementedError, OverflowError) as error:
            raise InputError(
                f"{self._name}: a field has values of several types ({error}); write JSON Lines"
            ) from None

    def _write_workbook(self, batches: Iterable[list[list[Any]]]) -> None:
        import openpyxl
        from openpyxl.cell import WriteOnlyCell

        def cell(value: Any) -> Any:
            if _fits_a_sheet(value):
                return value
            if len(text := visible(str(value))) > _CELL_CHARACTERS:
                raise InputError(
                    f"{self._name}: a cell holds at most {_CELL_CHARACTERS:,} characters; write CSV"
                )
            # Its type keeps a text that starts with `=` from being a formula.
            written = WriteOnlyCell(sheet, re.sub("_(?=x[0-9A-Fa-f]{4}_)", "_x005F_", text))
            written.data_type = "s"
            return written

        book = openpyxl.Workbook(write_only=True)
        sheet = book.create_sheet()
        try:
            for number, row in enumerate(chain.from_iterable(batches), 1):
                if number > _SHEET_ROWS:
                    raise InputError(f"{self._name}: a sheet holds at most {_SHEET_ROWS:,} rows; write CSV")
                sheet.append(list(map(cell, row)))
        finally:
            # Saving also removes the sheet's temporary file.
            book.save(Sink(self._write))


def _fits_a_sheet(value: object) -> bool:
    """Whether it needs no string. A sheet keeps fifteen digits, which would change a long id."""
    if isinstance(value, int | float):
        return abs(value) < (1e15 if isinstance(value, int) else math.inf)
    return value is None or (isinstance(value, date) and not getattr(value, "tzinfo", None))


def _names(piece: Records, records: list[dict[str, Any]]) -> list[str]:
    return list({name: None for record in records for name in record}) or list(
        filter(None, piece.names or ())
    )


def _arrow_table(piece: Records) -> Any:
    import pyarrow as pa

    if piece.format == "arrow":
        return pa.Table.from_batches([piece.rows])
    records = piece.dicts()
    return pa.table({name: [record.get(name) for record in records] for name in _names(piece, records)})


def _flat(value: object) -> object:
    return json.dumps(value, ensure_ascii=False, default=str) if isinstance(value, list | dict) else value


def _rows(pieces: Iterable[Records]) -> Iterator[list[list[Any]]]:
    """The names of all the fields, and then the rows of each piece. A list or an object becomes JSON."""
    names = list({name: None for piece in pieces for name in _names(piece, piece.dicts())})
    yield [names]
    for piece in pieces:
        yield [[_flat(record.get(name)) for name in names] for record in piece.dicts()]
