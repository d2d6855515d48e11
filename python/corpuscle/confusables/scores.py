"""How often a checker chooses the wrong member of a confusion set."""

import math
from collections.abc import Mapping
from typing import NamedTuple


class SetTotals(NamedTuple):
    """Sums over the occurrences of a set's members."""

    errors: int
    #: The errors of always choosing the member that was most frequent in training.
    baseline_errors: int
    #: What the right members cost.
    bits: float
    instances: int


class SetScores(NamedTuple):
    """What hiding each member of a set showed. Error rates are in percent."""

    error_rate: float
    #: The error rate of always choosing the member that was most frequent in training.
    baseline: float
    #: The mean bits that the right member costs; `None` for a method without probabilities.
    entropy: float | None
    instances: int

    @classmethod
    def of(cls, totals: SetTotals, has_probabilities: bool) -> "SetScores":
        """The means of `totals`."""
        return cls(
            error_rate=100 * totals.errors / totals.instances,
            baseline=100 * totals.baseline_errors / totals.instances,
            entropy=totals.bits / totals.instances if has_probabilities else None,
            instances=totals.instances,
        )


class ConfusableScores(NamedTuple):
    """`SetScores` over all sets, and for each."""

    error_rate: float
    #: The geometric mean of the sets' error rates. A set without errors counts as having half an error.
    geometric_mean: float
    baseline: float
    entropy: float | None
    instances: int
    sets: dict[str, SetScores]

    @classmethod
    def of(cls, by_set: Mapping[str, SetTotals], has_probabilities: bool) -> "ConfusableScores":
        """From the totals of each set that occurs."""
        overall = SetScores.of(
            SetTotals._make(map(sum, zip(*by_set.values(), strict=True))), has_probabilities
        )
        log_rates = [math.log(100 * max(totals.errors, 0.5) / totals.instances) for totals in by_set.values()]
        return cls(
            **overall._asdict(),
            geometric_mean=math.exp(sum(log_rates) / len(log_rates)),
            sets={name: SetScores.of(totals, has_probabilities) for name, totals in by_set.items()},
        )
