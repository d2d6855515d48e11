"""Language models. Scores are log10 probabilities."""

from corpuscle._core import State
from corpuscle.lm.base import LanguageModel, WordScore
from corpuscle.lm.ngram import NgramModel

__all__ = ["LanguageModel", "NgramModel", "State", "WordScore"]
