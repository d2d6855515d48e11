# TEMPORARY: goes with `__getattr__` of `__init__.py`.

from corpuscle.metrics.precision_recall import ClassScores
from corpuscle.metrics.translation import TranslationScores, score_translations
from corpuscle.segment import SegmentationScores as Segmentation
from corpuscle.tag import TaggingScores as Tagging

__all__ = ["ClassScores", "Segmentation", "Tagging", "TranslationScores", "score_translations"]
