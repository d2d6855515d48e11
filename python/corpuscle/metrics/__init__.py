"""The measures that several tasks share. The scores of a single task are in that task's `scores.py`."""

from corpuscle.metrics.precision_recall import ClassScores
from corpuscle.metrics.translation import TranslationScores, score_translations

__all__ = ["ClassScores", "TranslationScores", "score_translations"]
