"""The one list of tasks and kinds of model. A task's package is imported only when it is first used.

The task `x` is the package `corpuscle.x`. Its module `commands` has the click command `x`, and its module
`distributed`, if it has one, has what a `Cluster` does with its models.
"""

from collections.abc import Mapping
from importlib import import_module
from typing import Any, NamedTuple

from corpuscle.errors import ModelError


class Task(NamedTuple):
    """What the package and the command must know of a task without importing it."""

    #: Its line in `corpuscle --help`.
    summary: str
    #: For each kind of model file, the name of the class that opens it.
    kinds: Mapping[str, str]
    #: The further names that `corpuscle` offers from its package.
    exports: tuple[str, ...] = ()


TASKS = {
    "align": Task("Link the words of sentences to those of their translations.", {"aligner": "Aligner"}),
    "classify": Task(
        "Give texts a label, several, or a score: topics, languages, quality.",
        {"classifier": "Classifier", "regressor": "RidgeRegressor", "fasttext": "FastTextClassifier"},
        ("DecisionList", "MarginPerceptron", "MaxentClassifier", "MultilabelMaxent", "TransformationList"),
    ),
    "cluster": Task("Classes of words that are used alike.", {"clusters": "WordClusters"}),
    "confusables": Task(
        "Check then/than and the like, learned from plain text.", {"confusables": "ConfusableChecker"}
    ),
    "convert": Task("Kana-kanji conversion.", {"converter": "Converter"}),
    "ctc": Task("Decode a speech recogniser's logits under a language model.", {"ctc": "CTCDecoder"}),
    "curate": Task(
        "Score and filter a corpus in one pass: language, perplexity, quality.", {}, ("Curator", "ShardError")
    ),
    "decipher": Task(
        "A dictionary from two unrelated texts; substitution ciphers.", {"decipherer": "Decipherer"}
    ),
    "edit": Task("Turn speech transcripts into finished documents.", {"editor": "Editor"}),
    "lm": Task(
        "Language models: train, score, filter, prune, mix.",
        {
            "class": "ClassModel",
            "maxent": "MaxentModel",
            "mixture": "MixtureModel",
            "ngram": "NgramModel",
            "sentence": "SentenceModel",
        },
        ("LanguageModel",),
    ),
    "parse": Task("Find the head of each word: dependency trees.", {"parser": "Parser"}),
    "rescore": Task("Choose better from a recogniser's N-best lists.", {"rescorer": "Rescorer"}),
    "segment": Task("Cut Chinese, Japanese and other unspaced text into words.", {"segmenter": "Segmenter"}),
    "tag": Task("Label each token with a CRF: parts of speech, chunks, names.", {"crf": "CRF"}),
    "translate": Task("Phrase-based translation, learned from parallel text.", {"translator": "Translator"}),
    "trends": Task("Find and describe the events in dated text.", {"trends": "Trends"}),
}

#: For each name that `corpuscle` offers, the module of the package that has it.
PUBLIC_NAMES = {
    **dict.fromkeys(
        [
            "ClusterError",
            "CorpuscleError",
            "CorpuscleWarning",
            "FileError",
            "InputError",
            "MissingFileError",
            "ModelError",
            "NotFittedError",
            "OptionError",
            "RowError",
        ],
        "errors",
    ),
    "ColumnFile": "io.token_layout",
    "Model": "model",
    "Table": "io",
    "TextFile": "io",
    "load": "loading",
    "on_progress": "jobs",
    **{name: package for package, task in TASKS.items() for name in (*task.kinds.values(), *task.exports)},
}
#: The modules that are there after `import corpuscle` alone.
PUBLIC_MODULES = (*TASKS, "compat", "distributed", "io", "metrics", "plots")


def task_of(kind: str) -> str:
    """The name of the task whose models are of `kind`."""
    for name, task in TASKS.items():
        if kind in task.kinds:
            return name
    raise ModelError(f"this release has no models of kind {kind!r}; upgrade Corpuscle")


def class_of(kind: str) -> Any:
    """The subclass of `Model` that opens files of `kind`."""
    name = task_of(kind)
    return getattr(import_module(f"corpuscle.{name}"), TASKS[name].kinds[kind])
