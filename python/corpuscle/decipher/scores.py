"""The precision of a learned lexicon."""

from collections.abc import Sequence
from typing import NamedTuple

from corpuscle.errors import InputError


class LexiconPrecision(NamedTuple):
    """The percentage of words with a true translation among their first one, and their first five."""

    precision_at_1: float
    precision_at_5: float
    #: The words that were judged: those that both the model and the true dictionary have.
    words: int

    @classmethod
    def from_hits(cls, hits: Sequence[Sequence[bool]]) -> "LexiconPrecision":
        """`hits` has, for each word, whether each of its translations is true, the likeliest first."""
        if not hits:
            raise InputError("the model has none of the dictionary's words; the source word comes first")

        def precision_at(rank: int) -> float:
            return 100 * sum(any(word_hits[:rank]) for word_hits in hits) / len(hits)

        return cls(precision_at(1), precision_at(5), len(hits))
