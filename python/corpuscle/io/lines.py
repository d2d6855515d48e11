"""A text file as blocks of whole, valid lines."""

import codecs
import re
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from functools import cache
from typing import NamedTuple

from corpuscle import _core
from corpuscle.checks import byte_size
from corpuscle.errors import InputError, Option, warn
from corpuscle.io.file import TextFile
from corpuscle.io.records import Records
from corpuscle.io.source import Progress, Source, open_source

#: How many lines are malformed, and the number and the fault of the first.
MalformedLines = tuple[int, tuple[int, str] | None]

_SKIP = Option("errors", "skip")
_BYTE_ORDER_MARKS = {
    "\ufeff".encode(name): name for name in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be", "utf-8")
}
_BINARY_FORMATS = {
    "parquet": rb"PAR1[\x00-\x1f]",
    "arrow": rb"ARROW1\0|\xff{4}",
    "xlsx": rb"(?s)PK\x03\x04.{26}(\[Content_Types\]|_rels/|docProps/|xl/)",
    "wet": rb"WARC/\d\.\d+\r?\n",
}
_NOT_TEXT = {
    rb"PK\x03\x04|\xd0\xcf\x11\xe0": "a zip or office file; unpack it, or save it as .xlsx or text",
    rb"(?s).{257}ustar(\0|  \0)": "a tar archive; unpack it",
    rb"%PDF-\d": "a PDF file; extract its text",
    rb"\x1f\x8b": "compressed twice; decompress it once",
}
# What cannot be decoded becomes a byte that is invalid in UTF-8 too, so that one step finds its line.
codecs.register_error("corpuscle.mark", lambda error: ("\udcff", error.end))


class Block(NamedTuple):
    """Whole lines in UTF-8, each ending in LF."""

    data: bytes
    source: str = "the text"
    first_line: int = 1
    #: Whether each line is the text of a record, with CR for its line breaks.
    documents: bool = False
    #: Those records, if they were asked for.
    records: Records | None = None
    progress: Progress = Progress(0, 0)

    @property
    def end_line(self) -> int:
        """The number of the line after the last."""
        return self.first_line + _core.count_lines(self.data)

    def lines(self) -> list[str]:
        """The lines, without their ends."""
        return self.data.decode().split("\n")[:-1]

    def unbroken(self) -> "Block":
        """With a space for each line break inside a record's text."""
        return self._replace(data=self.data.replace(b"\r", b" ")) if self.documents else self

    def first_lines(self, count: int) -> "Block":
        """The block cut after `count` lines."""
        return self._replace(data=self.data[: _core.line_end(self.data, count)])

    def from_line(self, number: int) -> "Block":
        """Without the lines before that one."""
        if number <= self.first_line:
            return self
        return self._replace(
            data=self.data[_core.line_end(self.data, number - self.first_line) :], first_line=number
        )


class Faults:
    """Stops at a faulty line of a file, or counts those that `errors` lets pass."""

    def __init__(self, name: str, errors: str, format: str = "lines") -> None:
        self._name, self._errors = name, errors
        self._unit = {"json": "record", "wet": "record", "parquet": "row", "arrow": "row", "xlsx": "row"}.get(
            format, "line"
        )
        #: The faulty lines so far.
        self.count = 0
        self._first = ""
        #: The records whose text `decode` has skipped.
        self.blanked: set[int] = set()

    def error(self, line: int, cause: str) -> InputError:
        """For a fault that no option passes over."""
        return InputError(f"{self._name}, {self._unit} {line}: {cause}")

    def add(self, count: int, line: int, cause: str, advice: str) -> None:
        if self._errors == "strict":
            raise self.error(line, cause + advice)
        self.count += count
        self._first = self._first or f"{self._unit} {line}: {cause}"

    def add_undecodable(self, count: int, line: int, encoding: str) -> None:
        advice = (
            f"; name the encoding, as in {Option('encoding', 'cp1252')}, "
            f"or pass {Option('errors', 'replace')} or {Option('errors', 'skip')}"
        )
        self.add(count, line, f"not valid {encoding.upper()}", advice)

    def decode(self, data: bytes, line: int, encoding: str | None) -> str:
        """The text of one record."""
        try:
            return data.decode(encoding or "utf-8")
        except UnicodeError:
            self.add_undecodable(1, line, encoding or "utf-8")
            if self._errors == "replace":
                return data.decode(encoding or "utf-8", "replace")
            self.blanked.add(line)
            return ""

    def take(self, malformed: MalformedLines, advice: str = f"; mend it, or pass {_SKIP}") -> None:
        """Adds the malformed lines that the core has left out."""
        count, first = malformed
        if first:
            line, cause = first
            self.add(count, line, cause, advice)

    def check_size(self, line: int, size: int, max_line: int | str) -> None:
        """Fails for a row that is too long."""
        if size > _size_of(max_line):
            raise self.error(
                line,
                f"longer than the limit of {max_line} bytes; cut it, close its quote, "
                f"or raise {Option('max_line')}",
            )

    def report(self, action: str, unit: str | None = None) -> None:
        if self.count:
            warn(f"{self._name}: {action} {self.count:,} {unit or self._unit}(s); the first is {self._first}")


