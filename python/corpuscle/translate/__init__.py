"""Phrase-based translation."""

from corpuscle.translate.results import Phrase, RankedWord, Translation, Trigger
from corpuscle.translate.translator import Translator

__all__ = ["Phrase", "RankedWord", "Translation", "Translator", "Trigger"]
