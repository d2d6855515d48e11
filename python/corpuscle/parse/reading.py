"""Sentences to parse or to learn from: CoNLL-U, or a sentence of words a line."""

import re
import sys
from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain
from typing import TypeVar

from corpuscle import _core
from corpuscle.checks import choice
from corpuscle.errors import InputError
from corpuscle.io import tables
from corpuscle.io.data import Data, blocks, files_of
from corpuscle.io.file import TextFile
from corpuscle.io.lines import Block, Faults, Told
from corpuscle.io.sentences import first_lines, opening, paragraphs
from corpuscle.io.span import Boundary
from corpuscle.io.token_layout import as_stated

FORMATS = ("auto", "conllu", "lines")

_HINTS = tables.TEXTS._replace(has_own_tabs=True)

Result = TypeVar("Result")
# An id, and then several tabs; or spaces, with columns that are empty.
_ROW = re.compile(rb"\d+([-.]\d+)?((\t[^\t]*){3}|(?=.* _ .*_)( +\S+){7})")


class _Rows(TextFile):
    """A line that is skipped for its bytes must spoil its sentence, and not end it."""

    _skipped = b"\0"


def _is_conllu(lines: list[bytes], format: str, trees: bool) -> bool:
    rows = [line for line in lines if not line.startswith(b"#")][:20]
    looks = 2 * sum(bool(_ROW.match(line)) for line in rows) > len(rows) or (trees and not rows)
    return looks if format == "auto" else format == "conllu"


def _has_columns(lines: list[bytes]) -> bool:
    """Whether the lines are as a token a line with its tags would be."""
    if all(b"\t" in line for line in lines[:20]):
        return len(lines) >= 5
    rows = [line.split() for line in lines]
    has_tags = 2 * sum(row[-1].isupper() for row in rows) > len(rows)
    return len(rows) >= 20 and len(set(map(len, rows))) == 1 and 1 < len(rows[0]) <= 4 and has_tags


def boundary_of(file: TextFile, format: str) -> Boundary | None:
    """Where a file to be parsed may be cut."""
    rows = as_stated(_Rows(**vars(file)), format)
    return tables.boundary_of(
        rows, _HINTS, lambda: "paragraph" if _is_conllu(first_lines(rows), format, False) else "line"
    )


def each_block(
    data: Data, format: str, trees: bool, job: _core.Job, work: Callable[[Block, bool], tuple[Result, Told]]
) -> Iterator[Result]:
    """The results of `work` on each block of whole sentences and whether it is CoNLL-U, as `trees` must be.

    Malformed sentences are treated as their file's `errors` says.
    """
    choice("format", format, FORMATS)
    files, strings = files_of(data)
    sources: list[tuple[Data, str]] = [
        (as_stated(_Rows(**vars(file)), format), file.errors) for file in files
    ]
    lines = files[0]._lines_before if files else 0
    for source, errors in sources or [(strings, "strict")]:
        rest = blocks(source, job, partial(tables.read_texts, hints=_HINTS))
        head, start = opening(rest, source)
        if not head:
            continue
        conllu = not head[-1].documents and _is_conllu(start, format, trees)
        if trees and not conllu:
            raise InputError(
                f"{head[0].source} is not CoNLL-U, which has a word a line in ten columns between tabs; "
                "only run and induce take plain lines"
            )
        if not conllu and format == "auto" and not head[-1].documents and _has_columns(start):
            raise InputError(
                f"{head[0].source} has columns, but is not CoNLL-U; "
                "if each line is a sentence, pass --format lines"
            )
        faults, whole = Faults(head[0].source, errors), chain(head, rest)
        max_line = source.max_line if isinstance(source, TextFile) else sys.maxsize
        for block in paragraphs(whole, max_line) if conllu else whole:
            if not conllu:
                # Their numbers become ids, so they run on through all files.
                blank = re.sub(rb"(?m)^\0$", b"", block.data) if _Rows._skipped in block.data else block.data
                block = block._replace(data=blank, first_line=lines + 1)
                lines += _core.count_lines(blank)
            result, told = work(block, conllu)
            faults.take(told)
            yield result
        faults.report("skipped", "sentence")
