"""Kana-kanji conversion."""

from corpuscle.convert.converter import Converter
from corpuscle.convert.scores import CharacterErrors

__all__ = ["CharacterErrors", "Converter"]
