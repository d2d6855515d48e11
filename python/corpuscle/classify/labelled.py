"""The texts of a table, with their labels or without."""

import math
import re
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from functools import cache, partial
from itertools import islice
from typing import NamedTuple

from corpuscle import _core
from corpuscle.classify import label_cells
from corpuscle.classify.label_cells import Answer, BadCellError
from corpuscle.errors import InputError, Option, OptionError, warn
from corpuscle.io.ahead import read_ahead
from corpuscle.io.columns import PROSE, Columns
from corpuscle.io.dates import readings
from corpuscle.io.file import LABELLED_FORMATS, SIMILAR_LABELS, Table
from corpuscle.io.lines import Block
from corpuscle.io.readers.base import HEAD, Cells, Hints, Layout
from corpuscle.io.readers.header import LABEL_NAMES, TEXT_NAMES, folded
from corpuscle.io.tables import read_file, read_table

#: What a column of scores may be called, beside what a column of labels may.
_SCORE_NAMES = ("score", "rating", "value", "quality", "stars")
_TEXT_COLUMN = Option("text_column")
_LABEL_COLUMN = Option("label_column")


class Expected(NamedTuple):
    """What a classifier leads one to expect of a table."""

    #: Whether the text is by default all the columns but the label.
    slots: bool = False
    #: The names of the columns that its texts came from.
    columns: Sequence[str] = ()
    #: The same for its labels, if `label_column` named them.
    label_columns: Sequence[str] = ()
    labels: Collection[str] = ()
    #: The `label_separator` that it was trained with.
    separator: str | None = None
    #: Whether rows have scores in place of labels.
    has_scores: bool = False

    def is_answer(self, cell: str) -> bool:
        """Whether the cell has a score, or labels that the model knows."""
        if self.has_scores:
            return label_cells.is_score(cell)
        with suppress(BadCellError):
            labels = label_cells.labels_in(cell, self.separator)
            return bool(self.labels) and all(label in self.labels for label in label_cells.all_labels(labels))
        return False

    @property
    def answer_names(self) -> Sequence[str]:
        """What the column of the labels or the scores may be called."""
        return (*LABEL_NAMES, *_SCORE_NAMES) if self.has_scores else LABEL_NAMES

    def hints(self, table: Table, labelled: bool) -> Hints:
        """What helps the reader of `table` to tell its format and its header."""
        named_columns = [
            name
            for option in (table.label_column, table.weight_column)
            for name in {str(option or 0), *str(option or 0).split(",")}
            if not name.isdecimal()
        ]
        return Hints(
            is_table=labelled,
            names=[*self.columns, *named_columns],
            labels=self.labels,
            is_answer=self.is_answer if self.labels or self.has_scores else None,
        )


class Examples(NamedTuple):
    """Rows of one table. The text of several columns is joined by tabs."""

    source: str
    lines: Sequence[int]
    texts: tuple[str, ...] | _core.Strings
    format: str = ""
    #: The names of the columns that the texts came from.
    columns: Sequence[str] = ()
    labels: Sequence[Answer] = ()
    weights: Sequence[float] = ()
    #: Whether the user or a header has said which column has the labels.
    is_label_named: bool = False
    #: The names of the columns that `label_column` chose.
    label_columns: Sequence[str] = ()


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
    remembered = [column for name in expected.label_columns for column in columns.named([name])]
    if not label and len(remembered) == len(expected.label_columns):
        label = remembered
        columns.taken += label
    if not (text or expected.slots) and columns.named(TEXT_NAMES):
        text = columns.take_text(_TEXT_COLUMN)
    with_known_labels = [
        column
        for column in columns.free()
        if (expected.labels or (expected.has_scores and not expected.slots))
        and columns.most(column, expected.is_answer)
    ]
    if labelled:
        if expected.has_scores:
            named = columns.named(["score"]) or columns.named(expected.answer_names)
            label = [
                columns.one(label or named or with_known_labels or columns.free()[:1], "score", _LABEL_COLUMN)
            ]
        elif not label:
            candidates = _label_candidates(columns, with_known_labels, expected.slots)
            are_flags = all(columns.most(column, label_cells.is_flag) for column in candidates)
            advice = f"{_LABEL_COLUMN}" + ", or several with commas between" * are_flags
            label = [columns.one(candidates, "label", advice)]
    else:
        # A column of labels is passed over, unless it is the only one left.
        columns.taken += (
            label or columns.named(expected.answer_names) or with_known_labels[: len(columns.free()) - 1][:1]
        )
    text = text or (expected.slots and columns.free()) or columns.take_text(_TEXT_COLUMN)
    return columns.layout(text, label + weight[:1] if labelled else [], len(text) == 1 and not expected.slots)


