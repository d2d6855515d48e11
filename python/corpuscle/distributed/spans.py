"""Where in a plain file its lines and its boundaries are."""

import re
from codecs import BOM_UTF8
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import BinaryIO

from corpuscle import _core
from corpuscle.errors import collecting_warnings, file_error
from corpuscle.io import Source, TextFile, open_source
from corpuscle.io.lines import Faults, binary_format, decoded, encoding_of, whole_lines
from corpuscle.io.readers.json_records import needs_rewriting
from corpuscle.io.span import Boundary, Span
from corpuscle.io.tables import read_rows, read_texts
from corpuscle.jobs import running

# Encodings that keep no state, and in which the byte of LF is nothing else.
_CUTTABLE = re.compile(
    r"UTF-8|ASCII|CP12\d\d|ISO8859-\d+|KOI8-.|GB(K|2312|18030)|BIG5|CP9(32|49|50)|SHIFT_JIS|EUC_.."
)
# The id of a line of an N-best list, before its rank or in the format of Moses.
_HYPOTHESIS = re.compile(rb"(?m)^([^\t\n]+?)(?:\t *\d|\|\|\|)")


def is_plain(file: TextFile) -> bool:
    """Whether a line of `file` can be read without those before, or else no copy would make that so."""
    with open_source(file.file) as source:
        return not source.compression and (
            not _is_made_of_lines(source)
            or (
                bool(_CUTTABLE.fullmatch(encoding_of(source, file.encoding).upper()))
                and (b"\n" in source.head or b"\r" not in source.head)
            )
        )


def _is_made_of_lines(source: Source) -> bool:
    return not (
        binary_format(source.head) or needs_rewriting(source.head[:4096].removeprefix(BOM_UTF8), source.name)
    )


def plain_contents(source: Source, file: TextFile) -> tuple[Iterator[bytes], str | None]:
    """A copy's contents and encoding. Lines are in UTF-8 with LF, with their bad bytes still bad."""
    if not _is_made_of_lines(source):
        return source.chunks(), file.encoding
    lines = whole_lines(
        decoded(source, file.encoding), source, file.max_line, Faults(source.name, file.errors)
    )
    return (data for data, _ in lines), "utf-8"


def split(span: Span, boundary: Boundary, size: int, max_line: int) -> list[Span]:
    """Parts of a little over `size` bytes. There is no cut after a line that is longer than `max_line`."""
    cuts = [0]
    try:
        with open(span, "rb") as stream:  # noqa: PTH123
            while cuts[-1] + size < span.size:
                stream.seek(cuts[-1] + size - 1)
                if (cut := _next_boundary(stream, boundary, max_line) or span.size) >= span.size:
                    break
                cuts.append(cut)
    except OSError as error:
        raise file_error(span.name, "read", error) from None
    return [replace(span, start=start, end=end) for start, end in pairwise([*cuts, span.size])]


def _next_boundary(stream: BinaryIO, boundary: Boundary, max_line: int) -> int | None:
    lines, utterance_ids = _lines(stream, max_line), set()
    if next(lines, None) and boundary in ("line", "row"):
        return stream.tell()
    for line in lines:
        if boundary == "paragraph" and not line.strip(b" \t\f\r\n"):
            return stream.tell()
        if boundary == "utterance" and (hypothesis := _HYPOTHESIS.match(line)):
            utterance_ids.add(hypothesis[1].strip())
            if len(utterance_ids) > 1:
                return stream.tell() - len(line)
    return None


def _lines(stream: BinaryIO, max_line: int) -> Iterator[bytes]:
    while (line := stream.readline(max_line + 2)).endswith(b"\n"):
        yield line


def count_lines(span: Span) -> int:
    """The number of lines in a part of a plain file."""
    lines, chunk = 0, b"\n"
    with open_source(span) as source:
        for chunk in source.chunks():
            lines += chunk.count(b"\n")
    return lines + (not chunk.endswith(b"\n"))


def count_records(file: TextFile) -> int:
    """The number of records in any file. Its warnings are left to the run itself."""
    with running() as job, collecting_warnings():
        return sum(_core.count_lines(block.data) for block in read_texts(file, job))


def utterances(file: TextFile) -> list[bytes]:
    """The ids in a file of N-best lists. Its warnings are left to the run itself."""
    with running() as job, collecting_warnings():
        ids = {
            utterance_id: None
            for block in read_rows(file, job)
            for utterance_id in _HYPOTHESIS.findall(block.data)
        }
    return [utterance_id.strip() for utterance_id in ids]


def offset(span: Span, lines: int) -> int:
    """Where in its file the span's first so many lines end."""
    position = span.start
    with open_source(span) as source:
        for chunk in source.chunks():
            if (chunk_lines := chunk.count(b"\n")) >= lines:
                return position + _core.line_end(chunk, lines)
            position, lines = position + len(chunk), lines - chunk_lines
    return position
