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
from corpuscle.errors import InputError, OptionError, RowError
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

# The first wins over the others.
DATE_NAMES = (
    "date", "day", "time", "datetime", "timestamp", "created", "created_at", "created at", "created_utc",
    "published", "published_at", "publish_date", "posted", "when",
)  # fmt: skip
_ID = r"(?i:(^|[\W_])id(_str)?)$|[a-z]I[dD]$"
_ROWS = 1 << 14
_FORMS = "a Path, a Table, or (date, text) pairs; or texts with `dates`"


class TextColumn(NamedTuple):
    """How to tell the column of the text: by its name, or by what most of its cells hold."""

    names: Sequence[str] = TEXT_NAMES
    pattern: str = PROSE

    def hints(self, table: Table) -> Hints:
        asked = [] if str(table.date_column or 0).isdecimal() else [str(table.date_column)]
        return Hints(is_table=True, names=[*DATE_NAMES, *self.names, *asked])


POSTS = TextColumn()


def reading(
    into: _core.Dated,
    job: _core.Job,
    data: Dated,
    dates: Iterable[When] | None = None,
    usual: TextColumn = POSTS,
    **spelling: Any,
) -> Iterator[None]:
    """Adds some rows at each step. `spelling` has any `day_first` and `date_format`."""
    check_no_file_name(data)
    items: Any = [data] if isinstance(data, os.PathLike | TextFile | Table) else data
    if hasattr(items, "columns"):
        raise InputError("for a data frame, pass two of its columns: frame['text'], dates=frame['date']")
    if isinstance(items, str):
        items = items.splitlines() if dates is not None else [Table(TextFile(_named(items)))]
    if isinstance(items, bytes | Mapping) or not isinstance(items, Iterable):
        raise InputError(f"the data is of type {type(data).__name__}; pass {_FORMS}")
    read_date = DateReader(spelling.get("day_first"), spelling.get("date_format"))
    if (
        (texts := ArrowColumn.of(items))
        and texts.holds_text
        and (days := ArrowColumn.of(dates))
        and len(days) == len(texts)
    ):
        yield from _read_columns(into, zip(days.batches(), texts.batches(), strict=True), read_date)
        return
    first = list(islice(items := iter(python_values(items)), 1))
    if not (first and isinstance(first[0], os.PathLike | TextFile | Table)):
        pairs = chain(first, items) if dates is None else _paired(python_values(dates), chain(first, items))
        yield from _read_columns(into, _as_columns(pairs), read_date)
        return
    if dates is not None:
        raise OptionError("a file has its own dates; leave out `dates`")
    for file in chain(first, items):
        if not isinstance(file, os.PathLike | TextFile | Table):
            raise InputError("the data mixes files with other things; a file is a Path or a Table")
        table = as_table(file, **spelling)
        yield from read_rows(into, job, table, usual)
        end_table(into, table.text_file.name)


def as_table(file: File | Table, **spelling: Any) -> Table:
    """`file` with those options of its dates that are given."""
    given = {name: value for name, value in spelling.items() if value is not None}
    return replace(file if isinstance(file, Table) else Table(file), **given)


def read_day(name: str, value: When) -> int:
    """The number of the day that an option gives, as in `date.toordinal`."""
    days = set(readings(_written(value))) - {0}
    if len(days) != 1:
        raise OptionError(f"{name} must be a date such as 2006-05-14, not {value!r}")
    return days.pop()


def _named(text: str) -> io.BytesIO:
    stream = io.BytesIO(text.encode(errors="surrogatepass"))
    stream.name = "the text"
    return stream


def _written(date: object) -> str:
    if isinstance(date, float) and date.is_integer():
        date = int(date)
    return "" if date is None else str(date)


def _paired(dates: Iterable[When], texts: Iterator[Any]) -> Iterator[tuple[When, Any]]:
    missing: Any = object()
    if isinstance(dates, str) or not isinstance(dates, Iterable):
        raise InputError("`dates` must have one date for each text")
    for row, (date, text) in enumerate(zip_longest(dates, texts, fillvalue=missing)):
        if date is missing or text is missing:
            fewer = "dates" if date is missing else "texts"
            raise InputError(f"the {fewer} end after {row:,}, but each text needs one date")
        yield date, text


def _as_columns(pairs: Iterator[Any]) -> Iterator[tuple[_core.Strings, _core.Strings]]:
    numbered = enumerate(pairs)
    while batch := list(islice(numbered, _ROWS)):
        for row, pair in batch:
            if not (isinstance(pair, tuple | list) and len(pair) == 2):
                raise RowError(row, f"{pair!r:.60} is not a date and a text; pass {_FORMS}")
            if not isinstance(pair[1], str):
                raise RowError(
                    row, f"a text must be a str, not {pair[1]!r:.40}; drop the rows that have none"
                )
        # A post can hold half a character, such as a cut emoji. That is in no word.
        texts = (text if text.isascii() else text.encode(errors="replace").decode() for _, (_, text) in batch)
        yield _core.Strings(tuple(_written(date) for _, (date, _) in batch)), _core.Strings(tuple(texts))


def _read_columns(
    into: _core.Dated, batches: Iterable[tuple[_core.Strings, _core.Strings]], read_date: DateReader
) -> Iterator[None]:
    row = 0
    for dates, texts in batches:
        if first := into.read(dates, texts, range(row, row := row + len(dates)), read_date)[1]:
            raise RowError(*first)
        yield
    into.end_file("")


def _choose(table: Table, usual: TextColumn, columns: Columns) -> Layout:
    """The text and the date."""
    if table.label_column is not None or table.weight_column is not None:
        raise OptionError("dated texts have no labels or weights; leave out label_column and weight_column")
    text, dates = columns.take(table.text_file.field), columns.take(table.date_column)
    read_date = DateReader(None, table.date_format)
    dated = [
        at for at in columns.free() if columns.most(at, lambda cell: not isinstance(read_date(cell), str))
    ]
    # Long numbers may be Unix times, but are more often ids.
    spelled = [at for at in dated if not columns.most(at, str.isdecimal)]
    numbers = [at for at in dated if not (columns.names and re.search(_ID, columns.names[at]))]
    named = columns.named(DATE_NAMES)
    # A column that is called `date` wins even if it cannot be read, so that its fault is told.
    dates = dates or columns.named(DATE_NAMES[:1]) or [*{*named} & {*dated}, *spelled] or named or numbers
    if not dates and (columns.width != 2 or dated):
        raise InputError(
            f"{columns.source}: none of the columns {columns.shown()} has dates such as 2006-05-14; "
            "see --date-column and --date-format"
        )
    date = columns.one(dates or columns.free()[:1], "date", "--date-column")
    columns.taken += dated
    text = text or columns.take_text("--text-column", *usual)
    return columns.layout(text, [date])


def read_rows(into: _core.Dated, job: _core.Job, table: Table, usual: TextColumn = POSTS) -> Iterator[None]:
    """Adds some rows of a table, or of a part of one, at each step. `end_table` follows the last part."""
    read_date, choose = DateReader(table.day_first, table.date_format), partial(_choose, table, usual)
    for cells, faults in read_table(table.text_file, job, usual.hints(table), choose, "date<TAB>text"):
        faults.take(into.read(cells.others[0], cells.texts(), cells.lines, read_date))
        yield


def end_table(into: _core.Dated, name: str) -> None:
    """Settles the order of day, month and year."""
    if not into.end_file(name):
        raise InputError(f"{name} has no usable rows")
