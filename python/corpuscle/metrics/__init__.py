"""Measures of how good a model is."""

from corpuscle.metrics.perplexity import Perplexity

__all__ = ["Perplexity"]
