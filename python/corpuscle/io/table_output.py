"""Answers and records, in the format that the output's name asks for."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager
from itertools import zip_longest
from typing import Any, NamedTuple

from corpuscle import _core
from corpuscle.errors import OptionError, import_extra
from corpuscle.io.escaping import from_cell
from corpuscle.io.file import format_by_name
from corpuscle.io.ledger import EVERYONE, Readers
from corpuscle.io.output import open_output
from corpuscle.io.records import Records, as_lines
from corpuscle.io.replacing import check_result_target
from corpuscle.io.source import name_of
from corpuscle.jobs import AnyPath

#: Lines of a command's own text, or records of its input.
Piece = bytes | Records

_LIBRARIES = {
    "parquet": ("pyarrow.parquet", "arrow"),
    "arrow": ("pyarrow.ipc", "arrow"),
    "xlsx": ("openpyxl", "xlsx"),
}


def tabbed_list(cell: str) -> list[str]:
    """The type of a last column that takes all the remaining cells of its line."""
    return cell.split("\t") if cell else []


class Shape(NamedTuple):
    """What the lines of a command's output are."""

    #: The name and the type of each cell between tabs. Without any, each line is a JSON object.
    columns: Mapping[str, Callable[[str], Any]] | None = None
    #: Whether the first line has the names.
    has_header: bool = False
    #: Whether words have gone through `as_cell`.
    is_escaped: bool = False
    #: Whether the output is one JSON value, which a `.json` file holds as it is.
    is_single: bool = False

    @property
    def own_formats(self) -> tuple[str | None, ...]:
        """Those under whose names the lines are written as they are."""
        if self.columns is None:
            return (None, "jsonl", "json") if self.is_single else (None, "jsonl")
        return (None, "tsv") if self.columns else ()

    def records(self, lines: bytes) -> Records:
        """A record for each line."""
        if self.columns is None:
            return Records("json", lines)
        types: list[Any] = [
            from_cell if kind is str and self.is_escaped else kind for kind in self.columns.values()
        ]
        cells = []
        for line in lines.decode().split("\n")[:-1]:
            row: Any = zip_longest(types, line.split("\t", len(types) - 1), fillvalue="")
            cells.append([kind(cell) if cell or kind in (str, tabbed_list) else None for kind, cell in row])
        return Records("answers", cells, list(self.columns))


JSON, ONE_JSON = Shape(), Shape(is_single=True)
TEXT = Shape({"text": str})
#: For an output whose pieces are `Records`.
RECORDS = Shape({})


def check_format(path: AnyPath, shape: Shape | None) -> str | None:
    """The format of records that `path` asks for. Fails unless an output of this shape can have it."""
    format = format_by_name(path)
    if format == "wet" or (shape is None and format not in (None, "tsv")):
        what = "WET is only read" if format == "wet" else "this output is no table"
        raise OptionError(f"{name_of(path)} is named as {format}, but {what}; give it another ending")
    if format in _LIBRARIES:
        import_extra(*_LIBRARIES[format], name_of(path))
    return format


@contextmanager
def open_table_output(
    path: AnyPath | None, job: _core.Job, shape: Shape | None, readers: Readers = EVERYONE
) -> Iterator[Callable[[Piece], object]]:
    """`open_output` for pieces of this shape. Without one they are text that no table could hold."""
    format = None if path is None else check_format(path, shape)
    with ExitStack() as stack:
        write = stack.enter_context(open_output(path, job, readers))
        if shape is None or format in shape.own_formats:
            yield lambda piece: write(as_lines(piece))
            return
        from corpuscle.io.table_writer import TableWriter

        writer = TableWriter(write, format, name_of(path or "standard output"), stack)
        has_header = shape.has_header

        def add(piece: Piece) -> None:
            nonlocal has_header
            if isinstance(piece, bytes):
                piece, has_header = shape.records(piece.partition(b"\n")[2] if has_header else piece), False
            writer.add(piece)

        yield add
        writer.finish()


def open_result(
    path: AnyPath | None, job: _core.Job, readers: Readers = EVERYONE, shape: Shape | None = None
) -> AbstractContextManager[Callable[[Piece], object]]:
    """`open_table_output` at a path that a caller in Python has named."""
    if path is not None:
        check_result_target(path)
    return open_table_output(path, job, shape, readers)
