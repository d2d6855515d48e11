"""Measures of how good a model is."""

from corpuscle.metrics.classification import Classification, ClassScores
from corpuscle.metrics.error_rate import CharacterErrors
from corpuscle.metrics.perplexity import Perplexity

__all__ = ["CharacterErrors", "ClassScores", "Classification", "Perplexity"]
