"""Arrow's arrays as the core's strings."""

import json
from collections.abc import Iterator
from typing import Any

from corpuscle._core import Strings
from corpuscle.errors import RowError

MAX_BATCH_ROWS = 1 << 16


def holds_text(kind: Any) -> bool:
    """Whether arrays of this type have strings, or bytes that may be."""
    values = kind.value_type if hasattr(kind, "index_type") else kind
    return str(values).removeprefix("large_").startswith(("string", "binary"))


def _decoded(array: Any) -> Any:
    """The values of a dictionary array, which pyarrow cannot cast where Polars has made it."""
    return array.dictionary.cast("large_string").take(array.indices) if hasattr(array, "indices") else array


def as_strings(array: Any) -> tuple[Strings, Any]:
    """The values as JSON would show them, with nothing for a null; and the length of each."""
    import numpy as np
    import pyarrow as pa

    if pa.types.is_nested(array.type):
        values = ("" if value is None else json.dumps(value, default=str) for value in array.to_pylist())
        array = pa.array(values, pa.large_string())
    array = _decoded(array)
    # Casting imports much, so the usual types go without.
    if array.null_count or array.type not in (pa.string(), pa.large_string()):
        array = array.cast(pa.large_string()).fill_null("")
    _, offsets, data = array.buffers()
    offsets = np.frombuffer(offsets or bytes(8), np.int32 if array.type == pa.string() else np.int64)
    offsets = offsets[array.offset : array.offset + len(array) + 1].astype(np.int64)
    return Strings.from_offsets(np.frombuffer(data or b"", np.uint8), offsets), np.diff(offsets)


class ArrowColumn:
    """A column of Arrow, Polars or pandas, which stands for a list of its values as strings."""

    def __init__(self, array: Any) -> None:
        self._array = array
        self.holds_text = holds_text(array.type)

    @classmethod
    def of(cls, data: Any) -> "ArrowColumn | None":
        """`data` as one, if it keeps its values as Arrow does and pyarrow is there."""
        if isinstance(data, cls):
            return data
        is_arrow = hasattr(data, "__arrow_c_stream__") or hasattr(data, "__arrow_c_array__")
        holds_objects = str(getattr(data, "dtype", "")).lower() == "object"
        if not is_arrow or holds_objects or hasattr(data, "columns"):
            return None
        try:
            import pyarrow as pa
        except ImportError:
            return None
        return cls(pa.chunked_array(data if hasattr(data, "__arrow_c_stream__") else [pa.array(data)]))

    def __len__(self) -> int:
        return len(self._array)

    def __iter__(self) -> Iterator[str]:
        return (text for batch in self.batches() for text in batch)

    def batches(self, rows: int = MAX_BATCH_ROWS) -> Iterator[Strings]:
        """So many rows at a time."""
        import pyarrow as pa

        for start in range(0, len(self), rows):
            part = self._array.slice(start, rows)
            if part.null_count:
                raise RowError(
                    start + part.to_pylist().index(None), "the value is null; drop or fill such rows"
                )
            chunks = [_decoded(chunk) for chunk in part.chunks]
            if len(chunks) > 1:
                chunks = [pa.concat_arrays([chunk.cast("large_string") for chunk in chunks])]
            yield as_strings(chunks[0])[0]
