"""The one way into a file: its plain lines, or the cells that a task chooses from its table."""

from collections.abc import Callable, Generator, Iterator
from dataclasses import replace
from itertools import chain

from corpuscle import _core
from corpuscle.errors import InputError
from corpuscle.io.ahead import read_ahead
from corpuscle.io.columns import Columns
from corpuscle.io.file import TextFile
from corpuscle.io.lines import Block, Faults
from corpuscle.io.readers.base import Cells, Hints, Layout, Reader
from corpuscle.io.readers.recognise import open_reader
from corpuscle.io.source import chunk_bytes_for, open_source
from corpuscle.io.span import Boundary
from corpuscle.jobs import running

#: For a task that wants nothing but texts.
TEXTS = Hints()
#: For one that reads lists of words, N-best lists and the like, which have tabs of their own.
ROWS = Hints(
    has_own_tabs=True,
    may_be_quoted=True,
    names=("id", "word", "words", "token", "count", "source", "translation"),
)


def read_file(
    file: TextFile, job: _core.Job, hints: Hints, choose: Callable[[Columns], Layout], whole: bool = False
) -> Generator[Block | Cells, None, None]:
    """Blocks if the file is plain lines. With `whole`, the batches of a table have their records."""
    with open_source(file.file, chunk_bytes_for(job)) as source:
        # A pipe's writer may be waiting for the answer to a blank line, which shows no form.
        while blank := not (file.size() or file._whole) and source.take_blank_lines():
            yield Block(b"\n" * blank, source.name, source.first_line - blank)
            source.head = source.read_head()
        reader = open_reader(source, file, job, hints)
        if not isinstance(reader, Reader):
            yield from (block.from_line(2) for block in reader) if file.header else reader
        elif reader.names or any(row.cells for row in reader.head):
            layout = choose(Columns(reader, hints.names))
            yield from (cells for cells in reader.batches(layout, whole) if cells.lines)
            reader.faults.report("skipped")


def read_table(
    file: TextFile, job: _core.Job, hints: Hints, choose: Callable[[Columns], Layout], example: str
) -> Iterator[tuple[Cells, Faults]]:
    """For a task that needs a table such as the `example`. Each batch comes with a place for its bad rows."""
    faults = None
    for cells in read_ahead(read_file(file, job, hints, choose)):
        if isinstance(cells, Cells):
            yield cells, (faults := faults or Faults(file.name, file.errors, cells.reader.format))
        elif cells.data.strip():
            raise InputError(f"{file.name} is plain lines, not a table such as {example}")
    if faults:
        faults.report("skipped")


def choose_text(columns: Columns) -> Layout:
    """The file's field, or else its column of text."""
    return columns.layout(columns.take(columns.reader.file.field) or columns.take_text())


def read_texts(file: TextFile, job: _core.Job, whole: bool = False, hints: Hints = TEXTS) -> Iterator[Block]:
    """The plain lines, or a line for the text of each record."""
    for part in read_file(file, job, hints, choose_text, whole):
        yield part if isinstance(part, Block) else part.block(part.texts(), hints.keeps_returns)


def read_unbroken(file: TextFile, job: _core.Job) -> Iterator[Block]:
    """`read_texts` for a task that takes each text as one sentence."""
    return map(Block.unbroken, read_texts(file, job))


def read_rows(file: TextFile, job: _core.Job, with_header: bool = False) -> Iterator[Block]:
    """The plain lines, or each row of a table as a line of cells between tabs, with the file's field last."""

    def choose_all(columns: Columns) -> Layout:
        if columns.reader.format.startswith("json") and len(columns.reader.head) == 1 < columns.width:
            raise InputError(f"{file.name} is one JSON object; write a record or a line for each entry")
        last = columns.take(file.field)
        return columns.layout(columns.free() + last, needs_strings=False)

    for part in read_file(
        replace(file, header=None) if with_header and file.header else file, job, ROWS, choose_all
    ):
        if isinstance(part, Block):
            yield part
            continue
        names = part.layout.names if with_header else None
        header, with_header = [[names[column] for column in part.layout.wanted]] if names else [], False
        rows = chain(header, zip(*part.columns, strict=True))
        lines = "".join("\t".join(" ".join(cell.split()) for cell in row) + "\n" for row in rows)
        yield Block(lines.encode(), file.name, max(part.lines[0] - len(header), 1), progress=part.progress)


def boundary_of(
    file: TextFile, hints: Hints = TEXTS, of_plain_lines: Callable[[], Boundary] = lambda: "line"
) -> Boundary | None:
    """Where a file that can be read again may be cut, if anywhere."""
    with running() as job, open_source(file.file) as source:
        reader = open_reader(source, file, job, hints)
        return reader.boundary() if isinstance(reader, Reader) else of_plain_lines()
