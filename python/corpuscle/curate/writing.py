"""Adds the new fields to a shard's records, and writes them in the shard's own format."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any, NamedTuple

from corpuscle import _core
from corpuscle.curate.plan import KEPT, Plan, arrow_type
from corpuscle.curate.reading import Batch, ShardReader
from corpuscle.curate.scores import REJECTED_BY
from corpuscle.io import Block, Write
from corpuscle.io.compression import compression_of, pack
from corpuscle.io.escaping import as_csv_cell
from corpuscle.io.file import format_by_name
from corpuscle.io.output import Sink
from corpuscle.io.records import Records
from corpuscle.io.table_output import Piece

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

#: About the size of a row group of Parquet before compression. One is held for each open output.
_ROW_GROUP_BYTES = 16 << 20


def annotated(
    plan: Plan, batch: Batch, verdicts: _core.Verdicts, with_rejected: bool, job: _core.Job
) -> list[Piece]:
    """The kept records with their new fields, and then perhaps the rejected ones."""
    if isinstance(batch.records, Block):
        kept, rejected = plan.core.write_lines(job, batch.records, batch.lines, verdicts, with_rejected)
        return [kept, rejected] if with_rejected else [kept]
    fates = verdicts.fates()
    values = plan.new_values(verdicts, with_reason=False)
    pieces: list[Piece] = [_with_columns(plan, batch.records, values, fates == KEPT)]
    if with_rejected:
        pieces.append(
            _with_columns(plan, batch.records, plan.new_values(verdicts, with_reason=True), fates > KEPT)
        )
    return pieces


def _arrow_fields(plan: Plan, with_reason: bool) -> list[Any]:
    import pyarrow as pa

    fields = [pa.field(name, arrow_type(field.labels)) for name, field in plan.new_fields.items()]
    return fields + [pa.field(REJECTED_BY, pa.string())] * with_reason


def _with_columns(
    plan: Plan, records: Records, values: dict[str, list[Any]], chosen: NDArray[np.bool_]
) -> Records:
    if records.format == "arrow":
        import pyarrow as pa

        table = records.rows
        for field in _arrow_fields(plan, REJECTED_BY in values):
            table = table.append_column(field, pa.array(values[field.name], field.type))
        return records._replace(rows=table).select(chosen)
    as_cell: Callable[[Any], Any] = (lambda value: value) if records.format == "xlsx" else _delimited_cell
    rows = [
        [*cells, *map(as_cell, added)] for cells, *added in zip(records.rows, *values.values(), strict=True)
    ]
    return records._replace(rows=rows, names=records.names and [*records.names, *values]).select(chosen)


def _delimited_cell(value: object) -> str:
    return "" if value is None else str(as_csv_cell(value)).replace("\t", " ")


class Output(NamedTuple):
    """Where the pieces of one file go."""

    add: Callable[[Any], object]
    #: Writes what has been held back.
    finish: Callable[[], object] = lambda: None


def open_shard_output(
    write: Write, name: str, reader: ShardReader, plan: Plan, with_reason: bool, stack: ExitStack
) -> Output:
    """The output `name` of `reader`'s shard. It is whole once it is finished and `stack` is closed."""
    if compression := compression_of(name) or reader.source.compression:
        write = stack.enter_context(pack(Sink(write), compression)).write
    format = reader.format
    if format in ("jsonl", "wet", "lines") or (format == "json" and format_by_name(name) != "json"):
        return Output(write)
    from corpuscle.io.table_writer import TableWriter

    writer = TableWriter(write, None if format in ("csv", "tsv") else format, name, stack)
    if format == "json":
        return Output(lambda lines: writer.add(Records("json", lines)), writer.finish)
    if format in ("parquet", "arrow"):
        import pyarrow as pa

        schema = reader.arrow_reader.schema
        for field in _arrow_fields(plan, with_reason):
            schema = schema.append(field)
        if format == "parquet":
            parquet = _ParquetWriter(write, schema, reader.arrow_reader.codec(), stack)
            return Output(parquet.add, parquet.flush)
        if not reader.source.head.startswith(b"ARROW1"):
            # Arrow has a format for streams too, which is that of `datasets`.
            stream = stack.enter_context(pa.ipc.new_stream(Sink(write), schema))
            return Output(lambda records: stream.write_batch(records.rows))
        writer.add(Records("arrow", pa.RecordBatch.from_pylist([], schema)))
    return Output(writer.add, writer.finish)


class _ParquetWriter:
    """Writes row groups as they fill, since the schema is known from the start."""

    def __init__(self, write: Write, schema: Any, codec: str, stack: ExitStack) -> None:
        from pyarrow.parquet import ParquetWriter

        self._file = stack.enter_context(ParquetWriter(Sink(write), schema, compression=codec))
        self._held: list[Any] = []
        self._held_bytes = 0

    def add(self, records: Records) -> None:
        if len(records.rows):
            self._held.append(records.rows)
            self._held_bytes += records.rows.nbytes
        if self._held_bytes >= _ROW_GROUP_BYTES:
            self.flush()

    def flush(self) -> None:
        import pyarrow as pa

        if self._held:
            self._file.write_table(pa.Table.from_batches(self._held))
        self._held = []
        self._held_bytes = 0
