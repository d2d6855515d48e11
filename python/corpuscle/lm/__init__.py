"""Language models. Scores are log10 probabilities."""

from corpuscle._core import State
from corpuscle.lm.base import LanguageModel, WordScore, checked_language_model, language_model_around
from corpuscle.lm.class_model import ClassModel
from corpuscle.lm.maxent import MaxentModel
from corpuscle.lm.mixture import MixtureModel
from corpuscle.lm.ngram import NgramModel
from corpuscle.lm.scores import Discrepancy, Perplexity, perplexity
from corpuscle.lm.sentence import SentenceModel

__all__ = [
    "ClassModel",
    "Discrepancy",
    "LanguageModel",
    "MaxentModel",
    "MixtureModel",
    "NgramModel",
    "Perplexity",
    "SentenceModel",
    "State",
    "WordScore",
    "checked_language_model",
    "language_model_around",
    "perplexity",
]
