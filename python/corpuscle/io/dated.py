"""Texts with dates: from tables, from pairs, or from two sequences."""

import datetime
import io
import json
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import closing
from dataclasses import replace
from itertools import chain, islice, zip_longest
from typing import Any

from corpuscle import _core
from corpuscle.errors import InputError, OptionError, RowError
from corpuscle.io.ahead import read_ahead
from corpuscle.io.columns import HEAD
from corpuscle.io.data import File, check_no_file_name
from corpuscle.io.dated_columns import POSTS, DatedColumns, TextColumn, find_dated_columns
from corpuscle.io.lines import Block, Faults, TextFile, blocks_until, first_blocks, read_lines
from corpuscle.io.source import name_of, open_source
from corpuscle.io.span import Boundary
from corpuscle.io.tables import Row, Rows, Table, split_rows, too_wide

#: A date, a time, a string in any spelling that a file may have, or Unix time.
When = datetime.date | str | float
Dated = str | File | Table | Iterable[File | Table] | Iterable[tuple[When, str]] | Iterable[str]

#: The forms that a table of dated texts may have.
FORMATS = ("auto", "tsv", "csv", "jsonl")

_ROWS = 1 << 14
_FORMS = "a Path, a Table, or (date, text) pairs; or texts with `dates`"


def reading(
    into: _core.Dated,
    job: _core.Job,
    data: Dated,
    dates: Iterable[When] | None = None,
    day_first: bool | None = None,
    usual: TextColumn = POSTS,
) -> Iterator[None]:
    """Adds some rows at each step."""
    check_no_file_name(data)
    items: Any = [data] if isinstance(data, os.PathLike | TextFile | Table) else data
    if hasattr(items, "columns"):
        raise InputError("for a data frame, pass two of its columns: frame['text'], dates=frame['date']")
    if isinstance(items, str):
        items = items.splitlines() if dates is not None else [Table(TextFile(_named(items)))]
    if isinstance(items, bytes | Mapping) or not isinstance(items, Iterable):
        raise InputError(f"the data is of type {type(data).__name__}; pass {_FORMS}")
    first = list(islice(items := iter(items), 1))
    if not (first and isinstance(first[0], os.PathLike | TextFile | Table)):
        texts = chain(first, items)
        yield from _read_pairs(into, job, texts if dates is None else _paired(dates, texts), day_first)
        return
    if dates is not None:
        raise OptionError("a file has its own dates; leave out `dates`")
    for file in chain(first, items):
        if not isinstance(file, os.PathLike | TextFile | Table):
            raise InputError("the data mixes files with other things; a file is a Path or a Table")
        table = file if isinstance(file, Table) else Table(file)
        yield from read_rows(
            into, job, table if day_first is None else replace(table, day_first=day_first), usual
        )
        end_table(into, name_of(table.text_file.file))


def read_day(name: str, value: When) -> int:
    """The number of the day that an option gives, as in `date.toordinal`."""
    days = set(_core.read_date(_written(value))) - {0}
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


def _cell(text: str) -> str:
    return text.replace("\t", " ").replace("\r\n", "\r").replace("\n", "\r")


def _block(lines: list[str]) -> Block:
    # JSON can hold half a character, such as a cut emoji. That is in no word.
    return Block("".join(lines).encode(errors="replace"))


def _layout(columns: DatedColumns, day_first: bool | None) -> str:
    return json.dumps({**columns._asdict(), "day_first": None if day_first is None else bool(day_first)})


def _paired(dates: Iterable[When], texts: Iterator[Any]) -> Iterator[tuple[When, Any]]:
    missing: Any = object()
    if isinstance(dates, str) or not isinstance(dates, Iterable):
        raise InputError("`dates` must have one date for each text")
    for row, (date, text) in enumerate(zip_longest(dates, texts, fillvalue=missing)):
        if date is missing or text is missing:
            fewer = "dates" if date is missing else "texts"
            raise InputError(f"the {fewer} end after {row:,}, but each text needs one date")
        yield date, text


