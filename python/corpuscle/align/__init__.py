"""Word alignment."""

from corpuscle.align.aligner import Aligner, WordPair
from corpuscle.align.scores import AlignmentErrors

__all__ = ["Aligner", "AlignmentErrors", "WordPair"]
