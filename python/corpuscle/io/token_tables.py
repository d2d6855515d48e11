"""Sentences in tables: a text for each, or lists of its tokens and their labels."""

import ast
import json
import re
from collections.abc import Generator

from corpuscle import _core
from corpuscle.errors import InputError, Option
from corpuscle.io.columns import Columns
from corpuscle.io.file import TextFile
from corpuscle.io.lines import Block, Faults
from corpuscle.io.readers.base import Hints, Layout
from corpuscle.io.tables import choose_text, read_file

HINTS = Hints(has_own_tabs=True, names=("tokens",))
_LIST = re.compile(r"""\[\s*(['"\d]|\]$)""")
_ITEM = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"|[^\s,\[\]]+"""


class TokenLists(Block):
    """Made from lists, with the chosen columns alone."""


def token_blocks(
    file: TextFile, job: _core.Job, inputs: str | int | None, label: str | int | None, labelled: bool
) -> Generator[Block, None, None]:
    """The plain lines; or a line for each text; or for lists, a token a line with its label last."""

    def choose(columns: Columns) -> Layout:
        lists = [column for column in columns.free() if columns.most(column, _LIST.match)]
        tokens = (
            columns.take(inputs or file.field)
            or columns.named(["tokens", "words"])[:1]
            or lists[:1] * labelled
        )
        if labelled and label and tokens and columns.most(tokens[0], re.compile(r"[^\[]\S* ").match):
            lists += tokens
        if not (tokens and set(tokens) <= set(lists)):
            if labelled:
                raise InputError(
                    f"{file.name} needs a list of tokens and a list of labels for each sentence, "
                    f"in the columns that {Option('field')} and {Option('label_column')} name"
                )
            return choose_text(columns)._replace(needs_strings=True)
        others = columns.take(label) or [column for column in lists if column not in tokens]
        labels = [columns.one(others, "label", Option("label_column"))] if labelled else []
        return columns.layout(tokens, labels, needs_strings=False)

    faults = None
    for part in read_file(file, job, HINTS, choose):
        if isinstance(part, Block):
            yield part
        elif part.layout.needs_strings:
            yield part.block(part.texts())
        else:
            faults, sentences = faults or Faults(file.name, file.errors, part.reader.format), []
            for line, *cells in zip(part.lines, *part.columns, strict=True):
                try:
                    tokens = zip(*(_items(cell) for cell in cells), strict=True)
                    sentences.append("".join("\t".join(map(_cell, token)) + "\n" for token in tokens) + "\n")
                except (ValueError, TypeError, SyntaxError):
                    faults.take((1, (line, "the lists must be equally long, with no blank or null in them")))
            yield TokenLists("".join(sentences).encode(errors="replace"), file.name, progress=part.progress)
    if faults:
        faults.report("skipped", "sentence")


def _items(cell: str) -> list[object]:
    """The items of a list as JSON, Python or NumPy writes it, or between spaces."""
    if not _LIST.match(cell):
        return list(cell.split())
    try:
        return list(json.loads(cell))
    except ValueError:
        return [ast.literal_eval(item) for item in re.findall(_ITEM, cell)]


def _cell(value: object) -> str:
    if value is None or not str(value).strip():
        raise ValueError
    return " ".join(str(value).split())
