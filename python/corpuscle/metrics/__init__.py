"""Measures of how good a model is."""

from corpuscle.metrics.alignment import AlignmentErrors
from corpuscle.metrics.attachment import Attachment
from corpuscle.metrics.classification import Classification, ClassScores
from corpuscle.metrics.editing import Editing, TokenErrors
from corpuscle.metrics.error_rate import CharacterErrors
from corpuscle.metrics.events import EventRecall
from corpuscle.metrics.perplexity import Perplexity
from corpuscle.metrics.rescoring import Rescoring
from corpuscle.metrics.spans import Segmentation, Tagging
from corpuscle.metrics.translation import TranslationScores, score_translations

__all__ = [
    "AlignmentErrors",
    "Attachment",
    "CharacterErrors",
    "ClassScores",
    "Classification",
    "Editing",
    "EventRecall",
    "Perplexity",
    "Rescoring",
    "Segmentation",
    "Tagging",
    "TokenErrors",
    "TranslationScores",
    "score_translations",
]
