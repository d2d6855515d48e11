"""A run of whole lines of a file, which a worker reads as if it were a file."""

import os
from dataclasses import dataclass, replace
from typing import Literal

#: Where a file may be cut: after any line; the same, in a table whose first lines are no records; after a
#: blank line; or between two N-best lists.
Boundary = Literal["line", "row", "paragraph", "utterance"]


@dataclass(frozen=True)
class Span(os.PathLike[str]):
    """A range of the bytes of a file. It can be passed wherever a path can."""

    path: str
    #: What messages call the file, of which `path` may be a copy.
    name: str
    #: The bytes of the whole file.
    size: int
    start: int = 0
    #: `None` for a whole file, which alone may be compressed.
    end: int | None = None
    first_line: int = 1
    #: The lines of the input before it, those of earlier files too.
    before: int = 0

    def __fspath__(self) -> str:
        return self.path

    @property
    def length(self) -> int:
        return self.size if self.end is None else self.end - self.start

    def whole(self) -> "Span":
        return replace(self, start=0, end=None, first_line=1)
