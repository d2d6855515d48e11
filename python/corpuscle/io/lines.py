"""A text file as blocks of whole, valid lines."""

import codecs
import io
import json
import os
import re
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from dataclasses import KW_ONLY, dataclass, replace
from pathlib import Path
from typing import BinaryIO, ClassVar, NamedTuple

from corpuscle import _core
from corpuscle.errors import InputError, OptionError, warn
from corpuscle.io.encoding import Transcoder, codec_name
from corpuscle.io.source import Source, open_source
from corpuscle.io.span import Span
from corpuscle.jobs import AnyPath
from corpuscle.options import byte_size, choice

ERRORS = ("strict", "replace", "skip")
FORMATS = ("auto", "lines", "jsonl")
#: How many lines are malformed, and the number and the fault of the first.
Told = tuple[int, tuple[int, str] | None]


@dataclass(frozen=True)
class TextFile:
    """A file, and how to read it. A plain `Path` is read with these defaults.

    Args:
        file: A path, or a stream that is open in binary mode.
        encoding: Its encoding. By default that is detected.
        errors: For bytes that cannot be decoded: `strict` stops, `replace` puts U+FFFD there, and
            `skip` reads the line as blank. The last two also read a faulty JSON record as blank.
        format: `lines`, `jsonl`, or `auto`, which is `jsonl` if the first line is a JSON object or
            `field` is given.
        field: The field of each JSON record that holds its text; by default `text`. `a.b` reaches
            into a nested object.
        max_line: The size from which a line is refused.
    """

    file: AnyPath | BinaryIO
    _: KW_ONLY
    encoding: str | None = None
    errors: str = "strict"
    format: str = "auto"
    field: str | None = None
    max_line: int | str = "16M"
    #: What a skipped line is read as.
    _skipped: ClassVar[bytes] = b""

    def __post_init__(self) -> None:
        if isinstance(self.file, io.TextIOBase) or not (
            isinstance(self.file, str | os.PathLike) or hasattr(self.file, "read")
        ):
            raise OptionError(f"a file is a path or a stream in binary mode, not {type(self.file).__name__}")
        choice("errors", self.errors, ERRORS)
        choice("format", self.format, FORMATS)
        byte_size("max_line", self.max_line)
        if self.encoding is not None:
            codec_name(self.encoding)
        if self.format == "lines" and self.field is not None:
            raise OptionError("plain lines have no field; leave out the field or the format")

    def size(self) -> int | None:
        """The size of a regular file, which can be read again. `None` for anything else."""
        if isinstance(self.file, Span):
            return self.file.length
        path = Path(self.file) if isinstance(self.file, str | os.PathLike) else None
        return path.stat().st_size if path and os.path.isfile(path) else None

    @property
    def _whole(self) -> "TextFile | None":
        """The file that this is a part of, whose start tells its form."""
        cut = self.file
        return replace(self, file=cut.whole()) if isinstance(cut, Span) and cut.end is not None else None

    @property
    def _lines_before(self) -> int:
        """Those of the input that other workers read."""
        return self.file.before if isinstance(self.file, Span) else 0


class Block(NamedTuple):
    """Whole lines in UTF-8, each ending in LF."""

    data: bytes
    source: str = "the text"
    first_line: int = 1
    #: The JSON records, line for line, if `data` holds their texts.
    records: bytes | None = None
    #: The bytes of the file that have been read, and its size if that is known.
    progress: tuple[int, int] = (0, 0)

    @property
    def documents(self) -> bool:
        """Whether each line is a document, with CR between its sentences."""
        return self.records is not None

    def lines(self) -> list[str]:
        """The lines, without their ends."""
        return self.data.decode().split("\n")[:-1]


class Faults:
    """Counts the lines that `errors` lets pass."""

    def __init__(self, name: str, errors: str) -> None:
        self._name, self._errors = name, errors
        self._count, self._first = 0, ""

    def add(self, count: int, line: int, cause: str, advice: str) -> None:
        if self._errors == "strict":
            raise InputError(f"{self._name}, line {line}: {cause}{advice}")
        self._count += count
        self._first = self._first or f"line {line}: {cause}"

    def take(self, told: Told) -> None:
        """Adds the malformed lines that the core has left out."""
        if first := told[1]:
            self.add(told[0], *first, "; mend it, or pass --errors skip")

    def report(self, action: str, unit: str = "line") -> None:
        if self._count:
            warn(f"{self._name}: {action} {self._count:,} {unit}(s); the first is {self._first}")


