"""CSV and TSV. Python's `csv` reads quoted cells, and the core cuts the blocks that have none."""

import csv
import re
import sys
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any

from corpuscle import _core
from corpuscle.errors import InputError
from corpuscle.io.file import TextFile
from corpuscle.io.lines import Block
from corpuscle.io.readers.base import HEAD, Cells, Layout, Row, RowReader
from corpuscle.io.readers.quoting import Quoting, quoting_of
from corpuscle.io.records import Records
from corpuscle.io.source import Source
from corpuscle.io.span import Boundary

#: The first line with which Excel is told the delimiter.
_DECLARATION = r'"?sep=([,;|\t])"?'


def _csv_reader(lines: Iterable[str], delimiter: str, strict: bool) -> Any:
    csv.field_size_limit(max(csv.field_size_limit(), 1 << 30))
    # The csv module takes a lone CR for a line end, and before Python 3.11 refuses NUL.
    zero = "\0" if sys.version_info >= (3, 11) else "\ufffd"
    tidy = (line.replace("\r", " ").replace("\0", zero) + "\n" for line in lines)
    return csv.reader(tidy, delimiter=delimiter, strict=strict, skipinitialspace=strict and delimiter != "\t")


def find_delimiter(lines: list[str], among: str) -> str | None:
    """The one that gives most of the rows several cells, and equally many."""
    if declared := re.fullmatch(_DECLARATION, lines[0]):
        return declared[1]

    def regularity(delimiter: str) -> tuple[float, bool, int]:
        rows = list(_csv_reader(lines, delimiter, strict=False))
        widths = Counter(delimiter == "\t" or len(row) for row in rows if len(row) > 1)
        # Where a comma and a semicolon both fit, the delimiter is the one that no space follows.
        tight = sum(not cell.startswith(" ") for row in rows for cell in row[1:2])
        return max(widths.values(), default=0) / len(rows), delimiter == "\t", tight

    (share, *_), best = max((regularity(delimiter), delimiter) for delimiter in among)
    return best if share >= 0.5 else None


class DelimitedReader(RowReader):
    """`start` is the first lines of the file, of which `blocks` may be only a part."""

    def __init__(
        self, source: Source, file: TextFile, delimiter: str, start: Block, blocks: Iterator[Block]
    ) -> None:
        super().__init__(source, file, "tsv" if delimiter == "\t" else "csv")
        self._delimiter, self._start, self._blocks = delimiter, start, blocks
        self._declared = bool(re.match(_DECLARATION.encode() + b"\n", start.data))
        #: Open until the first quote.
        self.quoting: Quoting | None = None
        # A file is cut into parts only if it has no quoting.
        if file.quotes is False or file._whole:
            self.quoting = "none"
        elif self.format == "csv":
            self.quoting = "doubled"

    def head(self) -> list[Row]:
        rows: list[Row] = []
        self._is_quoted(self._start)
        # Plain text need not parse as a table, and a real table's faults show when it is read.
        with suppress(InputError):
            self._split(self._start.first_lines(HEAD), rows)
        return rows

    def boundary(self) -> Boundary | None:
        is_quoted = next((self._is_quoted(block) for block in self._blocks if b'"' in block.data), False)
        return None if is_quoted else "row"

    def batches(self, layout: Layout, whole: bool) -> Iterator[Cells]:
        open_row = Block(b"")
        for block in self._blocks:
            block = block.from_line(max(layout.first_line, 1 + self._declared))
            if open_row.data:
                block = open_row._replace(data=open_row.data + block.data)
            if not (whole or self._is_quoted(block)) and (columns := self._cut(block, layout)):
                lines = range(block.first_line, block.first_line + len(columns[0]))
                yield Cells(self, layout, columns, lines, None, block.progress)
                continue
            rows: list[Row] = []
            open_row = block.from_line(self._split(block, rows))
            self.faults.check_size(open_row.first_line, len(open_row.data), self.file.max_line)
            yield self._cells(rows, layout, whole)
        if open_row.data:
            raise self._bad_quote(open_row.first_line, "a quote is not closed")

    def _is_quoted(self, block: Block) -> bool:
        if self.quoting == "none" or b'"' not in block.data:
            return False
        if self.quoting is None:
            forced = self.file.quotes or self.file.format == "csv"
            self.quoting = quoting_of(block.data.decode(), "doubled" if forced else "none")
        return self.quoting != "none"

    def _cut(self, block: Block, layout: Layout) -> list[_core.Strings] | None:
        """The wanted columns, if no row needs a closer look."""
        header = layout.names and self._delimiter.join(layout.names).encode() + b"\n"
        is_spaced = self.format == "csv" and f"{self._delimiter} ".encode() in block.data
        if is_spaced or (header and header in block.data):
            return None
        return _core.split_cells(block, self._delimiter, layout.width, layout.wanted)

    def _split(self, block: Block, rows: list[Row]) -> int:
        """Adds the whole rows of `block`, and gives the line after them."""
        lines, line = block.lines(), block.first_line
        if not self._is_quoted(block) and (self.quoting == "none" or self.format == "tsv"):
            rows += (
                Row(at, text.split(self._delimiter) * bool(text.strip()))
                for at, text in enumerate(lines, line)
            )
            return line + len(lines)
        lines = [text.replace('\\"', '""') for text in lines] if self.quoting == "backslash" else lines
        reader = _csv_reader(lines, self._delimiter, strict=True)
        try:
            for cells in reader:
                rows.append(Row(line, cells if any(map(str.strip, cells)) else []))
                line = block.first_line + reader.line_num
        except csv.Error as error:
            if "unexpected end" not in str(error):
                raise self._bad_quote(line, 'a quote inside a quoted cell is not written as ""') from None
        return line

    def _records(self, rows: list[list[str]], names: list[str] | None) -> Records:
        return Records(self.format, rows, names, self._delimiter, self.quoting not in (None, "none"))

    def _bad_quote(self, line: int, cause: str) -> InputError:
        return self.faults.error(line, f"{cause}; if quotes are ordinary text in this file, pass --no-quotes")
