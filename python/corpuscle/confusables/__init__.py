"""Checks words that are easily confused, such as then and than."""

from corpuscle.confusables.checker import ConfusableChecker
from corpuscle.confusables.scores import ConfusableScores, SetScores

__all__ = ["ConfusableChecker", "ConfusableScores", "SetScores"]