def _read_pairs(
    into: _core.Dated, job: _core.Job, pairs: Iterator[Any], day_first: bool | None
) -> Iterator[None]:
    layout, numbered = _layout(DatedColumns(0, 2, 0, [1], None), day_first), enumerate(pairs)
    last: tuple[object, str] = (None, "")
    while batch := list(islice(numbered, _ROWS)):
        lines = []
        for row, pair in batch:
            if not (isinstance(pair, tuple | list) and len(pair) == 2):
                raise RowError(row, f"{pair!r:.60} is not a date and a text; pass {_FORMS}")
            date, text = pair
            if not isinstance(text, str):
                raise RowError(row, f"a text must be a str, not {text!r:.40}; drop the rows that have none")
            last = last if date is last[0] else (date, _cell(_written(date)))
            lines.append(f"{last[1]}\t{_cell(text)}\n")
        if first := into.read(job, _block(lines)._replace(first_line=batch[0][0]), layout, [])[1]:
            raise RowError(*first)
        yield
    into.end_file("")


def _is_past_the_head(block: Block) -> bool:
    return block.first_line + _core.count_lines(block.data) > HEAD + 1


def _form_of(blocks: Iterable[Block], table: Table, usual: TextColumn) -> tuple[Rows, DatedColumns]:
    name = name_of(table.text_file.file)
    format, names, rows = split_rows(blocks, table)
    head = list(islice(rows, HEAD))
    if not any(cells for _, cells in head):
        raise InputError(f"{name} has no rows")
    if format not in FORMATS:
        raise InputError(
            f"{name} is no table of dates and texts; it must be date<TAB>text, CSV or JSON Lines"
        )
    return Rows(format, names, chain(head, rows)), find_dated_columns(head, names, table, name, usual)


def boundary_of(table: Table) -> Boundary | None:
    """Where a table may be cut. A cell of CSV may hold line breaks."""
    with open_source(table.text_file.file) as source:
        found = split_rows(read_lines(source, table.text_file), table)
    return None if found.format == "csv" else "line"


def read_rows(into: _core.Dated, job: _core.Job, table: Table, usual: TextColumn = POSTS) -> Iterator[None]:
    """Adds some rows of a table, or of a part of one, at each step. `end_table` follows the last part."""
    file = table.text_file
    with open_source(file.file) as source, closing(read_ahead(read_lines(source, file))) as blocks:
        faults = Faults(source.name, "skip" if file.errors == "skip" else "strict")
        first = blocks_until(blocks, _is_past_the_head)
        if whole := file._whole:
            (format, names, _), columns = _form_of(first_blocks(whole, _is_past_the_head), table, usual)
            rows = split_rows(chain(first, blocks), table, format, names, source.first_line).rows
        else:
            (format, _, rows), columns = _form_of(chain(first, blocks), table, usual)
        parts: Iterator[tuple[Block, list[int]]]
        if format == "tsv":
            parts = ((block, []) for block in _after(columns.skipped, chain(first, blocks)))
        else:
            parts = _as_tsv(
                islice(rows, max(columns.skipped + 1 - source.first_line, 0), None), columns, faults
            )
            columns = columns._replace(width=2, date=0, text=[1])
        for block, lines in parts:
            faults.take(into.read(job, block, _layout(columns, table.day_first), lines))
            yield
    faults.report("skipped", "row")


def end_table(into: _core.Dated, name: str) -> None:
    """Settles the order of day and month."""
    if not into.end_file(name):
        raise InputError(f"{name} has no usable rows")


def _after(lines: int, blocks: Iterator[Block]) -> Iterator[Block]:
    for block in blocks:
        if (skipped := lines + 1 - block.first_line) > 0:
            block = block._replace(
                data=block.data[_core.line_end(block.data, skipped) :], first_line=lines + 1
            )
        yield block


def _as_tsv(rows: Iterator[Row], columns: DatedColumns, faults: Faults) -> Iterator[tuple[Block, list[int]]]:
    """The rows as lines of a date and a text, and where each starts in its file."""
    _, width, date, texts, _ = columns
    while batch := list(islice(rows, _ROWS)):
        lines, numbers = [], []
        for number, cells in batch:
            if len(cells) > width and any(map(str.strip, cells[width:])):
                faults.take((1, (number, too_wide(cells, width))))
            elif cells:
                cells += [""] * (width - len(cells))
                text = cells[texts[0]] if len(texts) == 1 else "\n".join([cells[at] for at in texts])
                lines.append(f"{_cell(cells[date])}\t{_cell(text)}\n")
                numbers.append(number)
        yield _block(lines), numbers
