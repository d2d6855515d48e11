"""Kana-kanji conversion."""

from corpuscle.convert.converter import Candidate, Converter
from corpuscle.convert.scores import CharacterErrors

__all__ = ["Candidate", "CharacterErrors", "Converter"]
