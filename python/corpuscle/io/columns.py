"""Finds a table's header, and the columns that hold its text, its label and its weight."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from typing import NamedTuple

from corpuscle.errors import InputError, OptionError, warn
from corpuscle.io.tables import Row, Table

# The first of each wins over the others.
LABEL_NAMES = ("label", "labels", "class", "category", "target", "intent", "sentiment", "topic", "tag")
TEXT_NAMES = (
    "text", "sentence", "review", "message", "body", "content", "utterance",
    "query", "question", "comment", "document", "tweet",
)  # fmt: skip

#: How many of the first rows decide what the columns are.
HEAD = 1000
#: A header is no further down than this.
TITLE_ROWS = 12
#: The most columns that a message lists.
_SHOWN = 30


class Columns(NamedTuple):
    """Where things are in each row."""

    #: How many of the first rows are titles or the header.
    skipped: int
    names: list[str] | None
    width: int
    text: list[int]
    label: int | None
    weight: int | None


def _folded(name: object) -> str:
    return " ".join(str(name).split()).casefold()


def _parts(option: str | int | None, names: Sequence[str] = ()) -> list[str]:
    if option is None:
        return []
    return (
        [_folded(option)]
        if _folded(option) in map(_folded, names)
        else [*map(_folded, str(option).split(","))]
    )


class Header(NamedTuple):
    """The columns of the file `source`, with their names if they have any."""

    source: str
    names: list[str] | None
    width: int

    def shown(self, columns: Sequence[int] = ()) -> str:
        """Those columns, or all, as a message lists them."""
        names = self.names or [""] * self.width
        listed = columns or range(self.width)
        first = ", ".join(repr(names[at][:60]) if names[at] else str(at + 1) for at in listed[:_SHOWN])
        return f"{first} and {len(listed) - _SHOWN:,} more" if len(listed) > _SHOWN else first

    def used(self, body: list[list[str]]) -> list[int]:
        """Those that are not empty. pandas writes its index under an empty name."""
        return [
            at
            for at in range(self.width)
            if (self.names[at] if self.names else any(cells[at : at + 1] != [""] for cells in body))
        ]

    def locate(self, option: str | int | None) -> list[int]:
        """Those that an option names."""
        found = []
        for part in _parts(option, self.names or ()):
            matches = [at for at, own in enumerate(self.names or ()) if _folded(own) == part]
            if not matches and part.isdecimal() and 1 <= int(part) <= self.width:
                matches = [int(part) - 1]
            if len(matches) != 1:
                raise InputError(
                    f"{self.source} has {len(matches) or 'no'} columns {part!r}; it has {self.shown()}"
                )
            found += matches
        return found

    def by_name(self, usual: Sequence[str], free: list[int]) -> list[int]:
        """Those of `free` that have the first of the `usual` names, or else any."""
        folded = {at: _folded(self.names[at]) for at in free if self.names}
        return [at for at in folded if folded[at] == usual[0]] or [at for at in folded if folded[at] in usual]

    def one(self, candidates: list[int], what: str) -> int:
        """The only candidate."""
        if len(candidates) != 1:
            raise InputError(
                f"{self.source}: cannot tell which column is the {what} among {self.shown(candidates)}; "
                f"name it with --{what}-column"
            )
        return candidates[0]


def find_header(head: list[Row], table: Table, known: Collection[str] = ()) -> int | None:
    """The first of `head`'s rows to name a column that is asked for, `known`, or usual."""
    asked = [part for option in (table.text_column, table.label_column) for part in _parts(option)]
    wanted = {name for name in asked if not name.isdecimal()} | {
        *map(_folded, known),
        *LABEL_NAMES,
        *TEXT_NAMES,
    }
    least, first = min(usual_width(head), 2), True
    for index, (_, cells) in enumerate(head[:TITLE_ROWS]):
        filled = [(at, _folded(cell)) for at, cell in enumerate(cells) if cell.strip()]
        named = [(at, cell) for at, cell in filled if cell in wanted]
        # pandas leaves its index without a name.
        full = bool(filled) and len(filled) + (filled[0][0] > 0) >= least
        below = (
            _folded(other[at]) == cell
            for at, cell in named
            for _, other in head[index + 1 :]
            if at < len(other)
        )
        # One known name is enough in the first full row, unless it is a label, which comes again.
        if len(named) > 1 or (named and first and full and could_be_names(cells) and not any(below)):
            return index
        first = first and not full
    return None


