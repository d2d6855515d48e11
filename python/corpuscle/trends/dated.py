"""Texts with dates: from tables, from pairs, or from two sequences."""

import datetime
import io
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain, islice, zip_longest
from typing import Any, NamedTuple

from corpuscle import _core
from corpuscle.errors import InputError, Option, OptionError, RowError
from corpuscle.io.arrow_columns import ArrowColumn
from corpuscle.io.columns import PROSE, Columns
from corpuscle.io.data import File, check_no_file_name, python_values
from corpuscle.io.dates import DateReader, readings
from corpuscle.io.file import Table, TextFile
from corpuscle.io.readers.base import Hints, Layout
from corpuscle.io.readers.header import TEXT_NAMES
from corpuscle.io.tables import read_table

#: A date, a time, a string in any spelling that a file may have, or Unix time.
When = datetime.date | str | float
Dated = str | File | Table | Iterable[File | Table] | Iterable[tuple[When, str]] | Iterable[str]

#: The names that a column of dates may have. The first wins over the others.
DATE_NAMES = (
    "date", "day", "time", "datetime", "timestamp", "created", "created_at", "created at", "created_utc",
    "published", "published_at", "publish_date", "posted", "when",
)  # fmt: skip
#: The name of a column of ids.
_ID_NAME = r"(?i:(^|[\W_])id(_str)?)$|[a-z]I[dD]$"
_BATCH_ROWS = 1 << 14
_ACCEPTED_FORMS = "a Path, a Table, or (date, text) pairs; or texts with `dates`"


class TextColumn(NamedTuple):
    """How to tell the column of the text: by its name, or by what most of its cells hold."""

    names: Sequence[str] = TEXT_NAMES
    pattern: str = PROSE

    def hints(self, table: Table) -> Hints:
        """What helps the reader of `table` to tell its format and its header."""
        named_columns = [] if str(table.date_column or 0).isdecimal() else [str(table.date_column)]
        return Hints(is_table=True, names=[*DATE_NAMES, *self.names, *named_columns])


PROSE_COLUMN = TextColumn()


def reading(
    rows: _core.Dated,
    job: _core.Job,
    data: Dated,
    dates: Iterable[When] | None = None,
    text_column: TextColumn = PROSE_COLUMN,
    **date_options: Any,
) -> Iterator[None]:
    """Adds some of `data` to `rows` at each step. `date_options` has any `day_first` and `date_format`."""
    check_no_file_name(data)
    items: Any = [data] if isinstance(data, os.PathLike | TextFile | Table) else data
    if hasattr(items, "columns"):
        raise InputError("for a data frame, pass two of its columns: frame['text'], dates=frame['date']")
    if isinstance(items, str):
        items = items.splitlines() if dates is not None else [Table(TextFile(_as_stream(items)))]
    if isinstance(items, bytes | Mapping) or not isinstance(items, Iterable):
        raise InputError(f"the data is of type {type(data).__name__}; pass {_ACCEPTED_FORMS}")
    read_date = DateReader(date_options.get("day_first"), date_options.get("date_format"))
    if (
        (texts := ArrowColumn.of(items))
        and texts.holds_text
        and (days := ArrowColumn.of(dates))
        and len(days) == len(texts)
    ):
        yield from _read_columns(rows, zip(days.batches(), texts.batches(), strict=True), read_date)
        return
    first = list(islice(items := iter(python_values(items)), 1))
    if not (first and isinstance(first[0], os.PathLike | TextFile | Table)):
        pairs = chain(first, items) if dates is None else _paired(python_values(dates), chain(first, items))
        yield from _read_columns(rows, _as_columns(pairs), read_date)
        return
    if dates is not None:
        raise OptionError(f"a file has its own dates; leave out {Option('dates')}")
    for file in chain(first, items):
        if not isinstance(file, os.PathLike | TextFile | Table):
            raise InputError("the data mixes files with other things; a file is a Path or a Table")
        table = as_table(file, **date_options)
        yield from read_rows(rows, job, table, text_column)
        end_table(rows, table.text_file.name)


def as_table(file: File | Table, **date_options: Any) -> Table:
    """`file` with those options of its dates that are given."""
    stated = {name: value for name, value in date_options.items() if value is not None}
    return replace(file if isinstance(file, Table) else Table(file), **stated)


def read_day(name: str, value: When) -> int:
    """The number of the day that an option gives, as in `date.toordinal`."""
    days = set(readings(_date_text(value))) - {0}
    if len(days) != 1:
        raise OptionError(f"{Option(name)} must be a date such as 2006-05-14, not {value!r}")
    return days.pop()


