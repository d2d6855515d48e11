"""Finds the header of a table of dated texts, and the columns of the date and the text."""

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from corpuscle import _core
from corpuscle.errors import InputError, OptionError, warn
from corpuscle.io.columns import TEXT_NAMES, TITLE_ROWS, Header, could_be_names, notice_header, usual_width
from corpuscle.io.tables import Row, Table

# The first of each wins over the others.
DATE_NAMES = (
    "date", "day", "time", "datetime", "timestamp", "created", "created_at", "created at", "created_utc",
    "published", "published_at", "publish_date", "posted", "when",
)  # fmt: skip


_SAMPLE = 200
_ID = r"(?i:(^|[\W_])id(_str)?)$|[a-z]I[dD]$"
#: What would be a date with a year of two digits first, too.
_YEAR_FIRST = r"\s*\d\d[-/](0\d|1[012])[-/]([012]\d|3[01])(?!\d)"


class TextColumn(NamedTuple):
    """How to tell the column of the text."""

    #: Those of a later list count only if no column has one of an earlier.
    names: Sequence[Sequence[str]]
    #: Failing those, what most of its cells hold.
    pattern: str


POSTS = TextColumn(
    (
        TEXT_NAMES,
        ("headline", "headline_text", "full_text", "title", "subject", "post", "description", "summary"),
    ),
    r"\S\s+\S+\s+\S|[^\0-\u0dff]{6}",
)


class DatedColumns(NamedTuple):
    """Where things are in each row."""

    #: How many of the first rows are titles or the header.
    skipped: int
    width: int
    date: int
    text: list[int]
    #: What the header has above the dates.
    name: str | None


def _is_date(cell: str) -> bool:
    return len(cell) < 100 and any(_core.read_date(cell.encode(errors="replace").decode()))


def _find_header(head: list[Row], width: int, table: Table, usual: Sequence[str], source: str) -> int | None:
    """The last row above the dates that could name the columns. One with other names must have no digit."""
    options = (table.date_column, table.text_column)
    asked = {part.strip().casefold() for option in options for part in [str(option), *str(option).split(",")]}
    known, least = {*DATE_NAMES, *usual, *(name for name in asked if not name.isdecimal())} - {"none"}, 2
    above = []
    for index, (_, cells) in enumerate(head[:TITLE_ROWS]):
        names = [cell.strip().casefold() for cell in cells if cell.strip()]
        if any(map(_is_date, names)) and len(cells) >= width and len(names) >= least:
            break
        above += [(index, names)] * (len(names) >= least)
    for index, names in reversed(above):
        numbered = names == [*map(str, range(len(names)))]
        if numbered or len(known.intersection(names)) >= (1 if could_be_names(names, words=8) else 2):
            return index
    for index, names in above[-1:]:
        if could_be_names(names) and not re.search(r"\d", "".join(names)):
            notice_header(head[index], source)
            return index
    return None


def find_dated_columns(
    head: list[Row], names: list[str] | None, table: Table, source: str, usual: TextColumn
) -> DatedColumns:
    """Decides from the first rows."""
    if table.label_column is not None or table.weight_column is not None:
        raise OptionError("dated texts have no labels or weights; leave out label_column and weight_column")
    width = usual_width(head)
    at = (
        None
        if names
        else _find_header(head, width, table, [name for own in usual.names for name in own], source)
    )
    names = names if at is None else [cell.strip() for cell in head[at].cells]
    skipped = 0 if at is None else at + 1
    body = [cells for _, cells in head[skipped:] if cells]
    header = Header(source, names, len(names) if names else max(width, 2))
    dates, text = header.locate(table.date_column), header.locate(table.text_column)
    free = [at for at in header.used(body) if at not in text]
    cells = {
        at: [row[at] for row in body if at < len(row) and row[at].strip()][:_SAMPLE] for at in free + dates
    }
    dated = [at for at in free if _most(cells[at], _is_date)]
    date = header.one(dates or _likely_dates(header, free, dated, cells), "date")
    if date in text:
        raise InputError(f"{source}: column {header.shown([date])} cannot be both the date and the text")
    rivals = [at for at in dated if at != date and not dates and not _is_id(header, at)]
    if not text:
        free = [at for at in free if at != date]
        named = next(filter(None, (header.by_name(own, free) for own in usual.names)), None)
        likely = [at for at in free if at not in dated and _most(cells[at], re.compile(usual.pattern).search)]
        text = [header.one(named or likely or free, "text")]
        rivals += [at for at in likely if at not in text]
    if rivals:
        warn(
            f"{source}: the date is taken from column {header.shown([date])} and the text from "
            f"{header.shown(text)}, not from {header.shown(rivals)}; see --date-column and --text-column"
        )
    if cells[date] and all(re.match(_YEAR_FIRST, cell) for cell in cells[date]):
        warn(f"{source}: in dates such as {cells[date][0]!r} the year is taken to come last")
    return DatedColumns(skipped, header.width, date, text, None if at is None or not names else names[date])


def _is_id(header: Header, at: int) -> bool:
    return bool(header.names and re.search(_ID, header.names[at]))


def _most(cells: list[str], test: Callable[[str], object]) -> bool:
    return 2 * sum(bool(test(cell)) for cell in cells) > len(cells)


def _likely_dates(
    header: Header, free: list[int], dated: list[int], cells: dict[int, list[str]]
) -> list[int]:
    """A column that is called `date` wins even if it cannot be read, so that its fault is told."""
    # Long numbers may be Unix times, but are more often ids.
    spelled = [at for at in dated if not _most(cells[at], lambda cell: cell.strip().isdecimal())]
    numbers = [at for at in dated if not _is_id(header, at)]
    found = header.by_name(DATE_NAMES[:1], free) or header.by_name(DATE_NAMES, dated) or spelled
    found = found or header.by_name(DATE_NAMES, free) or numbers
    if not (found or (header.width == 2 and not dated)):
        raise InputError(
            f"{header.source}: none of the columns {header.shown()} has dates such as 2006-05-14; "
            "see --date-column"
        )
    return found or free[:1]
