"""Train small statistical models on your own text, and apply them in bulk on CPUs."""

from corpuscle import _core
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
from corpuscle.io import TextFile
from corpuscle.jobs import on_progress
from corpuscle.lm import LanguageModel, NgramModel
from corpuscle.loading import load
from corpuscle.model import Model

__version__ = _core.VERSION

__all__ = [
    "CorpuscleError",
    "CorpuscleWarning",
    "FileError",
    "InputError",
    "LanguageModel",
    "MissingFileError",
    "Model",
    "ModelError",
    "NgramModel",
    "NotFittedError",
    "OptionError",
    "TextFile",
    "load",
    "on_progress",
]
