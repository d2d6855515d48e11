"""How well a language model fits a text: its perplexity, and the features that it gets wrong."""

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
    #: The standard error of the perplexity, for a model whose normaliser is estimated.
    standard_error: float | None = None

    @classmethod
    def from_sums(
        cls, log_prob: float, oov_log_prob: float, tokens: int, oov: int, sentences: int
    ) -> "Perplexity":
        """From the log10 probability of all tokens and that of the unknown ones."""
        excluding_oov = perplexity(log_prob - oov_log_prob, tokens - oov)
        return cls(perplexity(log_prob, tokens), excluding_oov, tokens, oov, sentences, log_prob)


class Discrepancy(NamedTuple):
    """How many sentences show a feature, in the training text and in as many drawn from each model.

    For a function, the counts are sums of its values.
    """

    feature: str
    #: The kind of feature, or `function`.
    kind: str
    #: The count in the training text.
    real: float
    #: The count among the base model's sentences.
    base: float
    #: The count among the whole-sentence model's.
    model: float
    #: How many standard deviations `real` is above `base`.
    z: float
    #: What each occurrence, or each unit of a function, adds to a log10 score.
    weight: float


def perplexity(log_prob: float, tokens: int) -> float:
    """The perplexity of `tokens` tokens with this log10 probability in all."""
    exponent = -log_prob / tokens
    return math.pow(10, exponent) if exponent < 308 else math.inf
