"""Phrase-based translation."""

from corpuscle.translate.results import Phrase, Translation
from corpuscle.translate.translator import Translator

__all__ = ["Phrase", "Translation", "Translator"]
