"""Chooses the columns of a table. Where two would fit, it asks."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence
from functools import cached_property

from corpuscle.errors import InputError
from corpuscle.io.readers.base import Layout, Reader
from corpuscle.io.readers.header import TEXT_NAMES, find_header, folded, usual_width

#: Several words, or some characters of a script without spaces.
PROSE = r"""^(?!\[["'\d])(?s:.*?)([^\s\d]\s+\S+\s+[^\s\d]|[^\0-\u0dff]{6})"""
#: The most columns that a message lists.
_SHOWN = 30
#: The rows, and the characters of a cell, that a test of a column looks at.
_SAMPLE_ROWS, _SAMPLE_CHARACTERS = 200, 500


class Columns:
    """Those of an open table, which count from 0. `known` names show a row to be its header."""

    def __init__(self, reader: Reader, known: Collection[str]) -> None:
        self.reader, self.source = reader, reader.source.name
        self.names, self._first_line = reader.names, 0
        #: Those that have been chosen.
        self.taken: list[int] = []
        if self.names is None:
            head = reader.head
            asked = [part for part in str(reader.file.field or "").split(",") if not part.strip().isdecimal()]
            if (at := find_header(reader, head, [*known, *filter(None, asked)])) is not None:
                self.names = [cell.strip() for cell in head[at].cells]
                self._first_line = head[at].line + 1 + "".join(head[at].cells).count("\n")
                # R gives its column of row numbers no name.
                width = len(self.names) + 1
                are_numbered = (len(cells) == width and cells[0].isdecimal() for cells in self._body)
                if reader.format == "tsv" and self._body and all(are_numbered):
                    self.names.insert(0, "")
        self.width = usual_width(reader.head) if self.names is None else len(self.names)

    @cached_property
    def _body(self) -> list[list[str]]:
        return [row.cells for row in self.reader.head if row.cells and row.line >= self._first_line]

    def values(self, at: int) -> list[str]:
        """Those of the first rows that are not blank."""
        return [cells[at].strip() for cells in self._body if at < len(cells) and cells[at].strip()]

    def most(self, at: int, test: Callable[[str], object]) -> bool:
        """Whether most of a column's values pass."""
        values = self.values(at)[:_SAMPLE_ROWS]
        return 2 * sum(bool(test(value[:_SAMPLE_CHARACTERS])) for value in values) > len(values)

    def shown(self, columns: Sequence[int] = ()) -> str:
        """Those columns, or all, as a message lists them."""
        names = self.names or [""] * self.width
        listed = columns or range(self.width)
        first = ", ".join(repr(names[at][:60]) if names[at] else str(at + 1) for at in listed[:_SHOWN])
        return f"{first} and {len(listed) - _SHOWN:,} more" if len(listed) > _SHOWN else first

    def free(self) -> list[int]:
        """Those that are neither taken nor empty. pandas writes its index under an empty name."""
        used = (at for at in range(self.width) if (self.names[at] if self.names else self.values(at)))
        return [at for at in used if at not in self.taken]

    def take(self, option: str | int | None) -> list[int]:
        """Those that an option names."""
        if option is None:
            return []
        names, found = self.names or [], []
        for part in [str(option)] if folded(option) in map(folded, names) else str(option).split(","):
            matches = [at for at, name in enumerate(names) if folded(name) == folded(part)]
            matches = [at for at in matches if names[at] == part] or matches
            if not matches and part.strip().isdecimal() and 1 <= int(part) <= self.width:
                matches = [int(part) - 1]
            if len(matches) != 1:
                has = f"it has {self.shown()}" if names else f"it has no header, and {self.width} column(s)"
                raise InputError(f"{self.source} has {len(matches) or 'no'} columns {part.strip()!r}; {has}")
            found += matches
        self.taken += found
        return found

    def named(self, names: Iterable[str]) -> list[int]:
        """The free ones that have one of the `names`."""
        wanted = set(map(folded, names))
        return [at for at in self.free() if folded(self.names[at]) in wanted] if self.names else []

    def one(self, candidates: Collection[int], what: str, option: str) -> int:
        """Takes the only candidate."""
        if len(chosen := sorted(set(candidates))) != 1:
            raise InputError(
                f"{self.source}: cannot tell which column is the {what} among {self.shown(chosen)}; "
                f"name it with {option}"
            )
        self.taken += chosen
        return chosen[0]

    def take_text(
        self, option: str = "--field", names: Sequence[str] = TEXT_NAMES, pattern: str = PROSE
    ) -> list[int]:
        """The column with the first of the `names`, or else the only one with another or the `pattern`."""
        if self.reader.may_be_prose and not (self.names or self.taken):
            raise InputError(
                f"{self.source} could be a table or sentences with commas; pass {option} or --format lines"
            )
        found = self.named(names[:1]) or [
            *self.named(names),
            *(at for at in self.free() if self.most(at, re.compile(pattern).search)),
        ]
        found = found or [at for at in self.free() if not self.most(at, re.compile(r"[-+]?\d[.\d]*$").match)]
        if not found:
            raise InputError(f"{self.source} has no column of text, only {self.shown()}; see {option}")
        return [self.one(found, "text", option)]

    def layout(
        self, text: list[int], others: Sequence[int] = (), needs_strings: bool | None = None
    ) -> Layout:
        """For reading those columns. By default the text must be strings if it is in one column."""
        if twice := [at for at, count in Counter([*text, *others]).items() if count > 1]:
            raise InputError(
                f"{self.source}: column {self.shown(twice[:1])} is chosen twice; give each one use"
            )
        needs_strings = len(text) == 1 if needs_strings is None else needs_strings
        return Layout(self.names, self.width, self._first_line, text, list(others), needs_strings)
