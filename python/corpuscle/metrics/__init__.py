"""Measures of how good a model is."""

from corpuscle.metrics.attachment import Attachment
from corpuscle.metrics.classification import Classification, ClassScores
from corpuscle.metrics.error_rate import CharacterErrors
from corpuscle.metrics.perplexity import Perplexity
from corpuscle.metrics.rescoring import Rescoring
from corpuscle.metrics.spans import Segmentation, Tagging

__all__ = [
    "Attachment",
    "CharacterErrors",
    "ClassScores",
    "Classification",
    "Perplexity",
    "Rescoring",
    "Segmentation",
    "Tagging",
]
