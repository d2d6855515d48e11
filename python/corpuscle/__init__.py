"""Train small statistical models on your own text, and apply them in bulk on CPUs."""

from importlib import import_module
from typing import TYPE_CHECKING

from corpuscle import _core
from corpuscle.errors import (
    ClusterError,
    CorpuscleError,
    CorpuscleWarning,
    FileError,
    InputError,
    MissingFileError,
    ModelError,
    NotFittedError,
    OptionError,
    RowError,
)

__version__ = _core.VERSION

__all__ = [
    "CRF",
    "Aligner",
    "ClassModel",
    "Classifier",
    "ClusterError",
    "ColumnFile",
    "ConfusableChecker",
    "Converter",
    "CorpuscleError",
    "CorpuscleWarning",
    "Decipherer",
    "DecisionList",
    "Editor",
    "FileError",
    "InputError",
    "LanguageModel",
    "MarginPerceptron",
    "MaxentClassifier",
    "MaxentModel",
    "MissingFileError",
    "MixtureModel",
    "Model",
    "ModelError",
    "MultilabelMaxent",
    "NgramModel",
    "NotFittedError",
    "OptionError",
    "Parser",
    "Rescorer",
    "RowError",
    "Segmenter",
    "SentenceModel",
    "Table",
    "TextFile",
    "TransformationList",
    "Translator",
    "Trends",
    "WordClusters",
    "load",
    "on_progress",
]

# Each module is imported when one of its names is first used, so that the package opens at once.
_MODULES = {
    "align": ("Aligner",),
    "classify": (
        "Classifier",
        "ConfusableChecker",
        "DecisionList",
        "MarginPerceptron",
        "MaxentClassifier",
        "MultilabelMaxent",
        "TransformationList",
    ),
    "cluster": ("WordClusters",),
    "compat": (),
    "convert": ("Converter",),
    "decipher": ("Decipherer",),
    "distributed": (),
    "edit": ("Editor",),
    "io": ("Table", "TextFile"),
    "io.token_layout": ("ColumnFile",),
    "jobs": ("on_progress",),
    "lm": ("ClassModel", "LanguageModel", "MaxentModel", "MixtureModel", "NgramModel", "SentenceModel"),
    "loading": ("load",),
    "metrics": (),
    "model": ("Model",),
    "parse": ("Parser",),
    "plots": (),
    "rescore": ("Rescorer",),
    "segment": ("Segmenter",),
    "tag": ("CRF",),
    "translate": ("Translator",),
    "trends": ("Trends",),
}

if TYPE_CHECKING:
    from corpuscle.align import Aligner
    from corpuscle.classify import (
        Classifier,
        ConfusableChecker,
        DecisionList,
        MarginPerceptron,
        MaxentClassifier,
        MultilabelMaxent,
        TransformationList,
    )
    from corpuscle.cluster import WordClusters
    from corpuscle.convert import Converter
    from corpuscle.decipher import Decipherer
    from corpuscle.edit import Editor
    from corpuscle.io import Table, TextFile
    from corpuscle.io.token_layout import ColumnFile
    from corpuscle.jobs import on_progress
    from corpuscle.lm import ClassModel, LanguageModel, MaxentModel, MixtureModel, NgramModel, SentenceModel
    from corpuscle.loading import load
    from corpuscle.model import Model
    from corpuscle.parse import Parser
    from corpuscle.rescore import Rescorer
    from corpuscle.segment import Segmenter
    from corpuscle.tag import CRF
    from corpuscle.translate import Translator
    from corpuscle.trends import Trends
else:

    def __getattr__(name: str) -> object:
        for module, names in _MODULES.items():
            if name == module or name in names:
                found = import_module(f"corpuscle.{module}")
                return globals().setdefault(name, found if name == module else getattr(found, name))
        raise AttributeError(f"module 'corpuscle' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__all__})
