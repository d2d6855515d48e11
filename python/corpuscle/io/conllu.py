"""Telling CoNLL-U from plain lines, and reading its tokens as such lines."""

import re
from collections.abc import Iterator
from itertools import chain

from corpuscle import _core
from corpuscle.io.file import TextFile
from corpuscle.io.lines import Block, Faults
from corpuscle.io.sentences import opening, paragraphs
from corpuscle.io.tables import read_texts

#: A row of CoNLL-U: an id and then several tabs; or an id and spaces, with some columns that are empty.
_ROW = re.compile(rb"\d+([-.]\d+)?((\t[^\t]*){3}|(?=.* _ .*_)( +\S+){7})")


def looks_like_conllu(lines: list[bytes], if_only_comments: bool = False) -> bool:
    """Whether a file that starts with these lines is CoNLL-U."""
    rows = [line for line in lines if not line.startswith(b"#")][:20]
    return 2 * sum(bool(_ROW.match(line)) for line in rows) > len(rows) if rows else if_only_comments


def read_tokenized(file: TextFile, job: _core.Job) -> Iterator[Block]:
    """`read_texts`, but CoNLL-U gives a line for each sentence, with spaces between its tokens."""
    rest = read_texts(file, job)
    head, lines = opening(rest, file)
    if file.format != "auto" or not head or head[-1].documents or not looks_like_conllu(lines):
        yield from chain(head, rest)
        return
    faults = Faults(file.name, file.errors)
    for block in paragraphs(chain(head, rest), file.max_line):
        sentences, malformed = _core.conllu_as_lines(block)
        faults.take(malformed)
        yield block._replace(data=sentences.encode())
    faults.report("skipped", "sentence")
