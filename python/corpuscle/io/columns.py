"""Chooses the columns of a table. Where two would fit, it asks."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence
from functools import cached_property

from corpuscle.errors import InputError, Option
from corpuscle.io.readers.base import Layout, Reader
from corpuscle.io.readers.header import TEXT_NAMES, find_header, folded, usual_width

#: Several words, or some characters of a script without spaces.
PROSE = r"""^(?!\[["'\d])(?s:.*?)([^\s\d]\s+\S+\s+[^\s\d]|[^\0-\u0dff]{6})"""
_FIELD = Option("field")
#: The most columns that a message lists.
_SHOWN = 30
#: The rows, and the characters of a cell, that a test of a column looks at.
_SAMPLE_ROWS, _SAMPLE_CHARACTERS = 200, 500


class Columns:
    """The columns of an open table, which count from 0. `known` names show a row to be its header."""

    def __init__(self, reader: Reader, known: Collection[str]) -> None:
        self.reader, self.source = reader, reader.source.name
        self.names, self._first_line = reader.names, 0
        #: The columns that have been chosen.
        self.taken: list[int] = []
        if self.names is None:
            head = reader.head
            asked = [part for part in str(reader.file.field or "").split(",") if not part.strip().isdecimal()]
            if (header_row := find_header(reader, head, [*known, *filter(None, asked)])) is not None:
                self.names = [cell.strip() for cell in head[header_row].cells]
                self._first_line = head[header_row].line + 1 + "".join(head[header_row].cells).count("\n")
                # R gives its column of row numbers no name.
                width = len(self.names) + 1
                are_numbered = (len(cells) == width and cells[0].isdecimal() for cells in self._body)
                if reader.format == "tsv" and self._body and all(are_numbered):
                    self.names.insert(0, "")
        self.width = usual_width(reader.head) if self.names is None else len(self.names)

    @cached_property
    def _body(self) -> list[list[str]]:
        return [row.cells for row in self.reader.head if row.cells and row.line >= self._first_line]

    def values(self, column: int) -> list[str]:
        """The column's cells in the first rows, less the blank ones."""
        return [
            cells[column].strip() for cells in self._body if column < len(cells) and cells[column].strip()
        ]

    def most(self, column: int, test: Callable[[str], object]) -> bool:
        """Whether most of a column's values pass."""
        values = self.values(column)[:_SAMPLE_ROWS]
        return 2 * sum(bool(test(value[:_SAMPLE_CHARACTERS])) for value in values) > len(values)

    def shown(self, columns: Sequence[int] = ()) -> str:
        """Those columns, or all, as a message lists them."""
        names = self.names or [""] * self.width
        listed = columns or range(self.width)
        first = ", ".join(
            repr(names[column][:60]) if names[column] else str(column + 1) for column in listed[:_SHOWN]
        )
        return f"{first} and {len(listed) - _SHOWN:,} more" if len(listed) > _SHOWN else first

    def free(self) -> list[int]:
        """The columns that are neither taken nor empty. pandas writes its index under an empty name."""
        used = (
            column
            for column in range(self.width)
            if (self.names[column] if self.names else self.values(column))
        )
        return [column for column in used if column not in self.taken]

    def take(self, option: str | int | None) -> list[int]:
        """Takes the columns that the value of an option such as `field` names."""
        if option is None:
            return []
        names, columns = self.names or [], []
        for part in [str(option)] if folded(option) in map(folded, names) else str(option).split(","):
            matches = [column for column, name in enumerate(names) if folded(name) == folded(part)]
            matches = [column for column in matches if names[column] == part] or matches
            if not matches and part.strip().isdecimal() and 1 <= int(part) <= self.width:
                matches = [int(part) - 1]
            if len(matches) != 1:
                has = f"it has {self.shown()}" if names else f"it has no header, and {self.width} column(s)"
                raise InputError(f"{self.source} has {len(matches) or 'no'} columns {part.strip()!r}; {has}")
            columns += matches
        self.taken += columns
        return columns

    def named(self, names: Iterable[str]) -> list[int]:
        """The free columns that have one of the `names`."""
        wanted = set(map(folded, names))
        return (
            [column for column in self.free() if folded(self.names[column]) in wanted] if self.names else []
        )

    def one(self, candidates: Collection[int], what: str, option: Option | str) -> int:
        """Takes the only candidate for the column of `what`, or asks the user to name it with `option`."""
        if len(distinct := sorted(set(candidates))) != 1:
            raise InputError(
                f"{self.source}: cannot tell which column is the {what} among {self.shown(distinct)}; "
                f"name it with {option}"
            )
        self.taken += distinct
        return distinct[0]

    def take_text(
        self, option: Option | str = _FIELD, names: Sequence[str] = TEXT_NAMES, pattern: str = PROSE
    ) -> list[int]:
        """The column with the first of the `names`, or else the only one with another or the `pattern`."""
        if self.reader.may_be_prose and not (self.names or self.taken):
            raise InputError(
                f"{self.source} could be a table or sentences with commas; "
                f"pass {option} or {Option('format', 'lines')}"
            )
        candidates = self.named(names[:1]) or [
            *self.named(names),
            *(column for column in self.free() if self.most(column, re.compile(pattern).search)),
        ]
        candidates = candidates or [
            column for column in self.free() if not self.most(column, re.compile(r"[-+]?\d[.\d]*$").match)
        ]
        if not candidates:
            raise InputError(f"{self.source} has no column of text, only {self.shown()}; see {option}")
        return [self.one(candidates, "text", option)]

    def layout(
        self, text: list[int], others: Sequence[int] = (), needs_strings: bool | None = None
    ) -> Layout:
        """The layout for reading these columns. By default a text in one column must be strings."""
        if twice := [column for column, uses in Counter([*text, *others]).items() if uses > 1]:
            raise InputError(
                f"{self.source}: column {self.shown(twice[:1])} is chosen twice; give each one use"
            )
        needs_strings = len(text) == 1 if needs_strings is None else needs_strings
        return Layout(self.names, self.width, self._first_line, text, list(others), needs_strings)
