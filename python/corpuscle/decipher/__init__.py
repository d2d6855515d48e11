"""Decipherment: a dictionary and a translator from two unrelated texts."""

from corpuscle.decipher.decipherer import Decipherer, LexiconEntry
from corpuscle.decipher.scores import LexiconPrecision

__all__ = ["Decipherer", "LexiconEntry", "LexiconPrecision"]
