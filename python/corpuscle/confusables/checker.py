"""A checker for words that are easily confused, learned from plain text.

Each confusion set has a classifier of its members' contexts (Golding and Roth 1999; Banko and Brill 2001).
"""

from __future__ import annotations

import json
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import KW_ONLY
from typing import TYPE_CHECKING, Any

from corpuscle import _core
from corpuscle.answers import encoded
from corpuscle.checks import number
from corpuscle.classify import Classifier, MaxentClassifier
from corpuscle.confusables.scores import ConfusableScores, SetTotals
from corpuscle.errors import InputError, Option, OptionError
from corpuscle.io import Block, Data, all_items, batches, blocks
from corpuscle.model import Model, derives
from corpuscle.options import option, threads_option, with_options

if TYPE_CHECKING:
    from typing_extensions import Self

SETS = (
    "accept/except", "affect/effect", "among/between", "its/it's", "peace/piece",
    "principal/principle", "then/than", "their/there", "weather/whether", "your/you're",
)  # fmt: skip
#: The probability that a correction needs by default.
CONFIDENCE = 0.98
#: The core adds up log losses as whole numbers, so that their order does not matter. One nat is this many.
_LOSS_UNITS_PER_NAT = 2**32


@with_options
class ConfusableChecker(Model[_core.Confusables]):
    """Decides which member of a set of words belongs where one of them stands."""

    kind = "confusables"
    _stored_as = _core.Confusables

    sets: Data | Iterable[Sequence[str]] = option(
        SETS,
        'Lists of words, strings such as `"then/than"`, or a file with one set to a line.',
        group=None,
        flag=False,
    )
    _: KW_ONLY
    classifier: Classifier | None = option(
        None,
        "An untrained classifier, whose method and options serve for each set.",
        unset="`MaxentClassifier()`",
        group=None,
        flag=False,
    )
    classes: int = option(
        256, "How many clusters of the text's words the features look at; 0 for none.", minimum=0
    )
    threads: int | None = threads_option()

    def _classifier_options(self) -> dict[str, Any]:
        """The options with which the core trains the classifier of each set."""
        classifier = MaxentClassifier() if self.classifier is None else self.classifier
        if not isinstance(classifier, Classifier):
            raise OptionError(
                f"{Option('classifier')} must be one of Corpuscle's, such as DecisionList(), "
                f"not {classifier!r}"
            )
        for name in ("class_weight", "max_size"):
            if getattr(classifier, name) is not None:
                raise OptionError(f"a checker's classifier must be without {Option(name)}")
        if classifier.features not in (Classifier.features, "context"):
            raise OptionError(f"a checker's features are contexts, not {classifier.features!r}")
        return classifier._core_options_for("context")

    @derives
    def fit(self, data: Data) -> Self:
        """Trains on text that is mostly correct."""
        classifier_options = json.dumps(self._classifier_options())
        classes = self._core_options()["classes"]
        _core.Classifier.check_options(classifier_options)
        with self._running() as job:
            trainer = _collect_contexts(_read_sets(self.sets), classes, data, job)
            return self._use(trainer.finish(job, classifier_options))

    def examples(self, data: Data) -> dict[str, tuple[list[str], list[str]]]:
        """For each set, the contexts in `data` and their members, to train on with `features="context"`."""
        sets = _read_sets(self.sets)
        with self._running() as job:
            examples = _collect_contexts(sets, 0, data, job).examples()
        return {
            "/".join(words): (contexts, [words[member] for member in members])
            for words, (contexts, members) in zip(sets, examples, strict=True)
        }

    @classmethod
    def _stored_options(cls, description: dict[str, Any]) -> dict[str, Any]:
        clusters = description.get("clusters")
        return {"sets": _set_names(description), "classes": clusters["options"]["classes"] if clusters else 0}

    @classmethod
    def _of(cls, trained: _core.Confusables) -> Self:
        checker = super()._of(trained)
        fitted = checker._first_classifier()
        checker.classifier = type(fitted)(**fitted.get_params()).set_params(features=Classifier.features)
        return checker

    @property
    def _description(self) -> dict[str, Any]:
        description: dict[str, Any] = json.loads(self._model.description())
        return description

    @property
    @derives
    def classifiers_(self) -> dict[str, Any]:
        """The classifier of each set that is checked, to look at its rules or weights."""
        by_set = zip(_set_names(self._description), self._model.classifiers(), strict=True)
        return {name: Classifier._of(trained) for name, trained in by_set if trained is not None}

    def _first_classifier(self) -> Classifier:
        """The classifier of the first set. Those of all sets have the same method and options."""
        classifier: Classifier = next(iter(self.classifiers_.values()))
        return classifier

    def info(self) -> dict[str, Any]:
        """The method and the sizes."""
        by_set = {name: classifier.info() for name, classifier in self.classifiers_.items()}
        sets = {
            name: {key: facts[key] for key in ("instances", "parameters", "strength") if key in facts}
            for name, facts in by_set.items()
        }
        first = next(iter(by_set.values()))
        return {
            "kind": self.kind,
            **{
                key: first[key]
                for key in ("method", "prior", "solver", "learner", "weighting")
                if key in first
            },
            "classes": len(self._description.get("clusters", {}).get("paths", ())),
            **{key: sum(sizes[key] for sizes in sets.values()) for key in ("instances", "parameters")},
            "bytes": self._file_size(),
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
        if confidence is not None and not self._first_classifier().has_probabilities:
            raise OptionError(
                f"this model's method gives no probabilities; leave out the {Option('confidence')}"
            )
        confidence = CONFIDENCE if confidence is None else number("confidence", confidence)
        if not 0 <= confidence <= 1:
            raise OptionError(f"the {Option('confidence')} is a probability from 0 to 1, not {confidence}")
        with self._running() as job:
            for batch in batches(data, job):
                texts = tuple(batch.unbroken().lines() if isinstance(batch, Block) else batch)
                yield self._model.correct(job, texts, confidence)

    def evaluate(self, data: Data) -> ConfusableScores:
        """Hides each member in correct text, and counts how often another is chosen."""
        classifiers = self.classifiers_
        with self._running() as job:
            by_block = [self._model.evaluate(job, block) for block in blocks(data, job)]
        by_set = {}
        for name, results in zip(_set_names(self._description), zip(*by_block, strict=True), strict=False):
            block_counts, errors, losses = zip(*results, strict=True)
            member_counts = [sum(counts) for counts in zip(*block_counts, strict=True)]
            if instances := sum(member_counts):
                training_counts = classifiers[name]._description["notes"]["counts"]
                commonest_member = training_counts.index(max(training_counts))
                by_set[name] = SetTotals(
                    errors=sum(errors),
                    baseline_errors=instances - member_counts[commonest_member],
                    bits=sum(losses) / _LOSS_UNITS_PER_NAT / math.log(2),
                    instances=instances,
                )
        if not by_set:
            raise InputError("the text has no word of any set that is checked")
        return ConfusableScores.of(by_set, self._first_classifier().has_probabilities)


def _set_names(description: dict[str, Any]) -> tuple[str, ...]:
    return tuple(map("/".join, description["sets"]))


def _collect_contexts(
    sets: list[list[str]], classes: int, data: Data, job: _core.Job
) -> _core.ConfusablesTrainer:
    trainer = _core.ConfusablesTrainer(sets, classes)
    for block in blocks(data, job):
        trainer.read(job, block)
    return trainer


def _read_sets(sets: Any) -> list[list[str]]:
    word_lists = [_members(row) if isinstance(row, str) else list(row) for row in all_items(sets)]
    if not any(word_lists):
        raise InputError("there are no sets of words; give one to a line, as in then/than")
    return [words for words in word_lists if words]


def _members(line: str) -> list[str]:
    """Spaces separate the words only where nothing else does, so that `a lot/alot` is not three."""
    parts = [
        part.strip()
        for part in re.split(r"[/,;|\t]", line.partition("#")[0].replace('"', " "))
        if part.strip()
    ]
    return parts[0].split() if len(parts) == 1 else parts
