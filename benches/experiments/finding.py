"""A row of the table of papers, and the intervals that decide it."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from corpuscle.metrics.significance import paired_bootstrap


class Gain(NamedTuple):
    """How much better one system is than another, with its 95% interval."""

    value: float
    low: float
    high: float

    def __str__(self) -> str:
        return f"{self.value:+.2f} ({self.low:+.2f} to {self.high:+.2f})"

    def verdict(self, published: float | None = None) -> str:
        """Whether the gain is there, and if so, whether it has half the `published` size."""
        if self.low <= 0:
            return "No: reversed" if self.high < 0 else "Not shown"
        return "Yes, smaller" if published and self.value < published / 2 else "Yes"


class Finding(NamedTuple):
    """One claim of a paper, beside what was measured."""

    claim: str
    published: str
    ours: str
    data: str
    verdict: str


def bootstrap(rows: Iterable[Sequence[float]], gain: Callable[[NDArray[Any]], float]) -> Gain:
    """`rows` has both systems' statistics for each test item, and `gain` takes their sums."""
    table = np.array(list(rows), float)
    low, high, _ = paired_bootstrap(table, gain)
    return Gain(float(gain(table.sum(0))), low, high)


def error_reduction(before: Sequence[int], after: Sequence[int], lengths: Sequence[int]) -> Gain:
    """The fall of an error rate in percent, from each item's errors under two systems and its length."""
    return bootstrap(
        zip(np.subtract(before, after), lengths, strict=True), lambda sums: 100 * sums[0] / sums[1]
    )


def ratio_verdict(ratio: float, published: float) -> str:
    """For a ratio that the paper has above 1, and that is far too large for chance."""
    return "No" if ratio <= 1 else "Yes" if ratio >= published / 2 else "Yes, smaller"


def series(values: Iterable[float], form: str = ".1f") -> str:
    return " / ".join(format(value, form) for value in values)
