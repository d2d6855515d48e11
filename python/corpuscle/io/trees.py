"""Sentences to parse or to learn from: CoNLL-U, or a sentence of words a line."""

import re
import sys
from collections.abc import Callable, Iterator
from itertools import chain
from typing import TypeVar

from corpuscle import _core
from corpuscle.errors import InputError, warn
from corpuscle.io.data import Data, blocks, files_of
from corpuscle.io.lines import Block, Faults, TextFile, Told
from corpuscle.io.sentences import first_lines, opening, paragraphs
from corpuscle.io.span import Boundary
from corpuscle.options import choice

FORMATS = ("auto", "conllu", "lines")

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
    """Whether several lines all have the same few fields, as a token a line with its tags would."""
    widths = [len(line.split()) for line in lines[:20]]
    tabbed = all(b"\t" in line for line in lines[:20])
    return len(widths) >= (5 if tabbed else 20) and (tabbed or min(widths) == max(widths) <= 4)


def boundary_of(file: TextFile, format: str) -> Boundary:
    """Where a file to be parsed may be cut."""
    return "paragraph" if _is_conllu(first_lines(_Rows(**vars(file))), format, False) else "line"


def each_block(
    data: Data, format: str, trees: bool, job: _core.Job, work: Callable[[Block, bool], tuple[Result, Told]]
) -> Iterator[Result]:
    """The results of `work` on each block of whole sentences and whether it is CoNLL-U, as `trees` must be.

    Malformed sentences are treated as their file's `errors` says.
    """
    choice("format", format, FORMATS)
    files, strings = files_of(data)
    sources: list[tuple[Data, str]] = [
        (_Rows(**vars(file) | {"format": "lines"}), file.errors) for file in files
    ]
    lines = files[0]._lines_before if files else 0
    for source, errors in sources or [(strings, "strict")]:
        rest = blocks(source, job)
        head, start = opening(rest, source)
        if not head:
            continue
        conllu = _is_conllu(start, format, trees)
        if trees and not conllu:
            raise InputError(
                f"{head[0].source} is not CoNLL-U, which has a word a line in ten columns between tabs; "
                "only run and induce take plain lines"
            )
        if not conllu and format == "auto" and _has_columns(start):
            warn(
                f"{head[0].source} has columns, but is not CoNLL-U, so each line is parsed as a sentence; "
                "if that is right, pass --format lines"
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
