"""Files of sentences to tag: a token a line in columns, CoNLL-U, or a sentence a line."""

import os
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from typing import Any

from corpuscle import _core
from corpuscle.checks import byte_size
from corpuscle.errors import InputError, Option
from corpuscle.io import tables
from corpuscle.io.ahead import read_ahead
from corpuscle.io.file import TextFile
from corpuscle.io.lines import Block, blocks_until, first_blocks
from corpuscle.io.span import Boundary
from corpuscle.io.token_layout import ColumnFile, Expected, Fields, find_layout
from corpuscle.io.token_marks import Marks
from corpuscle.io.token_tables import HINTS, Texts, TokenLists, token_blocks

#: The lines at the start of a file that its layout is worked out from.
_SAMPLE = 2000
_HEADINGS = b"word token form text lemma pos upos xpos chunk tag label ner entity".split()
_TOKEN_LINE = re.compile(rb"(?m)^(?!-DOCSTART-)[ \t]*[^#\s]")
_UP_TO_A_BLANK_LINE = re.compile(rb"(?s)(?:.*\n)?[ \t\f\r]*\n")


def column_files(data: Any) -> list[ColumnFile]:
    """The files that `data` is, if it is any."""
    items = data if isinstance(data, list | tuple) else [data]
    if not (items and all(isinstance(item, os.PathLike | TextFile | ColumnFile) for item in items)):
        return []
    return [item if isinstance(item, ColumnFile) else ColumnFile(item) for item in items]


def _has_tokens(block: Block) -> object:
    return _TOKEN_LINE.search(block.data)


def _sample(head: list[Block]) -> list[bytes]:
    # A tab at the start stays, since it follows an empty label in CRFsuite's format.
    start = re.sub(rb"\A\s*\n", b"", b"".join(block.data for block in head)).split(b"\n", _SAMPLE)[:_SAMPLE]
    lines = [line for line in start if line.strip() and not line.startswith(b"-DOCSTART-")]
    return [line for line in lines if not re.match(rb"# .*[\d=]", line)] or lines


def first_lines(file: TextFile) -> list[bytes]:
    """The lines that show the form of a file that can be read again."""
    return _sample(first_blocks(file, _has_tokens))


def opening(rest: Iterator[Block], file: object) -> tuple[list[Block], list[bytes]]:
    """Takes the first blocks of `file`. Also gives the lines that show its form."""
    head = blocks_until(rest, _has_tokens)
    whole = file._whole if isinstance(file, TextFile) else None
    return head, first_lines(whole) if whole else _sample(head)


def boundary_of(file: ColumnFile, expected: Expected, labelled: bool = False) -> Boundary | None:
    """Where a file to be tagged may be cut."""

    def of_plain_lines() -> Boundary:
        lines = first_lines(file.text_file)
        is_lines = lines and find_layout(file, lines, labelled, expected).format == "lines"
        return "line" if is_lines else "paragraph"

    return tables.boundary_of(file.text_file, HINTS, of_plain_lines)


def read_sentences(
    file: ColumnFile, job: _core.Job, labelled: bool, expected: Expected | None
) -> Iterator[tuple[Block, Fields]]:
    """Blocks of whole sentences, with their layout. Unless something is `expected`, they are `labelled`."""
    text_file = file.text_file
    inputs = file.columns if isinstance(file.columns, str | int | None) else ",".join(map(str, file.columns))
    rest = read_ahead(token_blocks(text_file, job, inputs, file.label_column, labelled))
    head, lines = opening(rest, text_file)
    if head and isinstance(head[-1], Texts) and head[-1].annotated is not None:
        yield from ((block, Fields("spans", 1, [0], None)) for block in chain(head, rest) if block.documents)
        return
    if head and (head[-1].documents or isinstance(head[-1], TokenLists)):
        # The table has given only the columns that were chosen.
        file = replace(
            file, format="lines" if head[-1].documents else "columns", columns=None, label_column=None
        )
        lines = _sample(head)
    elif (
        lines
        and file.format not in ("lines", "text", "crfsuite")
        and text_file.header is None
        and _has_header(lines, labelled, text_file.name)
    ):
        head, lines = [block.from_line(2) for block in head], lines[1:]
    if lines:
        fields = find_layout(file, lines, labelled, expected)
    elif expected and not labelled:
        format = (
            "lines" if file.format in ("lines", "text") else "columns" if expected.columns else "crfsuite"
        )
        fields = Fields(format, max(expected.columns, 1), [*range(expected.columns)], None)
    else:
        return
    # A model that is applied has settled what its labels are.
    marks = Marks(fields, are_open=file.literal_labels is None and not (expected and expected.labels))
    blocks = chain(head, rest)
    for block in blocks if fields.format == "lines" else paragraphs(blocks, text_file.max_line):
        yield block, marks.settle(block.data) if fields.format == "columns" else fields


def _has_header(lines: list[bytes], labelled: bool, name: str) -> bool:
    """Fails if the first line could be a header in other words, or a token."""
    first, *labels = (line.split()[-1] for line in lines)
    cells = lines[0].lower().split()
    if len(cells) > 1 and all(cell in _HEADINGS for cell in cells):
        return True
    if len(cells) > 2 and re.match(rb"sent\w*(_id|_idx| ?#)\s", lines[0].lower()):
        raise InputError(
            f"{name} numbers its sentences; put a blank line after each instead, and drop that column"
        )
    is_unlike = (
        first != first.upper() and len(labels) >= 20 and all(label == label.upper() for label in labels)
    )
    if labelled and is_unlike and len(cells) > 1 and not cells[0].startswith(b"#"):
        raise InputError(
            f"{name}, line 1: this could be a header or a token; "
            f"pass {Option('header', True)} or {Option('header', False)}"
        )
    return False


def paragraphs(parts: Iterator[Block], max_line: int | str) -> Iterator[Block]:
    """The same lines, in blocks that end with a blank line or the file. A sentence has a line's limit."""
    pending: list[Block] = []
    limit = byte_size("max_line", max_line)

    def joined(last: bytes) -> Block:
        return pending[0]._replace(data=b"".join([*(part.data for part in pending[:-1]), last]))

    for block in parts:
        pending.append(block)
        if complete := _UP_TO_A_BLANK_LINE.match(block.data):
            yield joined(complete[0])
            pending = [
                block._replace(
                    data=block.data[complete.end() :],
                    first_line=block.first_line + _core.count_lines(complete[0]),
                )
            ]
        if sum(len(part.data) for part in pending) > limit:
            raise InputError(
                f"{block.source}, line {pending[0].first_line}: the sentence is longer than the limit of "
                f"{max_line} bytes; put a blank line after each sentence, or raise {Option('max_line')}"
            )
    if any(block.data for block in pending):
        yield joined(pending[-1].data)