def notice_header(row: Row, source: str) -> None:
    """Warns of a header that has no name that is known."""
    warn(f"{source}, line {row.line}: taking {row.cells[:_SHOWN]} for a header, not for a row")


def could_be_names(cells: list[str], words: int = 4) -> bool:
    """Whether the cells are short, and no numbers."""
    return all(len(cell.split()) <= words and not re.fullmatch(r"[-+.\d]+", cell.strip()) for cell in cells)


def usual_width(head: list[Row]) -> int:
    """The number of columns that most rows fill."""
    widths = Counter(
        max(at for at, cell in enumerate(cells, 1) if cell.strip())
        for _, cells in head
        if any(map(str.strip, cells))
    )
    return widths.most_common(1)[0][0] if widths else 1


def _unnamed_header(head: list[Row], name: str) -> int | None:
    """A header in other words: a row of short names above a column of numbers or of recurring labels."""
    full = [index for index, (_, cells) in enumerate(head) if sum(map(bool, map(str.strip, cells))) > 1]
    if len(full) < 6:
        return None
    first = head[full[0]].cells
    # These are the names that pandas gives by default.
    if first == [*map(str, range(len(first)))] and not all(map(str.isdecimal, head[full[1]].cells)):
        return full[0]
    if not could_be_names(first, words=8):
        return None
    for at, cell in enumerate(first):
        below = Counter(head[index].cells[at] for index in full[1:] if at < len(head[index].cells))
        if below and cell not in below and min(below.values()) > 1 and len(below) > 1:
            notice_header(head[full[0]], name)
            return full[0]
    return None


def find_columns(
    head: list[Row],
    names: list[str] | None,
    table: Table,
    name: str,
    *,
    labelled: bool,
    slots: bool,
    known: Collection[str] = (),
) -> Columns:
    """Decides from the first rows. With `slots`, all the other columns are the text by default."""
    if table.date_column is not None or table.day_first is not None:
        raise OptionError("a classifier uses no dates; leave out date_column and day_first")
    header = None
    if names is None:
        header = find_header(head, table, known)
        header = _unnamed_header(head, name) if header is None else header
        names = None if header is None else [cell.strip() for cell in head[header].cells]
    skipped = 0 if header is None else header + 1
    body = [cells for _, cells in head[skipped:] if cells]
    width = len(names) if names else usual_width(head)
    own = Header(name, names, width)
    locate, by_name, one = own.locate, own.by_name, own.one
    text, labels, weights = locate(table.text_column), locate(table.label_column), locate(table.weight_column)
    free = [at for at in own.used(body) if at not in text + labels + weights]
    remembered = [at for usual in known for at in free if names and _folded(names[at]) == _folded(usual)]
    if remembered and not text and len(remembered) != len(known):
        raise InputError(
            f"{name} has {own.shown()}, but the model's text is in {list(known)}; see --text-column"
        )
    text = text or remembered or ([] if slots else by_name(TEXT_NAMES, free))
    free = [at for at in free if at not in text]
    if not labels and not (labels := by_name(LABEL_NAMES, free)) and labelled:
        labels = (
            free[:1] if slots and not names and not text else _likely_label(free, body) if not text else free
        )
    label = one(labels, "label") if labelled else None
    if not (table.text_column is not None or remembered):
        rest = [at for at in free if at not in labels]
        text = rest if slots and rest else [one(text or rest, "text")]
    return Columns(skipped, names, width, text, label, one(weights, "weight") if weights else None)


def _likely_label(free: list[int], body: list[list[str]]) -> list[int]:
    """Of two columns the first, unless the second clearly is."""
    if len(free) != 2:
        return free
    first, second = (len({cells[at] for cells in body if at < len(cells)}) for at in free)
    return [free[2 * second <= first and first > 2]]
