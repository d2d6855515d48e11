"""The alignment error rate (Och and Ney 2003)."""

from collections.abc import Iterable
from typing import NamedTuple

from corpuscle.errors import InputError

#: A source position and a target position.
Link = tuple[int, int]


class ComparedLinks(NamedTuple):
    """The links of one pair of sentences: the model's, and the true ones."""

    predicted: set[Link]
    sure: set[Link]
    #: These include the sure links.
    possible: set[Link]


class AlignmentErrors(NamedTuple):
    """How far some links are from the true ones, in percent."""

    aer: float
    #: The share of the links that are at least possible.
    precision: float
    #: The share of the sure links that were found.
    recall: float
    links: int
    sure_links: int
    pairs: int

    @classmethod
    def between(cls, compared: Iterable[tuple[set[Link], set[Link], set[Link]]]) -> "AlignmentErrors":
        """`AER = 1 - (|A & S| + |A & P|) / (|A| + |S|)`, from the `ComparedLinks` of each pair."""
        links = sure_links = possible_hits = sure_hits = pairs = 0
        for predicted, sure, possible in compared:
            links += len(predicted)
            sure_links += len(sure)
            possible_hits += len(predicted & possible)
            sure_hits += len(predicted & sure)
            pairs += 1
        if not sure_links:
            raise InputError("there is nothing to compare with: no line has a sure link such as 0-1")
        aer = 100 - 100 * (possible_hits + sure_hits) / (links + sure_links)
        precision = 100 * possible_hits / max(links, 1)
        return cls(aer, precision, 100 * sure_hits / sure_links, links, sure_links, pairs)
