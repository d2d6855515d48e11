"""How many known events a ranking of pairs finds."""

from collections.abc import Sequence
from typing import NamedTuple


class EventRecall(NamedTuple):
    """An event is found if one of its pairs is listed at its time."""

    #: In percent.
    recall: float
    found: int
    events: int
    #: The mean of one over each event's best rank, where one that is missed counts 0.
    mean_reciprocal_rank: float
    #: The date and the first pair of each event that is missed.
    missed: list[str]

    @classmethod
    def of(cls, ranks: Sequence[tuple[str, int | None]]) -> "EventRecall":
        """From each event's name and its best rank from 1, if it has one."""
        reciprocal_ranks = [1 / rank for _, rank in ranks if rank]
        missed = [name for name, rank in ranks if not rank]
        return cls(
            100 * len(reciprocal_ranks) / len(ranks),
            len(reciprocal_ranks),
            len(ranks),
            sum(reciprocal_ranks) / len(ranks),
            missed,
        )
