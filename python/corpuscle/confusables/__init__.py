"""Checks words that are easily confused, such as then and than."""

from corpuscle.confusables.checker import ConfusableChecker

__all__ = ["ConfusableChecker"]
