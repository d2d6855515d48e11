"""Stands in for python-crfsuite: `from corpuscle.compat import pycrfsuite`.

It has the same features and the same objective, and so the same tags. It opens CRFsuite's model files and
Corpuscle's, and writes CRFsuite's.
"""

from corpuscle.compat.pycrfsuite.tagger import ItemSequence, ParsedDump, Tagger
from corpuscle.compat.pycrfsuite.trainer import BaseTrainer, Trainer
from corpuscle.errors import CorpuscleError

__all__ = [
    "CRFSUITE_VERSION",
    "BaseTrainer",
    "CRFSuiteError",
    "ItemSequence",
    "ParsedDump",
    "Tagger",
    "Trainer",
]

#: The release whose parameters and model files these are.
CRFSUITE_VERSION = "0.12.2"
CRFSuiteError = CorpuscleError
