"""A checker for words that are easily confused, learned from plain text."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import fields
from typing import TYPE_CHECKING, Any, NamedTuple

from corpuscle import _core
from corpuscle.answers import encoded
from corpuscle.checks import KIND_DEFAULTS, number, whole_number
from corpuscle.classify.base import DEFAULTS, Classifier
from corpuscle.classify.linear import MaxentClassifier
from corpuscle.errors import InputError, OptionError
from corpuscle.io import Block, Data, all_items, batches, blocks
from corpuscle.model import Model, derives

if TYPE_CHECKING:
    from typing_extensions import Self

SETS = (
    "accept/except", "affect/effect", "among/between", "its/it's", "peace/piece",
    "principal/principle", "then/than", "their/there", "weather/whether", "your/you're",
)  # fmt: skip
CONFIDENCE = 0.98
CLASSES: int = KIND_DEFAULTS["confusables"]["classes"]


class SetScores(NamedTuple):
    """What hiding each member of a set showed. Error rates are in percent."""

    error_rate: float
    #: The error rate of always choosing the member that was most frequent in training.
    baseline: float
    #: The mean bits that the right member costs; `None` for a method without probabilities.
    entropy: float | None
    instances: int


class ConfusableScores(NamedTuple):
    """`SetScores` over all sets, and for each."""

    error_rate: float
    #: The geometric mean of the sets' error rates. A set without errors counts as half of one.
    geometric_mean: float
    baseline: float
    entropy: float | None
    instances: int
    sets: dict[str, SetScores]


class ConfusableChecker(Model[_core.Confusables]):
    """Decides which member of a set of words belongs where one of them stands.

    Args:
        sets: Lists of words, strings such as `"then/than"`, or a file with one set to a line.
        classifier: An untrained classifier, whose method and options serve for each set. By default,
            `MaxentClassifier()`.
        classes: How many clusters of the text's words the features look at; 0 for none.
        threads: The cores to use; by default, all. It never changes a result.
    """

    kind = "confusables"
    _stored_as = _core.Confusables

    def __init__(
        self,
        sets: Data | Iterable[Sequence[str]] = SETS,
        *,
        classifier: Classifier | None = None,
        classes: int = CLASSES,
        threads: int | None = None,
    ) -> None:
        self.sets = sets
        self.classifier = classifier
        self.classes = classes
        self.threads = threads

    @derives
    def fit(self, data: Data) -> Self:
        """Trains on text that is mostly correct."""
        classifier = MaxentClassifier() if self.classifier is None else self.classifier
        if not isinstance(classifier, Classifier):
            raise OptionError(
                f"classifier must be one of Corpuscle's, such as DecisionList(), not {classifier!r}"
            )
        if classifier.class_weight is not None:
            raise OptionError("a checker's classifier must be without class_weight")
        if classifier.features not in (DEFAULTS["features"], "context"):
            raise OptionError(f"a checker's features are contexts, not {classifier.features!r}")
        options, classes = classifier._options("context"), whole_number("classes", self.classes, 0)
        _core.check_options(classifier.kind, json.dumps(options))
        with self._running() as job:
            return self._use(
                _collect(_read_sets(self.sets), classes, data, job).finish(job, json.dumps(options))
            )

    def examples(self, data: Data) -> dict[str, tuple[list[str], list[str]]]:
        """For each set, the contexts in `data` and their members, to train on with `features="context"`."""
        sets = _read_sets(self.sets)
        with self._running() as job:
            found = zip(sets, _collect(sets, 0, data, job).examples(), strict=True)
        return {"/".join(words): (texts, [words[at] for at in members]) for words, (texts, members) in found}

    @classmethod
    def _of(cls, trained: _core.Confusables) -> Self:
        clusters = json.loads(trained.description()).get("clusters")
        model = cls(_set_names(trained), classes=clusters["options"]["classes"] if clusters else 0)._use(
            trained
        )
        first = next(iter(model.classifiers_.values()))
        options = {
            field.name: getattr(first, field.name) for field in fields(first) if field.name != "features"
        }
        model.classifier = type(first)(**options)
        return model

    @property
    @derives
    def classifiers_(self) -> dict[str, Any]:
        """The classifier of each set that is checked, to look at its rules or weights."""
        found = zip(_set_names(self._model), self._model.classifiers(), strict=True)
        return {name: Classifier._of(own) for name, own in found if own is not None}

    def info(self) -> dict[str, Any]:
        """The method and the sizes."""
        told = {name: own.info() for name, own in self.classifiers_.items()}
        sets = {
            name: {key: own[key] for key in ("instances", "parameters", "strength") if key in own}
            for name, own in told.items()
        }
        first = next(iter(told.values()))
        return {
            "kind": self.kind,
            **{
                key: first[key]
                for key in ("method", "prior", "solver", "learner", "weighting")
                if key in first
            },
            "classes": len(json.loads(self._model.description()).get("clusters", {}).get("paths", ())),
            **{key: sum(own[key] for own in sets.values()) for key in ("instances", "parameters")},
            "bytes": self._model.file_size(),
            "sets": sets,
        }

    def correct(self, text: str, *, confidence: float | None = None) -> str:
        """`text`, with each member replaced by another that has at least this probability there.

        `confidence` is 0.98 by default. A method without probabilities takes none, and always decides.
        """
        return self.correct_batch((text,), confidence=confidence)[0]

    def correct_batch(self, data: Data, *, confidence: float | None = None) -> list[str]:
        """`correct` for each string, or each line of a file."""
        return [text for texts, _ in self._corrections(data, confidence) for text in texts]

    def run(self, data: Data, *, confidence: float | None = None) -> Iterator[bytes]:
        """What `corpuscle confusables run` prints, a block of lines at a time."""
        return (encoded(texts) for texts, _ in self._corrections(data, confidence))

    def _corrections(self, data: Data, confidence: float | None) -> Iterator[tuple[list[str], int]]:
        """Each block's texts, and the number of changes in it."""
        if confidence is not None and not next(iter(self.classifiers_.values())).has_probabilities:
            raise OptionError("this model's method gives no probabilities; leave out the confidence")
        least = CONFIDENCE if confidence is None else number("confidence", confidence)
        if not 0 <= least <= 1:
            raise OptionError(f"the confidence is a probability from 0 to 1, not {least}")
        with self._running() as job:
            for batch in batches(data, job):
                texts = tuple(batch.unbroken().lines() if isinstance(batch, Block) else batch)
                yield self._model.correct(job, texts, least)

    def evaluate(self, data: Data) -> ConfusableScores:
        """Hides each member in correct text, and counts how often another is chosen."""
        classifiers, names = self.classifiers_, _set_names(self._model)
        with self._running() as job:
            parts = [self._model.evaluate(job, block) for block in blocks(data, job)]
        sums = {}
        for name, own in zip(names, zip(*parts, strict=True), strict=False):
            counts = [sum(column) for column in zip(*(counts for counts, _, _ in own), strict=True)]
            if size := sum(counts):
                trained = classifiers[name]._description["notes"]["counts"]
                bits = sum(loss for _, _, loss in own) / 2**32 / math.log(2)
                sums[name] = (
                    sum(errors for _, errors, _ in own),
                    size - counts[trained.index(max(trained))],
                    bits,
                    size,
                )
        if not sums:
            raise InputError("the text has no word of any set that is checked")

        def scores(errors: float, baseline: float, bits: float, size: float) -> SetScores:
            entropy = bits / size if next(iter(classifiers.values())).has_probabilities else None
            return SetScores(100 * errors / size, 100 * baseline / size, entropy, int(size))

        overall = scores(*map(sum, zip(*sums.values(), strict=True)))
        mean = math.exp(
            sum(math.log(100 * max(errors, 0.5) / size) for errors, _, _, size in sums.values()) / len(sums)
        )
        return ConfusableScores(
            overall.error_rate, mean, *overall[1:], {name: scores(*own) for name, own in sums.items()}
        )


def _set_names(trained: _core.Confusables) -> tuple[str, ...]:
    return tuple(map("/".join, json.loads(trained.description())["sets"]))


def _collect(sets: list[list[str]], classes: int, data: Data, job: _core.Job) -> _core.ConfusablesTrainer:
    trainer = _core.ConfusablesTrainer(sets, classes)
    for block in blocks(data, job):
        trainer.read(job, block)
    return trainer


def _read_sets(sets: Any) -> list[list[str]]:
    found = [_members(row) if isinstance(row, str) else list(row) for row in all_items(sets)]
    if not any(found):
        raise InputError("there are no sets of words; give one to a line, as in then/than")
    return [words for words in found if words]


def _members(line: str) -> list[str]:
    """Spaces separate the words only where nothing else does, so that `a lot/alot` is not three."""
    parts = [
        part.strip()
        for part in re.split(r"[/,;|\t]", line.partition("#")[0].replace('"', " "))
        if part.strip()
    ]
    return parts[0].split() if len(parts) == 1 else parts
