"""The models that score each record, and the fields that they add."""

from __future__ import annotations

import os
from typing import Any, NamedTuple

from corpuscle.curate.conditions import Condition, bad_condition, listing
from corpuscle.errors import ModelError, Option, OptionError
from corpuscle.jobs import AnyPath
from corpuscle.loading import open_model
from corpuscle.model import PASS_TO_LOAD, Model
from corpuscle.registry import task_of

#: A model or its file; or either with the label whose probability is wanted.
ScoreSource = Model[Any] | AnyPath | tuple[Model[Any] | AnyPath, Any]
#: The field that names the first condition which a record failed.
REJECTED_BY = "rejected_by"


class NewField(NamedTuple):
    """A field that a model adds."""

    name: str
    #: The index of its `Score`.
    model: int
    #: The values that it can have, if it holds a label and not a number.
    labels: list[Any] | None = None
    #: Whether a record may have other labels beside this best one.
    is_one_of_several: bool = False

    def check(self, condition: Condition) -> None:
        """Fails if the condition could only be a slip."""
        named = [operand for operand in condition.operands if operand.text]
        if self.labels is None:
            if any(operand.number is None for operand in named):
                raise bad_condition(condition.text, f"needs a number, since {self.name} is one")
        elif self.is_one_of_several and named:
            hint = f"score one label, as in {self.name}=MODEL:LABEL, and compare its probability"
            raise bad_condition(condition.text, f"would see only the best of a record's labels; {hint}")
        elif condition.is_ordering:
            if condition.percentile is not None or not all(
                isinstance(label, int | float) for label in self.labels
            ):
                hint = f"{self.name} is a label, and {self.name}_score its probability"
                raise bad_condition(condition.text, f"orders labels; {hint}")
        else:
            for operand in named:
                if _label_id(self.labels, operand.text) is None:
                    known = listing(list(map(str, self.labels)), operand.text)
                    raise bad_condition(condition.text, f"names no label of the model, which has {known}")


class Score(NamedTuple):
    """A model, and what is asked of it."""

    name: str
    model: Model[Any]
    #: A classifier's labels, by id.
    labels: list[Any]
    #: The id of the label whose probability is wanted, if not the best.
    label: int | None

    @classmethod
    def of(cls, name: str, source: ScoreSource, threads: int | None) -> Score:
        """Opens the model if `source` names a file."""
        if not (isinstance(name, str) and name):
            raise OptionError(f"{Option('score')} needs the name of a field, not {name!r}")
        given, label = source if isinstance(source, tuple) else (source, None)
        if isinstance(given, str | os.PathLike):
            given = open_model(given, True, threads, None, None)
            given._attach({}, PASS_TO_LOAD)
        if not isinstance(given, Model):
            raise OptionError(f"{Option('score')} needs a model or its file for {name!r}, not {given!r:.60}")
        labels = _labels_of(name, given)
        if label is None:
            return cls(name, given, labels, None)
        if not (labels and getattr(given, "has_probabilities", False)):
            raise OptionError(f"the model of {name!r} gives no probabilities of labels; leave out {label!r}")
        wanted = str(label)
        label_id = _label_id(labels, wanted)
        if label_id is None and (label_id := _label_id(labels, wanted.removeprefix("__label__"))) is None:
            raise OptionError(
                f"the model of {name!r} has no label {label!r}, "
                f"only {listing(list(map(str, labels)), wanted)}"
            )
        return cls(name, given, labels, label_id)

    def fields(self, index: int) -> list[NewField]:
        """What the score with this `index` adds."""
        if not self.labels or self.label is not None:
            return [NewField(self.name, index)]
        probability = [NewField(f"{self.name}_score", index)] * getattr(
            self.model, "has_probabilities", False
        )
        is_multilabel = getattr(self.model, "is_multilabel", False)
        return [NewField(self.name, index, self.labels, is_multilabel), *probability]


def _labels_of(name: str, model: Any) -> list[Any]:
    """The labels of a classifier of texts, and none for a language model or a regressor."""
    task = task_of(model._model.kind())
    if task == "lm":
        return []
    if task != "classify":
        raise ModelError(
            f"the model of {name!r} is of kind {model.kind}; "
            "give a language model, a classifier or a regressor"
        )
    if model._feature_kind in ("matrix", "values", "columns"):
        raise ModelError(f"the classifier of {name!r} was trained on {model._feature_kind}, not on texts")
    return [] if model.kind == "regressor" else list(model._description["labels"])


def _label_id(labels: list[Any], written: str) -> int | None:
    def is_written(label: object) -> bool:
        if isinstance(label, bool):
            return written.lower() == str(label).lower()
        return written == str(label) or (isinstance(label, int | float) and written == f"{label:g}")

    return next((index for index, label in enumerate(labels) if is_written(label)), None)
