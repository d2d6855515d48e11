"""The names under which a pickle of `sklearn_crfsuite.CRF` has its training log."""

from corpuscle.compat.pycrfsuite.log import LabelScore
from corpuscle.compat.pycrfsuite.log import TrainLog as TrainLogParser

__all__ = ["LabelScore", "TrainLogParser"]
