"""Train small statistical models on your own text, and apply them in bulk on CPUs."""

from corpuscle import _core
from corpuscle.classify import (
    Classifier,
    ConfusableChecker,
    DecisionList,
    MarginPerceptron,
    MaxentClassifier,
    MultilabelMaxent,
    TransformationList,
)
from corpuscle.errors import (
    CorpuscleError,
    CorpuscleWarning,
    FileError,
    InputError,
    MissingFileError,
    ModelError,
    NotFittedError,
    OptionError,
)
from corpuscle.io import Table, TextFile
from corpuscle.jobs import on_progress
from corpuscle.lm import LanguageModel, NgramModel
from corpuscle.loading import load
from corpuscle.model import Model

__version__ = _core.VERSION

__all__ = [
    "Classifier",
    "ConfusableChecker",
    "CorpuscleError",
    "CorpuscleWarning",
    "DecisionList",
    "FileError",
    "InputError",
    "LanguageModel",
    "MarginPerceptron",
    "MaxentClassifier",
    "MissingFileError",
    "Model",
    "ModelError",
    "MultilabelMaxent",
    "NgramModel",
    "NotFittedError",
    "OptionError",
    "Table",
    "TextFile",
    "TransformationList",
    "load",
    "on_progress",
]
