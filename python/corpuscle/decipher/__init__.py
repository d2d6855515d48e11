"""Decipherment: a dictionary and a translator from two unrelated texts."""

from corpuscle.decipher.decipherer import Decipherer

__all__ = ["Decipherer"]
