"""Sentences to parse or to learn from: CoNLL-U, or a sentence of words a line."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain
from typing import TypeVar

from corpuscle import _core
from corpuscle.errors import InputError
from corpuscle.io.data import Data, blocks, files_of
from corpuscle.io.lines import Block, Faults, Told
from corpuscle.io.sentences import TOKEN_LINE, paragraphs
from corpuscle.options import choice

FORMATS = ("auto", "conllu", "lines")

Result = TypeVar("Result")
_ROW = re.compile(rb"\d+([-.]\d+)?(\t|( +\S+){5} +(\d+|_)( +\S+){3}\s*$)")


def each_block(
    data: Data, format: str, trees: bool, job: _core.Job, work: Callable[[Block, bool], tuple[Result, Told]]
) -> Iterator[Result]:
    """The results of `work` on each block of whole sentences and whether it is CoNLL-U, as `trees` must be.

    Malformed sentences are treated as their file's `errors` says.
    """
    choice("format", format, FORMATS)
    files, strings = files_of(data)
    sources: list[tuple[Data, str]] = [(replace(file, format="lines"), file.errors) for file in files]
    for source, errors in sources or [(strings, "strict")]:
        rest, head = blocks(source, job), []
        for block in rest:
            head.append(block)
            if TOKEN_LINE.search(block.data):
                break
        if not head:
            continue
        start = b"".join(block.data for block in head).lstrip().split(b"\n", 2000)[:2000]
        rows = [line for line in start if line.strip() and not line.startswith(b"#")][:20]
        looks = 2 * sum(bool(_ROW.match(line)) for line in rows) > len(rows) or (trees and not rows)
        conllu = looks if format == "auto" else format == "conllu"
        if trees and not conllu:
            raise InputError(
                f"{head[0].source} is not CoNLL-U, which has a word a line in ten columns between tabs; "
                "to learn from text without trees, use induce"
            )
        faults, whole = Faults(head[0].source, errors), chain(head, rest)
        for block in paragraphs(whole) if conllu else whole:
            result, told = work(block, conllu)
            faults.take(told)
            yield result
        faults.report("skipped", "sentence")
