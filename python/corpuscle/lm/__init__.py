"""Language models. Scores are log10 probabilities."""

from corpuscle._core import State
from corpuscle.lm.base import LanguageModel, WordScore
from corpuscle.lm.discrepancy import Discrepancy
from corpuscle.lm.factored import ClassModel, MaxentModel
from corpuscle.lm.mixture import MixtureModel
from corpuscle.lm.ngram import NgramModel
from corpuscle.lm.sentence import SentenceModel

__all__ = [
    "ClassModel",
    "Discrepancy",
    "LanguageModel",
    "MaxentModel",
    "MixtureModel",
    "NgramModel",
    "SentenceModel",
    "State",
    "WordScore",
]