@cache
def _size_of(max_line: int | str) -> int:
    return byte_size("max_line", max_line)


def binary_format(head: bytes) -> str | None:
    """The format of a file that starts so, if it is a table that is not made of lines."""
    return next((format for format, magic in _BINARY_FORMATS.items() if re.match(magic, head)), None)


def encoding_of(source: Source, stated: str | None) -> str:
    """The encoding of the file's byte-order mark, or else the one that is stated, or else UTF-8."""
    marked = next((name for mark, name in _BYTE_ORDER_MARKS.items() if source.head.startswith(mark)), None)
    name = marked or codecs.lookup(stated or "utf-8").name
    return f"{name}-le" if name in ("utf-16", "utf-32") else name


def decoded(source: Source, stated: str | None) -> Iterator[bytes]:
    """The text as UTF-8, cut anywhere."""
    if (encoding := encoding_of(source, stated)) != "utf-8":
        texts = codecs.iterdecode(source.chunks(), encoding, "corpuscle.mark")
        return (text.encode(errors="surrogateescape") for text in texts)
    what = next((what for magic, what in _NOT_TEXT.items() if re.match(magic, source.head)), None)
    if (format := binary_format(source.head)) not in (None, "wet"):
        what = f"a table in the format {format}; leave out {Option('format')}, or give text here"
    elif tool := _core.model_writer(source.head):
        what = f"a {tool} model; check the order of the arguments"
    elif not (what or stated) and source.head.count(0, 0, 4096) > 1 + min(len(source.head), 4096) / 200:
        what = (
            "binary data; if it is text after all, name its encoding, "
            f"as in {Option('encoding', 'utf-16-le')}"
        )
    if what:
        raise InputError(f"{source.name} is not text but {what}")
    return source.chunks()


def read_lines(
    source: Source, file: TextFile, chunks: Iterator[bytes] | None = None, format: str = "lines"
) -> Generator[Block, None, None]:
    """The lines of `source` as they stand, or of the `chunks` that have been made of it."""
    faults, encoding = Faults(source.name, file.errors, format), encoding_of(source, file.encoding)
    for data, first_line in whole_lines(
        chunks or decoded(source, file.encoding), source, file.max_line, faults
    ):
        if (valid := _core.valid_length(data)) < len(data):
            lines = data.split(b"\n")
            bad = [index for index, line in enumerate(lines) if _core.valid_length(line) < len(line)]
            faults.add_undecodable(len(bad), first_line + data.count(b"\n", 0, valid), encoding)
            source.skipped_lines += len(bad) * (file.errors == "skip")
            for index in bad:
                lines[index] = (
                    file._skipped if file.errors == "skip" else lines[index].decode(errors="replace").encode()
                )
            data = b"\n".join(lines)
        yield Block(data, source.name, first_line, progress=source.progress)
    faults.report("skipped" if file.errors == "skip" else "replaced bad bytes in")


def first_blocks(file: TextFile, enough: Callable[[Block], object]) -> list[Block]:
    """The blocks of a file that can be read again, up to the one that is `enough`."""
    with open_source(file.file) as source, closing(read_lines(source, file)) as blocks:
        return blocks_until(blocks, enough)


def blocks_until(blocks: Iterator[Block], enough: Callable[[Block], object]) -> list[Block]:
    """Takes blocks, up to the one that is `enough`."""
    head = []
    for block in blocks:
        head.append(block)
        if enough(block):
            break
    return head


def whole_lines(
    chunks: Iterator[bytes], source: Source, max_line: int | str, faults: Faults
) -> Iterator[tuple[bytes, int]]:
    """Runs of lines with LF for their ends and no byte-order marks, and the number of each first line."""
    limit, pending, line = _size_of(max_line), b"", source.first_line
    # Until the first LF, the file may yet prove to end its lines with CR alone.
    carriage_returns = False
    chunk: bytes | None = b""
    while chunk is not None:
        chunk = next(chunks, None)
        more = chunk or b""
        if line == 1 and b"\n" not in more and (chunk is None or len(pending) + len(more) > limit):
            carriage_returns, pending, more = b"\r" in pending + more, b"", pending + more
        if carriage_returns:
            more = more.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        if chunk is None and (pending or more) and not more.endswith(b"\n"):
            more += b"\n"
        if end := more.rfind(b"\n") + 1:
            data, pending = b"".join((pending, memoryview(more)[:end])), more[end:]
            _check_lengths(data, line, max_line, faults)
            yield _tidy(data), line
            line += _core.count_lines(data)
        else:
            pending += more
        _check_lengths(pending, line, max_line, faults)


def _check_lengths(data: bytes, first_line: int, max_line: int | str, faults: Faults) -> None:
    start, limit = 0, _size_of(max_line)
    while len(data) - start > limit:
        if not (end := data.rfind(b"\n", start, start + limit + 1) + 1):
            faults.check_size(first_line + data.count(b"\n", 0, start), len(data) - start, max_line)
        start = end


def _tidy(data: bytes) -> bytes:
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n")
    if _core.has_byte_order_mark(data):
        # Files that were joined bring their marks along.
        data = data.removeprefix(codecs.BOM_UTF8).replace(b"\n" + codecs.BOM_UTF8, b"\n")
    return data
