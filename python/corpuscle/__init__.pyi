# Written by `make generate` from registry.py.
from corpuscle import align as align
from corpuscle import classify as classify
from corpuscle import cluster as cluster
from corpuscle import compat as compat
from corpuscle import confusables as confusables
from corpuscle import convert as convert
from corpuscle import ctc as ctc
from corpuscle import curate as curate
from corpuscle import decipher as decipher
from corpuscle import distributed as distributed
from corpuscle import edit as edit
from corpuscle import io as io
from corpuscle import lm as lm
from corpuscle import metrics as metrics
from corpuscle import parse as parse
from corpuscle import plots as plots
from corpuscle import rescore as rescore
from corpuscle import segment as segment
from corpuscle import tag as tag
from corpuscle import translate as translate
from corpuscle import trends as trends
from corpuscle.align import Aligner as Aligner
from corpuscle.classify import Classifier as Classifier
from corpuscle.classify import DecisionList as DecisionList
from corpuscle.classify import FastTextClassifier as FastTextClassifier
from corpuscle.classify import MarginPerceptron as MarginPerceptron
from corpuscle.classify import MaxentClassifier as MaxentClassifier
from corpuscle.classify import MultilabelMaxent as MultilabelMaxent
from corpuscle.classify import RidgeRegressor as RidgeRegressor
from corpuscle.classify import TransformationList as TransformationList
from corpuscle.cluster import WordClusters as WordClusters
from corpuscle.confusables import ConfusableChecker as ConfusableChecker
from corpuscle.convert import Converter as Converter
from corpuscle.ctc import CTCDecoder as CTCDecoder
from corpuscle.curate import Curator as Curator
from corpuscle.curate import ShardError as ShardError
from corpuscle.decipher import Decipherer as Decipherer
from corpuscle.edit import Editor as Editor
from corpuscle.errors import ClusterError as ClusterError
from corpuscle.errors import CorpuscleError as CorpuscleError
from corpuscle.errors import CorpuscleWarning as CorpuscleWarning
from corpuscle.errors import FileError as FileError
from corpuscle.errors import InputError as InputError
from corpuscle.errors import MissingFileError as MissingFileError
from corpuscle.errors import ModelError as ModelError
from corpuscle.errors import NotFittedError as NotFittedError
from corpuscle.errors import OptionError as OptionError
from corpuscle.errors import RowError as RowError
from corpuscle.io import Table as Table
from corpuscle.io import TextFile as TextFile
from corpuscle.io.token_layout import ColumnFile as ColumnFile
from corpuscle.jobs import on_progress as on_progress
from corpuscle.lm import ClassModel as ClassModel
from corpuscle.lm import LanguageModel as LanguageModel
from corpuscle.lm import MaxentModel as MaxentModel
from corpuscle.lm import MixtureModel as MixtureModel
from corpuscle.lm import NgramModel as NgramModel
from corpuscle.lm import SentenceModel as SentenceModel
from corpuscle.loading import load as load
from corpuscle.model import Model as Model
from corpuscle.parse import Parser as Parser
from corpuscle.rescore import Rescorer as Rescorer
from corpuscle.segment import Segmenter as Segmenter
from corpuscle.tag import CRF as CRF
from corpuscle.translate import Translator as Translator
from corpuscle.trends import Trends as Trends

__version__: str
__all__ = [
    "CRF",
    "Aligner",
    "CTCDecoder",
    "ClassModel",
    "Classifier",
    "ClusterError",
    "ColumnFile",
    "ConfusableChecker",
    "Converter",
    "CorpuscleError",
    "CorpuscleWarning",
    "Curator",
    "Decipherer",
    "DecisionList",
    "Editor",
    "FastTextClassifier",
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
    "RidgeRegressor",
    "RowError",
    "Segmenter",
    "SentenceModel",
    "ShardError",
    "Table",
    "TextFile",
    "TransformationList",
    "Translator",
    "Trends",
    "WordClusters",
    "load",
    "on_progress",
]
