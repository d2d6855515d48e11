"""Parquet and Arrow files, and Arrow's columns in memory, through pyarrow."""

import json
import sys
from collections.abc import Generator, Iterator
from contextlib import closing
from importlib.util import find_spec
from typing import Any, BinaryIO

from corpuscle._core import Strings
from corpuscle.errors import InputError, RowError, import_extra
from corpuscle.io.file import TextFile
from corpuscle.io.readers.base import BATCH_BYTES, HEAD, Cells, Layout, Reader, Row
from corpuscle.io.records import Records
from corpuscle.io.source import Source

_MAX_BATCH_ROWS = 1 << 16


def _holds_text(kind: Any) -> bool:
    is_dictionary = sys.modules["pyarrow"].types.is_dictionary(kind)
    return (
        str(kind.value_type if is_dictionary else kind)
        .removeprefix("large_")
        .startswith(("string", "binary"))
    )


def _strings(array: Any) -> tuple[Strings, Any]:
    """The values as JSON would show them, with nothing for a null; and the length of each."""
    import numpy as np
    import pyarrow as pa

    if pa.types.is_nested(array.type):
        values = ("" if value is None else json.dumps(value, default=str) for value in array.to_pylist())
        array = pa.array(values, pa.large_string())
    # Casting imports much, so the usual types go without.
    if array.null_count or array.type not in (pa.string(), pa.large_string()):
        array = array.cast(pa.large_string()).fill_null("")
    _, offsets, data = array.buffers()
    offsets = np.frombuffer(offsets or bytes(8), np.int32 if array.type == pa.string() else np.int64)
    offsets = offsets[array.offset : array.offset + len(array) + 1].astype(np.int64)
    return Strings.from_offsets(np.frombuffer(data or b"", np.uint8), offsets), np.diff(offsets)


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
            self._paths = list(_leaves(table.schema_arrow if format == "parquet" else table.schema))
        # pandas stores its index under such a name.
        self.names = [".".join(path) * (not path[0].startswith("__index_level_")) for path in self._paths]

    def _open(self) -> Any:
        self._stream.seek(0)
        if self.format == "parquet":
            return self._library.ParquetFile(self._stream, buffer_size=1 << 20, pre_buffer=False)
        is_file = self.source.head.startswith(b"ARROW1")
        return (self._library.open_file if is_file else self._library.open_stream)(self._stream)

    def _record_batches(self, names: list[str] | None, most_rows: int) -> Generator[Any, None, None]:
        with self.source.explaining_damage(self.format):
            table = self._open()
            if self.format == "parquet":
                groups = map(table.metadata.row_group, range(table.num_row_groups))
                row_bytes = max(
                    (group.total_byte_size // max(group.num_rows, 1) for group in groups), default=0
                )
                rows = min(BATCH_BYTES // (row_bytes + 1) + 1, most_rows)
                yield from table.iter_batches(rows, columns=names, use_threads=False)
                return
            is_file = hasattr(table, "get_batch")
            for batch in map(table.get_batch, range(table.num_record_batches)) if is_file else table:
                rows = min(BATCH_BYTES * len(batch) // (batch.nbytes + 1) + 1, most_rows)
                yield from (batch.slice(start, rows) for start in range(0, len(batch), rows))

    def _array(self, batch: Any, at: int) -> Any:
        top, *inner = self._paths[at]
        array = batch.column(top)
        for name in inner:
            array = array.flatten()[array.type.get_field_index(name)]
        return array

    def head(self) -> list[Row]:
        with closing(self._record_batches(None, HEAD)) as batches:
            batch = next(batches, None)
        arrays = [self._array(batch, at) for at in range(len(self._paths))] if batch else []
        # Pictures and the like are no text, but do no harm beside it.
        columns = [
            [""] * len(array) if "binary" in str(array.type) else self._column(array, 1) for array in arrays
        ]
        return [Row(row, list(cells)) for row, cells in enumerate(zip(*columns, strict=True), 1)]

    def _column(self, array: Any, first_row: int) -> Strings:
        try:
            strings, lengths = _strings(array)
        except (ValueError, NotImplementedError) as error:
            raise self.faults.error(first_row, f"from here on, a column is no text ({error})") from None
        self.faults.check_size(first_row + int(lengths.argmax()), lengths.max(), self.file.max_line)
        return strings

    def batches(self, layout: Layout, whole: bool) -> Iterator[Cells]:
        first_row, names = 1, None if whole else list({self._paths[at][0]: None for at in layout.wanted})
        for batch in self._record_batches(names, _MAX_BATCH_ROWS):
            for at in layout.text * layout.needs_strings:
                self._check_strings(self._array(batch, at), ".".join(self._paths[at]), first_row)
            columns = [self._column(self._array(batch, at), first_row) for at in layout.wanted]
            rows = range(first_row, first_row := first_row + len(batch))
            progress = (min(self._stream.tell(), self.source.size), self.source.size)
            yield Cells(self, layout, columns, rows, Records("arrow", batch) if whole else None, progress)

    def _check_strings(self, array: Any, field: str, first_row: int) -> None:
        if array.null_count < len(array) and not _holds_text(array.type):
            raise InputError(
                f"{self.source.name}: the field {field!r} holds {array.type}, not text; see --field"
            )
        if array.null_count:
            row = first_row + array.to_pylist().index(None)
            self.faults.take((array.null_count, (row, f"the field {field!r} is null")))


class ArrowColumn:
    """A column of Arrow, Polars or pandas, which stands for a list of its values as strings."""

    def __init__(self, array: Any) -> None:
        self._array = array
        self.holds_text = _holds_text(array.type)

    @classmethod
    def of(cls, data: Any) -> "ArrowColumn | None":
        """`data` as one, if it keeps its values as Arrow does and pyarrow is there."""
        if isinstance(data, cls):
            return data
        is_arrow = hasattr(data, "__arrow_c_stream__") or hasattr(data, "__arrow_c_array__")
        holds_objects = str(getattr(data, "dtype", "")).lower() == "object"
        if not is_arrow or holds_objects or hasattr(data, "columns") or not find_spec("pyarrow"):
            return None
        import pyarrow as pa

        return cls(pa.chunked_array(data if hasattr(data, "__arrow_c_stream__") else [pa.array(data)]))

    def __len__(self) -> int:
        return len(self._array)

    def __iter__(self) -> Iterator[str]:
        return (text for batch in self.batches() for text in batch)

    def batches(self, rows: int = _MAX_BATCH_ROWS) -> Iterator[Strings]:
        """So many rows at a time."""
        import pyarrow as pa

        for start in range(0, len(self), rows):
            part = self._array.slice(start, rows)
            if part.null_count:
                raise RowError(
                    start + part.to_pylist().index(None), "the value is null; drop or fill such rows"
                )
            arrays = part.chunks if part.num_chunks == 1 else [part.cast(pa.large_string()).combine_chunks()]
            yield _strings(arrays[0])[0]
