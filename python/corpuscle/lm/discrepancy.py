"""Where a whole-sentence model and its base differ from the training text."""

from typing import NamedTuple


class Discrepancy(NamedTuple):
    """How many sentences of a text as long as the training text show a feature.

    For a function, the counts are sums of its values.
    """

    feature: str
    #: Its kind of feature, or `function`.
    kind: str
    #: In the training text itself.
    real: float
    #: Among the base model's sentences.
    base: float
    #: Among this model's.
    model: float
    #: How many standard deviations `real` is above `base`.
    z: float
    #: What each occurrence, or each unit of a function, adds to a log10 score.
    weight: float
