"""Where in a plain file its lines and its boundaries are."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import BinaryIO, NamedTuple

from corpuscle import _core
from corpuscle.errors import collecting_warnings, file_error
from corpuscle.io import TextFile, open_source, read_lines
from corpuscle.io.encoding import Transcoder
from corpuscle.io.guess import is_mostly_utf8
from corpuscle.io.span import Boundary, Span

# Encodings that keep no state, and in which the byte of LF is nothing else.
_CUTTABLE = re.compile(
    r"UTF-8|ASCII|CP12\d\d|ISO8859-\d+|KOI8-.|GB(K|2312|18030)|BIG5|CP9(32|49|50)|SHIFT_JIS|EUC_.."
)
# The id of a line of an N-best list, before its rank or in the format of Moses.
_HYPOTHESIS = re.compile(rb"(?m)^([^\t\n]+?)(?:\t *\d|\|\|\|)")


class Survey(NamedTuple):
    lines: int
    #: Whether the first text that is not ASCII is UTF-8, if there is any.
    utf8: bool | None = None


def is_plain(file: TextFile) -> bool:
    """Whether its start shows that a line of it can be read without those before."""
    with open_source(file.file) as source:
        return (
            not source.compression
            and bool(_CUTTABLE.fullmatch(Transcoder(source, file.encoding).encoding))
            and (b"\n" in source.head or b"\r" not in source.head)
        )


def split(span: Span, boundary: Boundary, size: int, longest: int) -> list[Span]:
    """Parts of a little over `size` bytes. There is no cut after a line that is longer than `longest`."""
    cuts = [0]
    try:
        with open(span, "rb") as stream:  # noqa: PTH123
            while cuts[-1] + size < span.size:
                stream.seek(cuts[-1] + size - 1)
                if (cut := _next_boundary(stream, boundary, longest) or span.size) >= span.size:
                    break
                cuts.append(cut)
    except OSError as error:
        raise file_error(span.name, "read", error) from None
    return [replace(span, start=start, end=end) for start, end in pairwise([*cuts, span.size])]


def _next_boundary(stream: BinaryIO, boundary: Boundary, longest: int) -> int | None:
    lines, keys = _lines(stream, longest), set()
    if next(lines, None) and boundary == "line":
        return stream.tell()
    for line in lines:
        if boundary == "paragraph" and not line.strip(b" \t\f\r\n"):
            return stream.tell()
        if boundary == "utterance" and (found := _HYPOTHESIS.match(line)):
            keys.add(found[1].strip())
            if len(keys) > 1:
                return stream.tell() - len(line)
    return None


def _lines(stream: BinaryIO, longest: int) -> Iterator[bytes]:
    while (line := stream.readline(longest + 2)).endswith(b"\n"):
        yield line


def survey(span: Span) -> Survey:
    """Of a part of a plain file."""
    lines, utf8, chunk = 0, None, b"\n"
    with open_source(span) as source:
        for chunk in source.chunks():
            lines += chunk.count(b"\n")
            if utf8 is None and not chunk.isascii():
                utf8 = _core.valid_length(chunk) == len(chunk) or is_mostly_utf8(chunk)
    return Survey(lines + (not chunk.endswith(b"\n")), utf8)


def survey_whole(file: TextFile) -> Survey:
    """Of any file."""
    with open_source(file.file) as source:
        return Survey(sum(_core.count_lines(block.data) for block in read_lines(source, file)))


def utterances(file: TextFile) -> list[bytes]:
    """The ids in a file of N-best lists. Its warnings are left to the run itself."""
    with open_source(file.file) as source, collecting_warnings():
        found = {own: None for block in read_lines(source, file) for own in _HYPOTHESIS.findall(block.data)}
    return [own.strip() for own in found]


def offset(span: Span, lines: int) -> int:
    """Where in its file the span's first so many lines end."""
    at = span.start
    with open_source(span) as source:
        for chunk in source.chunks():
            if (found := chunk.count(b"\n")) >= lines:
                return at + _core.line_end(chunk, lines)
            at, lines = at + len(chunk), lines - found
    return at
