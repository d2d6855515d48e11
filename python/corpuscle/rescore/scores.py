"""The word errors of N-best lists, before and after rescoring."""

from collections.abc import Sequence
from typing import NamedTuple

from corpuscle.errors import InputError
from corpuscle.metrics.significance import paired_bootstrap


class Rescoring(NamedTuple):
    """Error rates are errors over the words of the references, in percent."""

    #: That of the chosen hypotheses.
    wer: float
    #: That of the first ones.
    first_pass_wer: float
    #: That of the best ones.
    oracle_wer: float
    #: `first_pass_wer - wer`, and its 95% interval by the paired bootstrap over utterances.
    gain: float
    gain_low: float
    gain_high: float
    #: The share of the resamples without a gain.
    p_value: float
    #: The mean rank of a list's best hypothesis, from 1, after and before rescoring.
    mean_rank: float
    first_pass_mean_rank: float
    errors: int
    words: int
    utterances: int

    @classmethod
    def from_outcomes(cls, outcomes: Sequence[Sequence[int]], seed: int = 0) -> "Rescoring":
        """From each list's words; its first, chosen and fewest errors; and its two ranks."""
        import numpy as np

        rows = np.array(outcomes, np.int64).reshape(-1, 6)
        words, first, chosen, fewest, before, after = map(int, rows.sum(0))
        if not words:
            raise InputError("there is nothing to compare with: no reference has a word")
        paired = np.stack([rows[:, 0], rows[:, 1] - rows[:, 2]], 1)
        interval = paired_bootstrap(paired, lambda sums: 100 * sums[1] / max(sums[0], 1), seed)
        wer, first_wer, oracle, gain = (
            100 * errors / words for errors in (chosen, first, fewest, first - chosen)
        )
        size = len(rows)
        return cls(wer, first_wer, oracle, gain, *interval, after / size, before / size, chosen, words, size)
