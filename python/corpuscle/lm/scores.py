"""The perplexity of a text."""

import math
from typing import NamedTuple


class Perplexity(NamedTuple):
    """How well a language model predicts a text."""

    perplexity: float
    #: The same over the known words alone.
    perplexity_excluding_oov: float
    #: The words, and one `</s>` for each sentence.
    tokens: int
    #: The words outside the vocabulary.
    oov: int
    sentences: int
    #: The log10 probability of the whole text.
    log_prob: float
    #: That of the perplexity, for a model whose normaliser is estimated.
    standard_error: float | None = None

    @classmethod
    def from_sums(
        cls, log_prob: float, oov_log_prob: float, tokens: int, oov: int, sentences: int
    ) -> "Perplexity":
        """From the log10 probability of all tokens and that of the unknown ones."""
        known = perplexity(log_prob - oov_log_prob, tokens - oov)
        return cls(perplexity(log_prob, tokens), known, tokens, oov, sentences, log_prob)


def perplexity(log_prob: float, tokens: int) -> float:
    """The perplexity of `tokens` tokens with this log10 probability in all."""
    exponent = -log_prob / tokens
    return math.pow(10, exponent) if exponent < 308 else math.inf
