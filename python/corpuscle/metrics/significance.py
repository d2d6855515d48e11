"""Whether one system beats another by more than chance."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from numpy.typing import NDArray

RESAMPLES = 2000


class Interval(NamedTuple):
    """What resampling says about a gain."""

    #: The middle 95% of the resampled gains.
    low: float
    high: float
    #: The share of the resamples without a gain, with one added to both counts.
    p_value: float


def error_rate_gain(lengths: NDArray[Any], errors_saved: NDArray[Any], seed: int = 0) -> Interval:
    """The interval of a gain in an error rate, in percent, from the numbers of each utterance."""
    import numpy as np

    def gain(sums: NDArray[Any]) -> float:
        length, saved = sums
        return float(100 * saved / max(length, 1))

    return paired_bootstrap(np.stack([lengths, errors_saved], 1), gain, seed)


def paired_bootstrap(rows: NDArray[Any], gain: Callable[[NDArray[Any]], float], seed: int = 0) -> Interval:
    """The paired bootstrap (Koehn 2004; Bisani and Ney 2004).

    `rows` has both systems' statistics for each sentence, and `gain` takes their sums.
    """
    import numpy as np

    # The one generator whose numbers NumPy promises never to change.
    random = np.random.RandomState([seed & 0xFFFFFFFF, seed >> 32])
    size = len(rows)
    # Drawing how often each distinct row comes is the same as drawing rows.
    distinct, counts = np.unique(rows, axis=0, return_counts=True)
    gains = np.array([gain(random.multinomial(size, counts / size) @ distinct) for _ in range(RESAMPLES)])
    low, high = np.percentile(gains, [2.5, 97.5])
    return Interval(float(low), float(high), (int((gains <= 0).sum()) + 1) / (RESAMPLES + 1))
