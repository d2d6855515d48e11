"""The texts of a table, with their labels or without."""

import math
import re
import unicodedata
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from functools import cache, partial
from typing import NamedTuple

from corpuscle import _core
from corpuscle.errors import InputError, Option, OptionError, warn
from corpuscle.io.ahead import read_ahead
from corpuscle.io.columns import PROSE, Columns
from corpuscle.io.dates import readings
from corpuscle.io.file import Table
from corpuscle.io.lines import Block
from corpuscle.io.readers.base import Hints, Layout
from corpuscle.io.readers.header import LABEL_NAMES, TEXT_NAMES
from corpuscle.io.readers.sparse import LABEL_PREFIX
from corpuscle.io.tables import read_file, read_table

#: A list as JSON, Python or NumPy writes it.
_LIST = re.compile(r"""(?s)\[( ?['"].*['"] ?|[-\d., ]*)\]""")
#: How spreadsheets, pandas and databases write that a value is missing.
_MISSING = re.compile(r"|#N/A|#[A-Z/0]+[!?]|NaN|<NA>|\\N")
_TEXT_COLUMN = Option("text_column")
_LABEL_COLUMN = Option("label_column")


class Expected(NamedTuple):
    """What a classifier leads one to expect of a table."""

    #: Whether the text is by default all the columns but the label.
    slots: bool = False
    #: The names of the columns that its texts came from.
    columns: Sequence[str] = ()
    labels: Collection[str] = ()

    def hints(self, table: Table, labelled: bool) -> Hints:
        """What helps the reader of `table` to tell its format and its header."""
        named_columns = [
            str(name) for name in (table.label_column, table.weight_column) if not str(name or 0).isdecimal()
        ]
        return Hints(is_table=labelled, names=[*self.columns, *named_columns], labels=self.labels)


class Examples(NamedTuple):
    """Rows of one table. The text of several columns is joined by tabs."""

    source: str
    lines: Sequence[int]
    texts: tuple[str, ...] | _core.Strings
    format: str = ""
    #: The names of the columns that the texts came from.
    columns: Sequence[str] = ()
    labels: Sequence[str] = ()
    weights: Sequence[float] = ()


def _choose_columns(table: Table, expected: Expected, labelled: bool, columns: Columns) -> Layout:
    """The columns of the text, and for a `labelled` table those of the label and of any weight."""
    if (table.date_column, table.day_first, table.date_format) != (None, None, None):
        raise OptionError(
            f"a classifier uses no dates; leave out {Option('date_column')}, {Option('day_first')} "
            f"and {Option('date_format')}"
        )
    text, label, weight = map(columns.take, (table.text_file.field, table.label_column, table.weight_column))
    if not text and (trained_on := [column for name in expected.columns for column in columns.named([name])]):
        if len(trained_on) != len(expected.columns):
            raise InputError(
                f"{columns.source} has {columns.shown()}, but the model's text is in "
                f"{list(expected.columns)}; see {_TEXT_COLUMN}"
            )
        text = trained_on
        columns.taken += text
    if not (text or expected.slots) and columns.named(TEXT_NAMES):
        text = columns.take_text(_TEXT_COLUMN)
    with_known_labels = [
        column
        for column in columns.free()
        if expected.labels and columns.most(column, expected.labels.__contains__)
    ]
    if labelled:
        candidates = label or _label_candidates(columns, with_known_labels, expected.slots)
        label = [columns.one(candidates, "label", _LABEL_COLUMN)]
    else:
        # A column of labels is passed over, unless it is the only one left.
        columns.taken += (
            label or columns.named(LABEL_NAMES) or with_known_labels[: len(columns.free()) - 1][:1]
        )
    text = text or (expected.slots and columns.free()) or columns.take_text(_TEXT_COLUMN)
    return columns.layout(text, label + weight[:1] if labelled else [], len(text) == 1 and not expected.slots)


def _label_candidates(columns: Columns, with_known_labels: list[int], slots: bool) -> list[int]:
    """The columns that could be the label, given those that hold labels which a model knows."""
    free = columns.free()
    named = columns.named(LABEL_NAMES)
    if certain := columns.named(LABEL_NAMES[:1]) or (len(with_known_labels) == 1 and with_known_labels):
        return certain
    if slots:
        return named or (free if columns.names else free[:1])
    short = [
        column
        for column in free
        if not columns.most(column, lambda value: re.search(PROSE, value) or any(readings(value)))
    ]
    distinct = {column: len(set(columns.values(column))) for column in free}
    if len(free) == 2 and not columns.taken and not named:
        # Of two columns the first is the label, unless the second clearly is.
        first, second = free
        return [second if (2 * distinct[second] <= distinct[first] > 2 or short == [second]) else first]
    return [
        *named,
        *(column for column in short if 0 < 2 * distinct[column] <= len(columns.values(column))),
    ] or free


def _label(cell: str) -> str:
    return unicodedata.normalize("NFC", cell.strip().removeprefix(LABEL_PREFIX))


def _label_fault(label: str) -> str | None:
    if "\t" in label or LABEL_PREFIX in label or _LIST.fullmatch(label):
        return f"the row has a list of labels, {label[:60]!r}, but a classifier takes one plain label"
    if "\n" in label or "\r" in label:
        return "the label has a line break"
    return "the row has no label" if _MISSING.fullmatch(label) else None


def _weight_fault(cell: str) -> str | None:
    with suppress(ValueError):
        if 0 <= float(cell) < math.inf:
            return None
    return f"the weight {cell!r} is not a finite number from 0 up"


def read_examples(table: Table, job: _core.Job, expected: Expected) -> Examples:
    """All the labelled rows."""
    file = table.text_file
    label_of = cache(_label)
    label_fault = cache(_label_fault)
    hints = expected.hints(table, labelled=True)
    choose = partial(_choose_columns, table, expected, True)
    format = ""
    lines, texts, labels = [], [], []
    weights: list[float] = []
    for cells, faults in read_table(file, job, hints, choose, "label<TAB>text"):
        format = cells.reader.format
        layout = cells.layout
        for line, text, cell, *weight in zip(cells.lines, cells.texts("\t"), *cells.others, strict=True):
            label = label_of(cell)
            if not (fault := label_fault(label) or (weight and _weight_fault(weight[0]))):
                lines.append(line)
                texts.append(text)
                labels.append(label)
                weights += map(float, weight)
            elif label or text.strip():
                faults.take((1, (line, fault)))
    if not (any(map(str.strip, texts)) or (texts and format == "svmlight")):
        raise InputError(f"{file.name} has no usable rows")
    blank = [line for line, text in zip(lines, texts, strict=True) if not text.strip()]
    if blank and format != "svmlight":
        warn(f"{file.name}: {len(blank):,} row(s) have no text; the first is line {blank[0]}")
    names = [layout.names[column] for column in layout.text] if layout.names else []
    return Examples(file.name, lines, tuple(texts), format, names, labels, weights)


def read_unlabelled(table: Table, job: _core.Job, expected: Expected) -> Iterator[Examples]:
    """The text of every line or row, some megabytes at a time; a blank row has an empty one."""
    file = table.text_file
    choose = partial(_choose_columns, table, expected, False)
    for part in read_ahead(read_file(file, job, expected.hints(table, labelled=False), choose)):
        if isinstance(part, Block):
            yield Examples(file.name, range(part.first_line, part.end_line), tuple(part.lines()))
        else:
            yield Examples(file.name, part.lines, part.texts("\t"))
