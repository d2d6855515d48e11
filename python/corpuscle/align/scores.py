"""The alignment error rate (Och and Ney 2003)."""

from collections.abc import Iterable
from typing import NamedTuple

from corpuscle.errors import InputError

Link = tuple[int, int]


class AlignmentErrors(NamedTuple):
    """How far some links are from the true ones, in percent."""

    aer: float
    #: The links that are at least possible.
    precision: float
    #: The sure links that were found.
    recall: float
    links: int
    sure_links: int
    pairs: int

    @classmethod
    def between(cls, rows: Iterable[tuple[set[Link], set[Link], set[Link]]]) -> "AlignmentErrors":
        """From each pair's links, its sure links, and its possible ones, which include those."""
        links = sure = right = recalled = pairs = 0
        for found, certain, possible in rows:
            links, sure, pairs = links + len(found), sure + len(certain), pairs + 1
            right, recalled = right + len(found & possible), recalled + len(found & certain)
        if not sure:
            raise InputError("there is nothing to compare with: no line has a sure link such as 0-1")
        aer = 100 - 100 * (right + recalled) / (links + sure)
        return cls(aer, 100 * right / max(links, 1), 100 * recalled / sure, links, sure, pairs)