def read_lines(source: Source, file: TextFile, fallback: bool = False) -> Generator[Block, None, None]:
    """The lines of `source` as they stand, whatever the format. For `fallback`, see `Transcoder`."""
    text, faults = Transcoder(source, file.encoding, fallback), Faults(source.name, file.errors)
    for data, first_line in whole_lines(text.chunks(), source, file.max_line):
        if (valid := _core.valid_length(data)) < len(data):
            lines = data.split(b"\n")
            bad = [index for index, line in enumerate(lines) if _core.valid_length(line) < len(line)]
            advice = "; name the encoding with --encoding, or pass --errors replace or --errors skip"
            faults.add(
                len(bad), first_line + data.count(b"\n", 0, valid), f"not valid {text.encoding}", advice
            )
            for index in bad:
                lines[index] = (
                    file._skipped if file.errors == "skip" else lines[index].decode(errors="replace").encode()
                )
            data = b"\n".join(lines)
        yield Block(data, source.name, first_line, progress=(source.position, source.size))
    faults.report("skipped" if file.errors == "skip" else "replaced bad bytes in")


def first_blocks(file: TextFile, enough: Callable[[Block], object]) -> list[Block]:
    """Those of a file that can be read again, up to the one that is `enough`."""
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


def read_texts(source: Source, file: TextFile, job: _core.Job) -> Iterator[Block]:
    """The lines of `source`, or for JSON Lines the text of each record."""
    jsonl = True if file.field is not None else {"lines": False, "jsonl": True}.get(file.format)
    faults = Faults(source.name, file.errors)
    if jsonl is None and (whole := file._whole):
        jsonl = _is_jsonl(first_blocks(whole, lambda block: not block.data.isspace())[-1])
    for block in read_lines(source, file):
        jsonl = _is_jsonl(block) if jsonl is None else jsonl
        if not jsonl:
            yield block
            continue
        data, count, first = _core.extract_field(job, block, "text" if file.field is None else file.field)
        if first:
            faults.add(
                count, *first, " (--errors skip passes over such lines; --format lines reads plain text)"
            )
        yield block._replace(data=data, records=block.data)
    faults.report("skipped")


def _is_jsonl(block: Block) -> bool | None:
    """What the first lines of a file show, unless they are blank."""
    if not (start := block.data.lstrip()):
        return None
    jsonl = is_json_object(start[: start.index(b"\n")])
    if not jsonl and is_other_json(start):
        warn(
            f"{block.source} looks like JSON but not like one object on every line, so it is read "
            "as plain text; convert it to JSON Lines, or pass --format lines"
        )
    if re.match(rb"(?:#.*\n|\n)*\\data\\\nngram", start[:4096]):
        raise InputError(
            f"{block.source} is an ARPA model, not text; check the arguments, or pass --format lines"
        )
    return jsonl


def is_json_object(line: bytes) -> bool:
    """Whether `line` is a JSON record, or was meant to be one."""
    try:
        return line.startswith(b"{") and bool(json.loads(line))
    except (ValueError, RecursionError):
        return line.startswith(b'{"') and b'":' in line


def is_other_json(start: bytes) -> bool:
    """Whether a file starts as an array of objects, an object over many lines, or records under a note."""
    return bool(re.match(rb'(?:.*\n){0,3}[\[\s]*\{\s*"[^"]*"\s*:', start[:4096]))


def whole_lines(chunks: Iterator[bytes], source: Source, max_line: int | str) -> Iterator[tuple[bytes, int]]:
    """Runs of lines with LF for their ends and no byte-order marks, and the number of each first line."""
    limit, pending, name, line = byte_size("max_line", max_line), b"", source.name, source.first_line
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
            _check_lengths(data, limit, name, line, max_line)
            yield _tidy(data), line
            line += _core.count_lines(data)
        else:
            pending += more
        _check_lengths(pending, limit, name, line, max_line)


def _check_lengths(data: bytes, limit: int, name: str, first_line: int, max_line: int | str) -> None:
    start = 0
    while len(data) - start > limit:
        if not (end := data.rfind(b"\n", start, start + limit + 1) + 1):
            line = first_line + data.count(b"\n", 0, start)
            raise InputError(
                f"{name}, line {line}: longer than the limit of {max_line} bytes; "
                "put each sentence on a line of its own, or raise --max-line"
            )
        start = end


def _tidy(data: bytes) -> bytes:
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n")
    if _core.has_mark(data):
        # Files that were joined bring their marks along.
        data = data.removeprefix(codecs.BOM_UTF8).replace(b"\n" + codecs.BOM_UTF8, b"\n")
    return data
