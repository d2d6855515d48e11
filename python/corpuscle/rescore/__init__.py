"""Rescoring of N-best lists."""

from corpuscle.rescore.rescorer import Hypothesis, Rescorer
from corpuscle.rescore.scores import Rescoring

__all__ = ["Hypothesis", "Rescorer", "Rescoring"]
