"""Texts whose lines belong together. No line ever shifts."""

from collections.abc import Iterator, Sequence

from corpuscle import _core
from corpuscle.errors import InputError, Option
from corpuscle.io.ahead import read_ahead
from corpuscle.io.columns import Columns
from corpuscle.io.data import Data, batches, files_of
from corpuscle.io.lines import Block, Faults
from corpuscle.io.readers.base import Cells, Hints, Layout
from corpuscle.io.source import name_of
from corpuscle.io.tables import read_file, read_unbroken

_SIDE_NAMES = ("source", "target", "src", "tgt")
PAIRS = Hints(names=_SIDE_NAMES)


def line_blocks(data: Data, job: _core.Job, name: str = "the text") -> Iterator[Block]:
    """Blocks with one line for each string, in which a line break is a space, or for each line of a file."""
    line = 1
    for batch in batches(data, job, read_unbroken):
        if isinstance(batch, Block):
            yield batch
            continue
        joined = _core.join_lines(batch)
        if _core.count_lines(joined) != len(batch):
            joined = _core.join_lines(tuple(item.rstrip("\r\n").replace("\n", " ") for item in batch))
        yield Block(joined, name, line)
        line += len(batch)


def unequal(names: Sequence[str], counts: Sequence[int]) -> InputError:
    """The error for texts that do not all have the same number of lines."""
    other = next(index for index, count in enumerate(counts) if count != counts[0])
    return InputError(
        f"{names[0]} has {counts[0]:,} line(s) but {names[other]} has {counts[other]:,}; "
        "parallel files need one line per pair"
    )


class _Text:
    """Gives any number of lines from the present block."""

    def __init__(self, data: Data, job: _core.Job, name: str) -> None:
        files, strings = files_of(data)
        self.name = " + ".join(name_of(file.file) for file in files) or name
        self._blocks, self._block = line_blocks(files or strings, job, name), Block(b"")
        self.seen = self.waiting = 0

    def fill(self) -> int:
        while not self.waiting and (block := next(self._blocks, None)):
            self._block, self.waiting = block, _core.count_lines(block.data)
            self.seen += self.waiting
        return self.waiting

    def take(self, lines: int) -> Block:
        block = self._block
        end = len(block.data) if lines == self.waiting else _core.line_end(block.data, lines)
        self._block = block._replace(data=block.data[end:], first_line=block.first_line + lines)
        self.waiting -= lines
        return block._replace(data=block.data[:end])

    def ends_with_text(self) -> bool:
        """Reads to the end, and tells whether any of that was not blank."""
        has_text = False
        while self.fill():
            has_text |= not self.take(self.waiting).data.isspace()
        return has_text


def in_step(texts: Sequence[tuple[str, Data]], job: _core.Job) -> Iterator[list[Block]]:
    """A block of equally many lines from each text, again and again. The names are for strings.

    Further blank lines at the end of some are no mismatch.
    """
    readers = [_Text(data, job, name) for name, data in texts]
    while lines := min([reader.fill() for reader in readers]):
        yield [reader.take(lines) for reader in readers]
    if any([reader.ends_with_text() for reader in readers]):  # noqa: C419
        raise unequal([reader.name for reader in readers], [reader.seen for reader in readers])


def read_in_step(texts: Sequence[tuple[str, Data]], job: _core.Job) -> list[list[str]]:
    """All the lines of each text."""
    lines_of_texts: list[list[str]] = [[] for _ in texts]
    for blocks in in_step(texts, job):
        for lines, block in zip(lines_of_texts, blocks, strict=True):
            lines += block.lines()
    return lines_of_texts


def named_references(references: Sequence[Data]) -> list[tuple[str, Data]]:
    """At least one text of references, as `in_step` takes them."""
    if not references:
        raise InputError("there is nothing to compare with: give at least one text of references")
    return [(f"reference {number}", text) for number, text in enumerate(references, 1)]


def _choose_sides(columns: Columns) -> Layout:
    sides = columns.take(columns.reader.file.field)
    if not sides:
        named = [*columns.named(_SIDE_NAMES[::2]), *columns.named(_SIDE_NAMES[1::2])]
        # Which of two languages is the source, no name tells.
        sides = named if columns.names else columns.free()
    if len(sides) != 2:
        raise InputError(
            f"{columns.source} has the columns {columns.shown()}; "
            f"name the source and the target, as in {Option('field', 'de,en')}"
        )
    return columns.layout(sides, needs_strings=True)


def pair_blocks(source: Data, target: Data | None, job: _core.Job) -> Iterator[list[Block]]:
    """Blocks of both sides: from two texts, from one table, or from lines of `source ||| target`."""
    if target is not None:
        yield from in_step([("the source", source), ("the target", target)], job)
        return
    files, strings = files_of(source)
    texts: list[tuple[Iterator[Block | Cells], str, str]] = [
        (read_ahead(read_file(file, job, PAIRS, _choose_sides)), file.name, file.errors) for file in files
    ]
    for parts, name, errors in texts or [(line_blocks(strings, job), "the text", "strict")]:
        faults = Faults(name, errors)
        for block in parts:
            if not isinstance(block, Block):
                yield [block.block(side).unbroken() for side in block.columns]
                continue
            sides, malformed = _core.split_sides(job, block)
            faults.take(malformed)
            yield [block._replace(data=side) for side in sides]
        faults.report("skipped")


def read_links(data: Data, job: _core.Job) -> _core.Links:
    """Lines of links such as `0-0 1?2`."""
    links = _core.Links()
    for block in line_blocks(data, job, "the links"):
        links.read(job, block)
    return links
