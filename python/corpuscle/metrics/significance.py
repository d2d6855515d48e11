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
