"""Moving results between workers, none of which may get too many at once."""

from collections.abc import Callable, Sequence
from itertools import chain
from typing import Any

from corpuscle.distributed.workers import Future, Workers

#: The most parts that a task's result is cut into, and that a sum is made of.
FAN = 32
#: For each of some consecutive ranges, its blocks of n-grams.
Bundle = list[list[bytes]]


def add_up(workers: Workers, add: Callable[[list[Any]], Any], parts: Sequence[Future]) -> Future:
    """`add` of all parts, through a tree."""
    while True:
        parts = [workers.submit(add, list(parts[first : first + FAN])) for first in range(0, len(parts), FAN)]
        if len(parts) == 1:
            return parts[0]


def shuffle(workers: Workers, bundles: Sequence[Future], ranges: int) -> list[list[Future]]:
    """For each range, bundles of that range alone.

    More ranges than `FAN` are sorted in several rounds. Each moves the data again, but the number of
    tasks grows with the bundles and the ranges, and not with their product.
    """
    step, bundles_by_range = -(-ranges // FAN), []
    for start in range(0, ranges, step):
        pieces = [workers.submit(_cut, bundle, start, start + step) for bundle in bundles]
        if (width := min(step, ranges - start)) == 1:
            bundles_by_range.append(pieces)
        else:
            joined = [
                workers.spread(join, pieces[first : first + FAN]) for first in range(0, len(pieces), FAN)
            ]
            bundles_by_range += shuffle(workers, joined, width)
    return bundles_by_range


def _cut(bundle: Bundle, start: int, end: int) -> Bundle:
    return bundle[start:end]


def join(bundles: list[Bundle]) -> Bundle:
    return [list(chain.from_iterable(lists)) for lists in zip(*bundles, strict=True)]


def size(bundle: Bundle) -> int:
    return sum(map(len, chain.from_iterable(bundle)))
