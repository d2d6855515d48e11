"""Sentences to parse or to learn from: CoNLL-U, a sentence of words a line, or running text."""

import re
import sys
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain
from typing import TypeVar

from corpuscle import _core
from corpuscle.checks import choice
from corpuscle.errors import InputError, Option
from corpuscle.io import tables
from corpuscle.io.conllu import looks_like_conllu
from corpuscle.io.data import Data, blocks, files_of
from corpuscle.io.file import TextFile
from corpuscle.io.lines import Block, Faults, MalformedLines
from corpuscle.io.sentences import first_lines, opening, paragraphs
from corpuscle.io.span import Boundary
from corpuscle.io.token_layout import as_stated

#: The formats whose words are given.
TOKENIZED_FORMATS = ("auto", "conllu", "lines")
FORMATS = (*TOKENIZED_FORMATS, "text")

_HINTS = tables.TEXTS._replace(has_own_tabs=True)

Result = TypeVar("Result")


class _SentenceFile(TextFile):
    """A file in which a line that is skipped for its bytes spoils its sentence, and does not end it."""

    _skipped = b"\0"


def _is_conllu(lines: list[bytes], format: str, needs_trees: bool) -> bool:
    """Whether a file that starts with these lines is CoNLL-U."""
    return looks_like_conllu(lines, needs_trees) if format == "auto" else format == "conllu"


def _has_columns(lines: list[bytes]) -> bool:
    """Whether the lines look like columns, with a token and its tags on each."""
    if all(b"\t" in line for line in lines[:20]):
        return len(lines) >= 5
    rows = [line.split() for line in lines]
    has_tags = 2 * sum(row[-1].isupper() for row in rows) > len(rows)
    return len(rows) >= 20 and len(set(map(len, rows))) == 1 and 1 < len(rows[0]) <= 4 and has_tags


def boundary_of(file: TextFile, format: str) -> Boundary | None:
    """Where a file to be parsed may be cut."""
    rows = as_stated(_SentenceFile(**vars(file)), format)
    return tables.boundary_of(
        rows, _HINTS, lambda: "paragraph" if _is_conllu(first_lines(rows), format, False) else "line"
    )


def map_blocks(
    work: Callable[[Block, bool], tuple[Result, MalformedLines]],
    data: Data,
    job: _core.Job,
    format: str = "auto",
    needs_trees: bool = False,
) -> Iterator[Result]:
    """The results of `work`, which takes each block of whole sentences and whether that is CoNLL-U.

    With `needs_trees` all data must be CoNLL-U. A file's `errors` says what to do with malformed sentences.
    """
    choice("format", format, FORMATS)
    files, strings = files_of(data)
    sources: list[tuple[Data, str]] = [
        (as_stated(_SentenceFile(**vars(file)), format), file.errors) for file in files
    ]
    lines_before = files[0]._lines_before if files else 0
    for source, errors in sources or [(strings, "strict")]:
        rest = blocks(source, job, partial(tables.read_texts, hints=_HINTS))
        head, opening_lines = opening(rest, source)
        if not head:
            continue
        name = head[0].source
        is_table = head[-1].documents
        is_conllu = not is_table and _is_conllu(opening_lines, format, needs_trees)
        if needs_trees and not is_conllu:
            raise InputError(
                f"{name} is not CoNLL-U, which has a word a line in ten columns between tabs; "
                "only run and induce take plain lines"
            )
        if not is_conllu and format == "auto" and not is_table and _has_columns(opening_lines):
            raise InputError(
                f"{name} has columns, but is not CoNLL-U; "
                f"if each line is a sentence, pass {Option('format', 'lines')}, "
                f"or if a paragraph, {Option('format', 'text')}"
            )
        faults = Faults(name, errors)
        all_blocks = chain(head, rest)
        max_line = source.max_line if isinstance(source, TextFile) else sys.maxsize
        for block in paragraphs(all_blocks, max_line) if is_conllu else all_blocks:
            if not is_conllu:
                # The numbers of plain lines become the ids of sentences, so they run on through all files.
                block = block._replace(
                    data=_with_skipped_lines_blank(block.data), first_line=lines_before + 1
                )
                lines_before += _core.count_lines(block.data)
            result, malformed = work(block, is_conllu)
            faults.take(malformed)
            yield result
        faults.report("skipped", "sentence")


def _with_skipped_lines_blank(lines: bytes) -> bytes:
    return re.sub(rb"(?m)^\0$", b"", lines) if _SentenceFile._skipped in lines else lines
