"""Rescoring of N-best lists."""

from corpuscle.rescore.rescorer import Rescorer
from corpuscle.rescore.scores import Rescoring

__all__ = ["Rescorer", "Rescoring"]
