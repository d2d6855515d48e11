"""The text of wikitext and HTML, whose markup shows some boundaries of words (Yang and Vozila 2014)."""

import re
from collections.abc import Iterator
from itertools import groupby

from corpuscle import _core
from corpuscle.errors import warn
from corpuscle.io import Block, Data, blocks
from corpuscle.jobs import running

_CHARACTER_REFERENCE = re.compile(r"&#?\w{1,32};", re.ASCII)


def strip_markup(data: Data) -> list[str]:
    """The text of wikitext or HTML, with a space at each boundary that its markup shows."""
    with running() as job:
        lines = (line for block in blocks_without_markup(data, job) for line in block.data.split(b"\n"))
        return [b" ".join(parts).decode() for line in lines if (parts := line.split())]


def blocks_without_markup(data: Data, job: _core.Job) -> Iterator[Block]:
    """One block for each file, since a template may go on over many lines."""
    for source, file_blocks in groupby(blocks(data, job), lambda block: block.source):
        markup = Block(b"".join(block.data for block in file_blocks), source)
        text, (skipped, first_fault) = _core.strip_markup(job, markup)
        if first_fault:
            line, cause = first_fault
            warn(f"{source}: skipped {skipped:,} line(s); the first is line {line}: {cause}")
        yield Block(_CHARACTER_REFERENCE.sub(_unescaped, text).encode(), source)


def _unescaped(reference: re.Match[str]) -> str:
    """The character that a reference stands for. Any white space becomes a plain space."""
    import html

    return html.unescape(reference[0]).strip() or " "
