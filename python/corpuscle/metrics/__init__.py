"""The measures that several tasks share."""

from corpuscle.metrics.classification import Classification, ClassScores
from corpuscle.metrics.spans import Segmentation, Tagging
from corpuscle.metrics.translation import TranslationScores, score_translations

__all__ = [
    "ClassScores",
    "Classification",
    "Segmentation",
    "Tagging",
    "TranslationScores",
    "score_translations",
]
