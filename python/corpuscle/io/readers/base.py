"""What the readers of all forms of table have in common."""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from functools import cached_property
from itertools import chain, islice
from typing import NamedTuple

from corpuscle._core import Strings
from corpuscle.errors import Option
from corpuscle.io.file import LABELLED_FORMATS, TextFile
from corpuscle.io.lines import Block, Faults
from corpuscle.io.records import Records
from corpuscle.io.source import Progress, Source
from corpuscle.io.span import Boundary

#: How many of the first rows decide what the columns are.
HEAD = 1000
#: About how many bytes of rows make a batch, where no block of lines does.
BATCH_BYTES = 4 << 20


class Hints(NamedTuple):
    """What a task expects of a file."""

    #: Plain lines will not do.
    is_table: bool = False
    #: Further names of columns, which show a row to be the header.
    names: Collection[str] = ()
    #: For a classifier, the labels that it knows so far.
    labels: Collection[str] | None = None
    #: Whether a cell has what the model answers, such as a list of its labels or a score. A column of those
    #: shows lines with tabs to be a table. With commas it could be chance.
    is_answer: Callable[[str], bool] | None = None
    #: The task reads lines with tabs itself, unless a header and sentences show them to be a table of texts.
    has_own_tabs: bool = False
    #: Quoted cells show such lines to be a table too. Where a token may be a quote, they cannot.
    may_be_quoted: bool = False
    #: A carriage return in a text is read as a line break, and not as a space.
    keeps_returns: bool = False
    #: It chooses no other column than the text, so a first record with the field `text` settles it.
    chooses_only_text: bool = False


class Row(NamedTuple):
    """The number of the line on which a row starts, and its cells. A blank row has none."""

    line: int
    cells: list[str]


class Layout(NamedTuple):
    """Which cells of a table to read."""

    names: list[str] | None
    width: int
    #: The first line below the titles and the header.
    first_line: int
    #: The columns of the text, from 0, and those of a label, a date or the like.
    text: list[int]
    others: list[int]
    #: Whether the text must be strings, in a form that has types.
    needs_strings: bool
    #: Whether a null among those strings is a record without text, and no fault.
    allows_null: bool = False

    @property
    def wanted(self) -> list[int]:
        return self.text + self.others


class Cells(NamedTuple):
    """A batch of rows. A blank or skipped row has empty cells."""

    reader: "Reader"
    layout: Layout
    #: Those that the layout wants.
    columns: list[Strings]
    lines: Sequence[int]
    #: The rows with all their fields, if they were asked for.
    records: Records | None
    #: The bytes of the file that have been read, and its size if that is known.
    progress: Progress

    @property
    def others(self) -> list[Strings]:
        return self.columns[len(self.layout.text) :]

    def texts(self, separator: str = "\n") -> Strings:
        """The columns of the text as one."""
        parts = self.columns[: len(self.layout.text)]
        return parts[0] if len(parts) == 1 else Strings(tuple(map(separator.join, zip(*parts, strict=True))))

    def block(self, texts: Strings, keeps_returns: bool = False) -> Block:
        """A line for each of these rows' `texts`."""
        return Block(
            texts.to_lines(keeps_returns),
            self.reader.source.name,
            self.lines[0],
            True,
            self.records,
            self.progress,
        )


class Reader:
    """An open table."""

    #: The columns' names, where the format itself gives them.
    names: list[str] | None = None
    #: Whether its rows could as well be sentences with a comma.
    may_be_prose = False

    def __init__(self, source: Source, file: TextFile, format: str) -> None:
        self.source, self.file, self.format = source, file, format
        self.faults = Faults(source.name, file.errors, format)
        self.batch_bytes = min(BATCH_BYTES, source.chunk_bytes)

    @cached_property
    def head(self) -> list[Row]:
        """The first rows, up to `HEAD`."""
        return self._read_head()

    def _read_head(self) -> list[Row]:
        raise NotImplementedError

    def batches(self, layout: Layout, whole: bool) -> Iterator[Cells]:
        """All the rows below the header; with `whole`, their records too."""
        raise NotImplementedError

    def boundary(self) -> Boundary | None:
        """Where the file may be cut, if anywhere. Finding out may use the reader up."""
        return "line" if self.format in ("jsonl", *LABELLED_FORMATS) else None


class RowReader(Reader):
    """Of a form that Python cuts into rows, some megabytes of which come at a time."""

    def __init__(self, source: Source, file: TextFile, format: str, names: list[str] | None = None) -> None:
        super().__init__(source, file, format)
        self.names = names
        self.parts: Iterator[list[Row]] = iter(())

    def _read_head(self) -> list[Row]:
        first = list(islice(self.parts, 1))
        self.parts = chain(first, self.parts)
        return first[0][:HEAD] if first else []

    def batches(self, layout: Layout, whole: bool) -> Iterator[Cells]:
        return (self._cells(rows, layout, whole) for rows in self.parts)

    def _cells(self, rows: list[Row], layout: Layout, whole: bool) -> Cells:
        rows = [row for row in rows if row.line >= layout.first_line]
        fitted = [row.cells if len(row.cells) == layout.width else self._fitted(row, layout) for row in rows]
        # Files that were joined repeat their header.
        if self.names is None and layout.width > 1 and layout.names in fitted:
            fitted = [[""] * layout.width if cells == layout.names else cells for cells in fitted]
        columns = [Strings(tuple([cells[column] for cells in fitted])) for column in layout.wanted]
        records = self._records(fitted, layout.names) if whole else None
        return Cells(self, layout, columns, [row.line for row in rows], records, self.source.progress)

    def _records(self, rows: list[list[str]], names: list[str] | None) -> Records:
        return Records(self.format, rows, names)

    def _fitted(self, row: Row, layout: Layout) -> list[str]:
        """As many cells as there are columns."""
        cells, width = row.cells, layout.width
        is_wide = any(map(str.strip, cells[width:]))
        # In TSV a tab in the last column's text can be nothing else.
        if is_wide and self.format == "tsv" and layout.text[0] == width - 1:
            return [*cells[: width - 1], "\t".join(cells[width - 1 :])]
        # A sheet leaves out the empty cells at the end of a row.
        if is_wide or (0 < len(cells) <= min(layout.text) and self.format != "xlsx"):
            cause = f"the row has {len(cells)} cell(s), not {width}"
            self.faults.add(
                1,
                row.line,
                cause,
                f"; see {Option('quotes')} and {Option('format')}, or pass {Option('errors', 'skip')}",
            )
            cells = []
        return cells[:width] + [""] * (width - len(cells))


def in_batches(rows: Iterable[Row], reader: Reader) -> Iterator[list[Row]]:
    """Some megabytes of rows at a time."""
    batch, size = [], 0
    for row in rows:
        reader.faults.check_size(row.line, length := sum(map(len, row.cells)), reader.file.max_line)
        batch.append(row)
        if (size := size + length + 64 * len(row.cells) + 64) > reader.batch_bytes:
            yield batch
            batch, size = [], 0
    yield batch