def _as_stream(text: str) -> io.BytesIO:
    stream = io.BytesIO(text.encode(errors="surrogatepass"))
    stream.name = "the text"
    return stream


def _date_text(date: object) -> str:
    if isinstance(date, float) and date.is_integer():
        date = int(date)
    return "" if date is None else str(date)


def _paired(dates: Iterable[When], texts: Iterator[Any]) -> Iterator[tuple[When, Any]]:
    missing: Any = object()
    if isinstance(dates, str) or not isinstance(dates, Iterable):
        raise InputError(f"{Option('dates')} must have one date for each text")
    for row, (date, text) in enumerate(zip_longest(dates, texts, fillvalue=missing)):
        if date is missing or text is missing:
            fewer = "dates" if date is missing else "texts"
            raise InputError(f"the {fewer} end after {row:,}, but each text needs one date")
        yield date, text


def _as_columns(pairs: Iterator[Any]) -> Iterator[tuple[_core.Strings, _core.Strings]]:
    numbered = enumerate(pairs)
    while batch := list(islice(numbered, _BATCH_ROWS)):
        for row, pair in batch:
            if not (isinstance(pair, tuple | list) and len(pair) == 2):
                raise RowError(row, f"{pair!r:.60} is not a date and a text; pass {_ACCEPTED_FORMS}")
            if not isinstance(pair[1], str):
                raise RowError(
                    row, f"a text must be a str, not {pair[1]!r:.40}; drop the rows that have none"
                )
        # A post can hold half a character, such as a cut emoji. That is in no word.
        texts = (text if text.isascii() else text.encode(errors="replace").decode() for _, (_, text) in batch)
        yield _core.Strings(tuple(_date_text(date) for _, (date, _) in batch)), _core.Strings(tuple(texts))


def _read_columns(
    rows: _core.Dated, batches: Iterable[tuple[_core.Strings, _core.Strings]], read_date: DateReader
) -> Iterator[None]:
    first_row = 0
    for dates, texts in batches:
        _, first_fault = rows.read(dates, texts, range(first_row, first_row + len(dates)), read_date)
        if first_fault:
            raise RowError(*first_fault)
        first_row += len(dates)
        yield
    rows.end_file("")


def _choose_columns(table: Table, text_column: TextColumn, columns: Columns) -> Layout:
    """The columns of the text and of the date."""
    if table.label_column is not None or table.weight_column is not None:
        raise OptionError(
            "dated texts have no labels or weights; "
            f"leave out {Option('label_column')} and {Option('weight_column')}"
        )
    text = columns.take(table.text_file.field)
    dates = columns.take(table.date_column)
    read_date = DateReader(None, table.date_format)
    with_dates = [
        column
        for column in columns.free()
        if columns.most(column, lambda cell: not isinstance(read_date(cell), str))
    ]
    # Long numbers may be Unix times, but are more often ids.
    with_written_dates = [column for column in with_dates if not columns.most(column, str.isdecimal)]
    not_ids = [
        column for column in with_dates if not (columns.names and re.search(_ID_NAME, columns.names[column]))
    ]
    named = columns.named(DATE_NAMES)
    # A column that is called `date` wins even if it cannot be read, so that its fault is reported.
    dates = (
        dates
        or columns.named(DATE_NAMES[:1])
        or [*{*named} & {*with_dates}, *with_written_dates]
        or named
        or not_ids
    )
    if not dates and (columns.width != 2 or with_dates):
        raise InputError(
            f"{columns.source}: none of the columns {columns.shown()} has dates such as 2006-05-14; "
            f"see {Option('date_column')} and {Option('date_format')}"
        )
    date = columns.one(dates or columns.free()[:1], "date", Option("date_column"))
    columns.taken += with_dates
    text = text or columns.take_text(Option("text_column"), text_column.names, text_column.pattern)
    return columns.layout(text, [date])


def read_rows(
    rows: _core.Dated, job: _core.Job, table: Table, text_column: TextColumn = PROSE_COLUMN
) -> Iterator[None]:
    """Adds some rows of a table, or of a part of one, at each step. `end_table` follows the last part."""
    read_date = DateReader(table.day_first, table.date_format)
    choose = partial(_choose_columns, table, text_column)
    for cells, faults in read_table(table.text_file, job, text_column.hints(table), choose, "date<TAB>text"):
        (dates,) = cells.others
        faults.take(rows.read(dates, cells.texts(), cells.lines, read_date))
        yield


def end_table(rows: _core.Dated, name: str) -> None:
    """Settles the order of day, month and year."""
    if not rows.end_file(name):
        raise InputError(f"{name} has no usable rows")
