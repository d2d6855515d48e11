"""Precision, recall and F1, from counts."""

from typing import NamedTuple


class ClassScores(NamedTuple):
    """The scores of one label, in percent. A score whose denominator is zero is 0."""

    precision: float
    recall: float
    f1: float
    #: The instances that truly have the label.
    support: int

    @classmethod
    def of(cls, correct: int, predicted: int, support: int) -> "ClassScores":
        """From the numbers of instances that were given the label correctly, were given it, and have it."""
        return cls(
            precision=100 * correct / max(predicted, 1),
            recall=100 * correct / max(support, 1),
            f1=200 * correct / max(predicted + support, 1),
            support=support,
        )