def _label_candidates(columns: Columns, with_known_labels: list[int], slots: bool) -> list[int]:
    """The columns that could be the label, given those that hold labels which a model knows."""
    free = columns.free()
    named = columns.named(LABEL_NAMES)
    by_name = columns.named(["label"]) or (columns.named(["labels"]) if len(named) == 1 else [])
    if certain := by_name or (len(with_known_labels) == 1 and with_known_labels):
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


def _weight_in(cell: str) -> float:
    with suppress(ValueError):
        if 0 <= float(cell) < math.inf:
            return float(cell)
    raise BadCellError(f"the weight {cell!r} is not a finite number from 0 up")


def _answer_reader(cells: Cells, count: int, table: Table, expected: Expected) -> Callable[..., Answer]:
    """What gives a row's answer from its `count` cells of labels, judging by a table's first `cells`."""
    if expected.has_scores:
        if table.label_separator is not None or table.similar_labels != SIMILAR_LABELS[0]:
            raise OptionError(f"scores take no {Option('label_separator')} and no {Option('similar_labels')}")
        return label_cells.score_in
    labels_in = partial(label_cells.labels_in, separator=table.label_separator or expected.separator)
    if count == 1:
        return cache(labels_in)
    layout = cells.layout
    names = [layout.names[column] if layout.names else str(column + 1) for column in layout.others[:count]]
    head = list(islice(zip(*cells.others[:count], strict=True), HEAD))
    if not (marks := label_cells.marks_of(head, table.text_file.name)):
        return cache(
            lambda *row: tuple(
                label for cell in row if cell.strip() for label in label_cells.all_labels(labels_in(cell))
            )
        )
    if table.label_separator is not None:
        raise OptionError(f"columns that say yes or no take no {Option('label_separator')}")
    return cache(lambda *row: label_cells.marked_labels(row, names, marks))


def read_examples(table: Table, job: _core.Job, expected: Expected) -> Examples:
    """All the labelled rows."""
    file = table.text_file
    hints = expected.hints(table, labelled=True)
    choose = partial(_choose_columns, table, expected, True)
    has_weights = table.weight_column is not None
    format = ""
    answer_in = None
    lines, texts, labels = [], [], []
    weights: list[float] = []
    for cells, faults in read_table(file, job, hints, choose, "label<TAB>text"):
        format = cells.reader.format
        layout = cells.layout
        count = len(layout.others) - has_weights
        answer_in = answer_in or _answer_reader(cells, count, table, expected)
        for line, text, *others in zip(cells.lines, cells.texts("\t"), *cells.others, strict=True):
            if not (text.strip() or "".join(others[:count]).strip()):
                continue
            try:
                answer = answer_in(*others[:count])
                weights += map(_weight_in, others[count:])
            except BadCellError as fault:
                faults.take((1, (line, str(fault))))
            else:
                lines.append(line)
                texts.append(text)
                labels.append(answer)
    if not (any(map(str.strip, texts)) or (texts and format == "svmlight")):
        raise InputError(f"{file.name} has no usable rows")
    blank = [line for line, text in zip(lines, texts, strict=True) if not text.strip()]
    if blank and format != "svmlight":
        warn(f"{file.name}: {len(blank):,} row(s) have no text; the first is line {blank[0]}")
    label_cells.refuse_total(labels, lines[-1], file.name)
    separator = table.label_separator or expected.separator
    are_lists = not separator and all(isinstance(answer, tuple) for answer in labels)
    if not (separator == label_cells.NO_SEPARATOR or are_lists or format == "fasttext"):
        label_cells.refuse_joined_labels(labels, lines, file.name, expected.labels)
    names = [layout.names[column] for column in layout.text] if layout.names else []
    label_name = folded(layout.names[layout.others[0]]) if layout.names else ""
    is_named = table.label_column is not None or label_name in LABEL_NAMES or format in LABELLED_FORMATS
    labels = label_cells.without_flag_lists(labels, expected.labels)
    chosen = (
        [layout.names[column] for column in layout.others[:count]]
        if layout.names and table.label_column
        else []
    )
    return Examples(file.name, lines, tuple(texts), format, names, labels, weights, is_named, chosen)


def read_unlabelled(table: Table, job: _core.Job, expected: Expected) -> Iterator[Examples]:
    """The text of every line or row, some megabytes at a time; a blank row has an empty one."""
    file = table.text_file
    choose = partial(_choose_columns, table, expected, False)
    for part in read_ahead(read_file(file, job, expected.hints(table, labelled=False), choose)):
        if isinstance(part, Block):
            yield Examples(file.name, range(part.first_line, part.end_line), tuple(part.lines()))
        else:
            yield Examples(file.name, part.lines, part.texts("\t"))
