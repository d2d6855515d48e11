"""What `Trends` returns. A list of any of these is what `pandas.DataFrame` takes."""

import re
from collections.abc import Iterable
from datetime import date
from typing import NamedTuple

#: The most characters of an excerpt.
_EXCERPT_LENGTH = 240


class Pair(NamedTuple):
    """Two words in one period."""

    #: The first day of the period.
    period: date
    #: The words, in the order that they mostly have.
    word1: str
    word2: str
    #: What ranks the pair: one of the next four fields. A change is lowered if the words stand apart.
    score: float
    #: The texts that have the pair.
    count: int  # type: ignore[assignment]
    #: The temporal mutual information.
    mi: float
    change: float
    relative: float
    #: The G statistic of its count against the periods before; negative for a fall.
    significance: float
    #: The share of its occurrences, in all periods, with no word between the two.
    adjacent: float
    #: Its rate at this point of other weeks or years over its usual rate; 0 where there are none.
    seasonal_index: float
    #: `weekly` or `yearly` if that accounts for its count.
    recurring: str | None


class Link(NamedTuple):
    """A pair in the network of an event."""

    word1: str
    word2: str
    #: What the pair was chosen by: its mutual information `I`, or that times its change, `I * C`.
    weight: float
    count: int  # type: ignore[assignment]


class Example(NamedTuple):
    """A text, and its own day."""

    day: date
    text: str

    def excerpt(self, words: Iterable[str]) -> str:
        """The text on one line. Of a long one, the part around the first of `words` that it has."""
        text = " ".join(self.text.split())
        if len(text) <= _EXCERPT_LENGTH:
            return text
        match = next(filter(None, (re.search(re.escape(word), text, re.IGNORECASE) for word in words)), None)
        start = min(max(match.start() - _EXCERPT_LENGTH // 3 if match else 0, 0), len(text) - _EXCERPT_LENGTH)
        part = text[start : start + _EXCERPT_LENGTH]
        part = re.sub(r"^\S{0,20} |^", "…", part, count=1) if start else part
        return re.sub(r" \S{0,20}$|$", "…", part, count=1) if start + _EXCERPT_LENGTH < len(text) else part


class Event(NamedTuple):
    """Something that happened, as it was told in the period of its highest score."""

    period: date
    #: The seed pair, from which the network grew.
    word1: str
    word2: str
    score: float
    #: The texts that have any pair of the network.
    count: int  # type: ignore[assignment]
    recurring: str | None
    #: The words of the network, in the order in which they joined it.
    words: list[str]
    network: list[Link]
    examples: list[Example]
    #: All the periods in which it was found.
    periods: list[date]
