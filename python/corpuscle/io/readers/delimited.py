"""CSV and TSV. Python's `csv` reads quoted cells, and the core cuts the blocks that have none."""

import csv
import re
import sys
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice
from typing import Any

from corpuscle import _core
from corpuscle.errors import Option
from corpuscle.io.file import TextFile
from corpuscle.io.lines import Block
from corpuscle.io.readers.base import HEAD, Cells, Layout, Row, RowReader
from corpuscle.io.readers.quoting import AFTER, BEFORE, Quoting, quoting_of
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


def is_divided_by(delimiter: str, lines: list[str]) -> bool:
    """Whether any row has it outside quotes."""
    return any(len(row) > 1 for row in _csv_reader(lines, delimiter, strict=False))


class DelimitedReader(RowReader):
    """`start` is the first lines of the file, of which `blocks` may be only a part."""

    def __init__(
        self, source: Source, file: TextFile, delimiter: str, start: Block, blocks: Iterator[Block]
    ) -> None:
        super().__init__(source, file, "tsv" if delimiter == "\t" else "csv")
        self._delimiter, self._start, self.blocks = delimiter, start, self._settling_quoting(blocks)
        self._declared = bool(re.match(_DECLARATION.encode() + b"\n", start.data))
        # A file is cut into parts only if it has no quoting. In TSV, the first quote will tell.
        is_bare = file.quotes is False or file._whole
        self.quoting: Quoting | None = "none" if is_bare else "doubled" if self.format == "csv" else None
        if self.format == "csv":
            first_lines = start.first_lines(HEAD).data
            spaced = len(re.findall(rb"(?m)^[^,;\n]*[,;] ", first_lines))
            self.may_be_prose = 2 * spaced > first_lines.count(b"\n")

    def _settling_quoting(self, blocks: Iterator[Block]) -> Iterator[Block]:
        """The blocks, of which the one with the first quote is long enough to judge by, wherever it ended."""
        before = b""
        for block in blocks:
            if self.quoting is None and (first := block.data.find(b'"')) >= 0:
                # A pipe's writer may be waiting for an answer, unless it is inside a quoted cell.
                while len(block.data) <= first + AFTER and not (
                    self.source.is_pipe and block.data.count(b'"') % 2 == 0
                ):
                    if (more := next(blocks, None)) is None:
                        break
                    block = block._replace(data=block.data + more.data)
                self.quoting = quoting_of(before + block.data)
                if self.quoting != "backslash" and (self.file.quotes or self.file.format == "csv"):
                    self.quoting = "doubled"
            elif self.quoting is None:
                before = (
                    block.data if len(block.data) > BEFORE or len(before) > AFTER else before + block.data
                )
            yield block

    def _read_head(self) -> list[Row]:
        first = list(islice(self.blocks, 1))
        self.blocks = chain(first, self.blocks)
        rows: list[Row] = []
        # Plain text need not parse as a table, and a real table's faults show when it is read.
        self._split(self._start.first_lines(HEAD), rows, lambda *_: None)
        return rows

    def boundary(self) -> Boundary | None:
        is_quoted = next((self._is_quoted(block) for block in self.blocks if b'"' in block.data), False)
        return None if is_quoted else "row"

    def batches(self, layout: Layout, whole: bool) -> Iterator[Cells]:
        open_row = Block(b"")
        for block in self.blocks:
            if self.quoting == "unclear":
                line = block.first_line + block.data.count(b"\n", 0, block.data.find(b'"'))
                raise self.faults.error(
                    line,
                    "the quote may open a cell or be text; "
                    f"pass {Option('quotes', True)} or {Option('quotes', False)}",
                )
            block = block.from_line(max(layout.first_line, 1 + self._declared))
            if open_row.data:
                block = open_row._replace(data=open_row.data + block.data)
            if not (whole or self._is_quoted(block)) and (columns := self._cut(block, layout)):
                lines = range(block.first_line, block.first_line + len(columns[0]))
                yield Cells(self, layout, columns, lines, None, block.progress)
                continue
            rows: list[Row] = []
            open_row = self._split(block, rows, self._bad_quote)
            self.faults.check_size(open_row.first_line, len(open_row.data), self.file.max_line)
            yield self._cells(rows, layout, whole)
        while open_row.data:
            self._bad_quote(open_row.first_line)
            rows = [Row(open_row.first_line, [])]
            open_row = self._split(open_row.from_line(open_row.first_line + 1), rows, self._bad_quote)
            yield self._cells(rows, layout, whole)

    def _is_quoted(self, block: Block) -> bool:
        return self.quoting not in (None, "none") and b'"' in block.data

    def _cut(self, block: Block, layout: Layout) -> list[_core.Strings] | None:
        """The wanted columns, if no row needs a closer look."""
        header = layout.names and self._delimiter.join(layout.names).encode() + b"\n"
        is_spaced = self.format == "csv" and f"{self._delimiter} ".encode() in block.data
        if is_spaced or (header and layout.width > 1 and header in block.data):
            return None
        return _core.split_cells(block, self._delimiter, layout.width, layout.wanted)

    def _split(self, block: Block, rows: list[Row], report: Callable[[int], None]) -> Block:
        """Adds the whole rows of `block`, and gives the rest. A bad quote costs only its own line."""
        lines, line = block.lines(), block.first_line
        if not self._is_quoted(block) and (self.quoting == "none" or self.format == "tsv"):
            rows += (
                Row(number, text.split(self._delimiter) * bool(text.strip()))
                for number, text in enumerate(lines, line)
            )
            return Block(b"")
        lines = [text.replace('\\"', '""') for text in lines] if self.quoting == "backslash" else lines
        while True:
            first, rest = line, map(lines.__getitem__, range(line - block.first_line, len(lines)))
            reader = _csv_reader(rest, self._delimiter, strict=True)
            try:
                for cells in reader:
                    rows.append(Row(line, cells if any(map(str.strip, cells)) else []))
                    line = first + reader.line_num
            except csv.Error as error:
                if "unexpected end" not in str(error):
                    report(line)
                    rows.append(Row(line, []))
                    line += 1
                    continue
            return block.from_line(line)

    def _records(self, rows: list[list[str]], names: list[str] | None) -> Records:
        return Records(self.format, rows, names, self._delimiter, self.quoting not in (None, "none"))

    def _bad_quote(self, line: int) -> None:
        cause = 'a quote is not closed, or not written as "" inside its cell'
        self.faults.add(
            1,
            line,
            cause,
            f"; pass {Option('quotes', False)} if all quotes are text, or {Option('errors', 'skip')}",
        )
