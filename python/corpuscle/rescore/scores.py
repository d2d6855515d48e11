"""The word errors of N-best lists, before and after rescoring."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from corpuscle.errors import InputError
from corpuscle.metrics.significance import error_rate_gain


class Rescoring(NamedTuple):
    """Error rates are errors over the words of the references, in percent."""

    #: The error rate of the hypotheses that rescoring chooses.
    wer: float
    #: The error rate of the recogniser's first hypotheses.
    first_pass_wer: float
    #: The error rate of each list's hypothesis with the fewest errors.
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
        """From the core's row of six numbers for each list."""
        import numpy as np

        columns = np.array(outcomes, np.int64).reshape(-1, 6).T
        lengths, first_pass_errors, errors, oracle_errors, first_pass_ranks, ranks = columns
        words = int(lengths.sum())
        if not words:
            raise InputError("there is nothing to compare with: no reference has a word")

        def rate(counts: Any) -> float:
            return 100 * int(counts.sum()) / words

        saved = first_pass_errors - errors
        gain_low, gain_high, p_value = error_rate_gain(lengths, saved, seed)
        return cls(
            wer=rate(errors),
            first_pass_wer=rate(first_pass_errors),
            oracle_wer=rate(oracle_errors),
            gain=rate(saved),
            gain_low=gain_low,
            gain_high=gain_high,
            p_value=p_value,
            mean_rank=int(ranks.sum()) / len(ranks),
            first_pass_mean_rank=int(first_pass_ranks.sum()) / len(ranks),
            errors=int(errors.sum()),
            words=words,
            utterances=len(lengths),
        )
