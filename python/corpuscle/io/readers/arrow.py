"""Parquet and Arrow files, through pyarrow."""

import sys
from collections.abc import Generator, Iterator
from contextlib import closing
from typing import Any, BinaryIO

from corpuscle._core import Strings
from corpuscle.errors import InputError, Option, import_extra
from corpuscle.io.arrow_columns import MAX_BATCH_ROWS, as_strings, holds_text
from corpuscle.io.file import TextFile
from corpuscle.io.readers.base import HEAD, Cells, Layout, Reader, Row
from corpuscle.io.records import Records
from corpuscle.io.source import Progress, Source


def _leaves(fields: Any, path: tuple[str, ...] = ()) -> Iterator[tuple[str, ...]]:
    for field in fields:
        is_struct = sys.modules["pyarrow"].types.is_struct(field.type)
        yield from _leaves(field.type, (*path, field.name)) if is_struct else [(*path, field.name)]


class ArrowReader(Reader):
    """Reads only the columns that are wanted."""

    def __init__(self, source: Source, file: TextFile, format: str, stream: BinaryIO) -> None:
        super().__init__(source, file, format)
        self._stream = stream
        self._library = import_extra(
            "pyarrow.parquet" if format == "parquet" else "pyarrow.ipc", "arrow", source.name
        )
        with source.explaining_damage(format):
            table = self._open()
            self.schema = table.schema_arrow if format == "parquet" else table.schema
            self._paths = list(_leaves(self.schema))
        # pandas stores its index under such a name.
        self.names = [".".join(path) * (not path[0].startswith("__index_level_")) for path in self._paths]

    def _open(self) -> Any:
        self._stream.seek(0)
        if self.format == "parquet":
            return self._library.ParquetFile(self._stream, buffer_size=1 << 20, pre_buffer=False)
        is_file = self.source.head.startswith(b"ARROW1")
        return (self._library.open_file if is_file else self._library.open_stream)(self._stream)

    def codec(self) -> str:
        """How the largest column of a Parquet file is compressed, by the name that its writer takes."""
        metadata = self._open().metadata
        groups = map(metadata.row_group, range(min(metadata.num_row_groups, 1)))
        chunks = [group.column(index) for group in groups for index in range(group.num_columns)]
        largest = max(chunks, key=lambda chunk: chunk.total_uncompressed_size, default=None)
        codec: str = largest.compression if largest else "SNAPPY"
        return {"UNCOMPRESSED": "NONE", "LZ4_RAW": "LZ4"}.get(codec, codec)

    def _record_batches(self, names: list[str] | None, most_rows: int) -> Generator[Any, None, None]:
        with self.source.explaining_damage(self.format):
            for batch in self._unchecked_batches(names, most_rows):
                # Parquet's texts are checked as they become strings. Arrow's offsets may point anywhere.
                batch.validate(full=self.format == "arrow" or names is None)
                step = min(2 * self.batch_bytes * len(batch) // (batch.nbytes + 1) + 1, most_rows)
                yield from (batch.slice(start, step) for start in range(0, len(batch), step))

    def _unchecked_batches(self, names: list[str] | None, most_rows: int) -> Any:
        table = self._open()
        if self.format == "arrow":
            is_file = hasattr(table, "get_batch")
            return map(table.get_batch, range(table.num_record_batches)) if is_file else table
        groups = map(table.metadata.row_group, range(table.num_row_groups))
        row_bytes = max((group.total_byte_size // max(group.num_rows, 1) for group in groups), default=0)
        rows = min(self.batch_bytes // (max(row_bytes, 0) + 1) + 1, most_rows)
        return table.iter_batches(rows, columns=names, use_threads=False)

    def _array(self, batch: Any, column: int) -> Any:
        top, *inner = self._paths[column]
        array = batch.column(top)
        for name in inner:
            array = array.flatten()[array.type.get_field_index(name)]
        return array

    def _read_head(self) -> list[Row]:
        with closing(self._record_batches(None, HEAD)) as batches:
            batch = next(batches, None)
        arrays = [self._array(batch, column) for column in range(len(self._paths))] if batch else []
        # Pictures and the like are no text, but do no harm beside it.
        columns = [
            [""] * len(array) if "binary" in str(array.type) else self._column(array, 1) for array in arrays
        ]
        return [Row(row, list(cells)) for row, cells in enumerate(zip(*columns, strict=True), 1)]

    def _column(self, array: Any, first_row: int) -> Strings:
        if str(array.type).removeprefix("large_").startswith("binary"):
            values = enumerate(array.to_pylist(), first_row)
            texts = [self.faults.decode(value or b"", row, self.file.encoding) for row, value in values]
            array = sys.modules["pyarrow"].array(texts, "large_string")
        try:
            strings, lengths = as_strings(array)
        except (ValueError, NotImplementedError) as error:
            raise self.faults.error(first_row, f"from here on, a column is no text ({error})") from None
        self.faults.check_size(first_row + int(lengths.argmax()), lengths.max(), self.file.max_line)
        return strings

    def batches(self, layout: Layout, whole: bool) -> Iterator[Cells]:
        first_row, names = (
            1,
            None if whole else list({self._paths[column][0]: None for column in layout.wanted}),
        )
        for batch in self._record_batches(names, MAX_BATCH_ROWS):
            for column in layout.text * layout.needs_strings:
                self._check_strings(
                    self._array(batch, column), ".".join(self._paths[column]), first_row, layout.allows_null
                )
            columns = [self._column(self._array(batch, column), first_row) for column in layout.wanted]
            rows = range(first_row, first_row := first_row + len(batch))
            progress = Progress(min(self._stream.tell(), self.source.size), self.source.size)
            yield Cells(self, layout, columns, rows, Records("arrow", batch) if whole else None, progress)

    def _check_strings(self, array: Any, field: str, first_row: int, allows_null: bool) -> None:
        if array.null_count < len(array) and not holds_text(array.type):
            raise InputError(
                f"{self.source.name}: the field {field!r} holds {array.type}, not text; see {Option('field')}"
            )
        if array.null_count and not allows_null:
            row = first_row + array.to_pylist().index(None)
            self.faults.take((array.null_count, (row, f"the field {field!r} is null")))
