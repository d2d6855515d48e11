"""Sentences in tables: a text for each, with or without spans; or lists of its tokens and their labels."""

import ast
import json
import re
from collections.abc import Generator

from corpuscle import _core
from corpuscle.errors import InputError, Option
from corpuscle.io.annotations import SPAN_FIELDS, AnnotatedText, BadSpanError, annotated_text, has_spans
from corpuscle.io.columns import Columns
from corpuscle.io.file import TextFile
from corpuscle.io.lines import Block, Faults
from corpuscle.io.readers.base import Cells, Hints, Layout
from corpuscle.io.tables import choose_text, read_file

HINTS = Hints(has_own_tabs=True, names=("tokens",))
_LIST = re.compile(r"""\[\s*(['"\d]|\]$)""")
_ITEM = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"|[^\s,\[\]]+"""


class TokenLists(Block):
    """Made from lists, with the chosen columns alone."""


class Texts(Block):
    """The texts of records. The lines of its data have lost their carriage returns."""

    #: The texts as they are.
    strings: _core.Strings
    #: The well-formed records, if spans were read.
    annotated: list[AnnotatedText] | None = None


def _span_layout(columns: Columns, text: str | int | None, label: str | int | None) -> Layout | None:
    """The columns of a text and its spans, unless the table lacks those or has lists of labels too."""
    taken = list(columns.taken)
    spans = [
        column
        for column in columns.take(label) or columns.named(SPAN_FIELDS)
        if any(map(has_spans, columns.values(column))) or column in columns.named(["spans"])
    ]
    lists = [column for column in columns.free() if column not in spans and columns.most(column, _LIST.match)]
    # In what `tag run --json` has written, it is the spans that people correct.
    if not spans or (len(lists) > 1 and not (label or columns.named(["probability"]))):
        columns.taken = taken
        return None
    others = [columns.one(spans, "spans", Option("label_column"))]
    texts = columns.take(text) or columns.named(["text"]) or columns.take_text()
    return columns.layout(texts[:1], others)


def _annotated(cells: Cells, faults: Faults) -> list[AnnotatedText]:
    """The records of a batch, but those that Prodigy's annotators did not accept."""
    annotated = []
    records = cells.records.dicts() if cells.records else ()
    for line, text, spans, record in zip(cells.lines, *cells.columns, records, strict=True):
        if (text or spans) and record.get("answer") not in ("reject", "ignore"):
            try:
                annotated.append(annotated_text(line, text, spans))
            except BadSpanError as fault:
                faults.take((1, (line, str(fault))))
    return annotated


def token_blocks(
    file: TextFile, job: _core.Job, inputs: str | int | None, label: str | int | None, labelled: bool
) -> Generator[Block, None, None]:
    """The plain lines; or a line for each text; or for lists, a token a line with its label last."""

    are_spans = False

    def choose(columns: Columns) -> Layout:
        nonlocal are_spans
        if labelled and columns.names and (layout := _span_layout(columns, inputs or file.field, label)):
            are_spans = True
            return layout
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
                    "or a text and its spans, "
                    f"in the columns that {Option('field')} and {Option('label_column')} name"
                )
            return choose_text(columns)._replace(needs_strings=True)
        others = columns.take(label) or [
            column
            for column in lists
            if column not in tokens and not any(map(has_spans, columns.values(column)))
        ]
        labels = [columns.one(others, "label", Option("label_column"))] if labelled else []
        return columns.layout(tokens, labels, needs_strings=False)

    faults = None
    for part in read_file(file, job, HINTS, choose, whole=True):
        if isinstance(part, Block):
            yield part
        elif are_spans or part.layout.needs_strings:
            texts = Texts(*part.block(part.texts()))
            texts.strings = part.texts()
            if are_spans:
                faults = faults or Faults(file.name, file.errors, part.reader.format)
                texts.annotated = _annotated(part, faults)
            yield texts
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
