"""The options and the training that classifiers and regressors share."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from dataclasses import KW_ONLY
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

from corpuscle import _core
from corpuscle.checks import byte_size, choice
from corpuscle.classify.applying import InstanceModel
from corpuscle.classify.inputs import Instances, as_instances, as_tables, column_names, lines_named
from corpuscle.classify.labelled import Examples, Expected, read_examples
from corpuscle.errors import InputError, Option, OptionError
from corpuscle.io import Table
from corpuscle.model import derives
from corpuscle.options import (
    checked_options,
    lowercase_option,
    option,
    threads_option,
    tokenize_option,
    with_options,
)

if TYPE_CHECKING:
    from typing_extensions import Self

#: The group of the options that belong to one method of learning.
LEARNING = "learning"
FEATURES = ("text", "ngrams", "chars", "columns", "values", "context")

#: The options that say how features are extracted from an instance.
_EXTRACTION_OPTIONS = ("features", "ngrams", "char_ngrams", "weighting", "min_count", "lowercase", "tokenize")
#: For the kinds of features on which only some of those options have an effect, the ones that do.
_EFFECTIVE_OPTIONS = {
    "chars": ("features", "ngrams", "weighting", "min_count", "lowercase"),
    "columns": ("features", "ngrams", "weighting", "min_count", "lowercase"),
    "values": ("features", "weighting", "min_count"),
    "context": ("features", "weighting", "min_count"),
    "matrix": (),
}
#: What the cost of a smaller model is measured by, for each link function that does not go by accuracy.
_MEASURES = {"independent": "micro F1", "identity": "variance explained"}


class ShrinkingCost(NamedTuple):
    """What it cost to fit `max_size`, measured on held-out instances with models that were made in the same
    way without them."""

    parameters_before: int
    #: `accuracy`, `micro F1` or `variance explained`.
    measure: str
    #: In percent; `None` if no instance could be held out.
    before: float | None
    after: float | None
    held_out: int


def learning_seed_option(help: str) -> int:
    """The field `seed`, which the core has among the options of the method."""
    return option(0, help, minimum=0, group=LEARNING, flag=False)


def max_iterations_option() -> int:
    """The field `max_iterations`."""
    return option(1000, "Training ends after this many iterations, with a warning.", group=LEARNING)


@with_options
class Trainable(InstanceModel[_core.Classifier]):
    """A model that Corpuscle trains on texts, dicts of features, or rows of a matrix."""

    _stored_as = _core.Classifier
    #: What selects this class's method of learning in the core.
    _core_method: ClassVar[Mapping[str, str]] = {}
    #: Whether its tables have scores in place of labels.
    _learns_scores: ClassVar[bool] = False

    _: KW_ONLY
    features: str = option(
        "text",
        "What a text is. `text` has words, their n-grams, their first four letters and pairs of nearby "
        "words; ngrams the first two alone; `chars` characters, their n-grams and whole words, to tell "
        "languages apart; `columns` slots and their conjunctions; `values` has `name:value` pairs; `context` "
        "is the tokens around a hidden word.",
        choices=FEATURES,
    )
    ngrams: int | None = option(
        None,
        "The longest n-grams, or the most slots in a conjunction.",
        unset="2 words, 4 characters, or all slots",
    )
    char_ngrams: int | None = option(
        None,
        "For `text` and ngrams, the longest n-grams of characters within a word; 0 for none.",
        unset="4 for `text` under `tfidf` with fewer than 5,000 texts, or 100,000 of several labels; else 0",
        minimum=0,
    )
    weighting: str | None = option(
        None,
        "The values of features.",
        unset="`tfidf` for texts, unless the method or prior makes small models",
        choices=("tfidf", "binary", "count"),
    )
    min_count: int | None = option(
        None, "How many texts must have a feature.", unset="2 for the words of 1,000 texts or more, else 1"
    )
    lowercase: bool = lowercase_option(True)
    tokenize: str = tokenize_option("words")
    max_size: int | str | None = option(
        None,
        "The most that the model's file may take, as in `10M`. A larger model is pruned and quantised.",
        unset="no limit",
        check=byte_size,
        metavar="SIZE",
    )
    threads: int | None = threads_option()

    def _learning_options(self) -> dict[str, Any]:
        """The core's method of learning and its options."""
        if not self._core_method:
            raise OptionError(
                "Classifier is only the base of the classifiers; use one such as MaxentClassifier"
            )
        return {**self._core_method, **checked_options(self, LEARNING)}

    def _core_options(self) -> dict[str, Any]:
        return {"learning": self._learning_options()} | super()._core_options()

    def _core_options_for(self, features: str) -> dict[str, Any]:
        """The options for instances with this kind of `features`, which may be `matrix`."""
        effective = _EFFECTIVE_OPTIONS.get(features, _EXTRACTION_OPTIONS)
        options = self._core_options()
        for name in _EXTRACTION_OPTIONS:
            if name in getattr(self, "_from_preset", ()) and name not in effective:
                options[name] = getattr(Trainable, name)
            elif name not in effective and getattr(self, name) != getattr(Trainable, name):
                raise OptionError(f"{Option(name)} has no effect on {features} input; leave it out")
        return options | ({} if features == "matrix" else {"features": features})

    @derives
    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Trains on instances and their labels or scores, or on a `Path` or a `Table`, with no `y`."""
        if not (tables := as_tables(X)):
            instances = as_instances(X)
            if not instances.size:
                raise InputError("there are no instances to train on")
            y = list(y) if isinstance(y, Iterator) else y
            return self._fit(instances, y, sample_weight, {"columns": column_names(X)})
        if y is not None or sample_weight is not None:
            raise InputError("a table has its own labels and weights; see corpuscle.Table")
        _core.Classifier.check_options(json.dumps(self._core_options()))
        expected = Expected(slots=self.features == "columns", has_scores=self._learns_scores)
        with self._running() as job:
            parts = [read_examples(table, job, expected) for table in tables]
        kinds = {"dicts" if part.format == "svmlight" else "texts" for part in parts}
        if len(kinds) > 1:
            raise InputError("svmlight files do not go with tables of text")
        texts = tuple(text for part in parts for text in part.texts)
        weights = [weight for part in parts for weight in part.weights or [1] * len(part.texts)]
        notes: dict[str, Any] = {"columns": list(parts[0].columns)}
        if parts[0].label_columns:
            notes["label_columns"] = list(parts[0].label_columns)
        if tables[0].label_separator:
            notes["label_separator"] = tables[0].label_separator
        with lines_named(parts):
            return self._fit(
                Instances(kinds.pop(), texts), self._answers_of(parts, tables[0]), weights, notes
            )

    def _answers_of(self, parts: list[Examples], table: Table) -> list[Any]:
        """The rows' labels or scores, as `y`. The first `table` has the options that hold for all."""
        return [answer for part in parts for answer in part.labels]

    def _fit(self, instances: Instances, y: Any, sample_weight: Any, notes: dict[str, Any]) -> Self:
        """Checks `y`, and calls `_train`."""
        raise NotImplementedError

    def _train(
        self, instances: Instances, targets: Any, weights: Any, labels: list[Any], notes: dict[str, Any]
    ) -> Self:
        """The core stores the `labels` and the `notes` as they are."""
        features = choice("features", self.features, FEATURES)
        if instances.kind == "dicts" and features not in (Trainable.features, "values"):
            raise OptionError(f"the data are named values, so {Option('features')} cannot be {features!r}")
        options = self._core_options_for({"texts": features, "dicts": "values"}.get(instances.kind, "matrix"))
        with self._running() as job:
            metadata = json.dumps([labels, notes], default=lambda numpy_scalar: numpy_scalar.item())
            trained, self._trace = _core.Classifier.train(
                job, instances.data, targets, weights.astype("float32"), metadata, json.dumps(options)
            )
        return self._use(trained)

    @classmethod
    def _stored_options(cls, description: dict[str, Any]) -> dict[str, Any]:
        return {**description["options"], **description["options"]["learning"]}

    @property
    def shrinking_cost_(self) -> ShrinkingCost | None:
        """What it cost to fit `max_size`; `None` if the model is as it was learned."""
        if not (cost := self._description.get("shrinking")):
            return None
        measure = _MEASURES.get(str(self._description["link"]), "accuracy")
        return ShrinkingCost(
            cost["parameters_before"], measure, cost["before"], cost["after"], cost["held_out"]
        )

    def info(self) -> dict[str, Any]:
        """The method, options and sizes."""
        description = self._description
        options = type(self)._of(self._model).get_params()
        template, weighting = description["reading"] or ({"features": "matrix"}, None)
        extraction = {**options, "char_ngrams": 0, **template, "weighting": weighting}
        shown = {"features", *_EFFECTIVE_OPTIONS.get(template["features"], _EXTRACTION_OPTIONS)} - {
            "min_count"
        }
        method_options = {
            name: value
            for name, value in options.items()
            if name not in (*_EXTRACTION_OPTIONS, "threads", "class_weight")
            and not (name in ("max_size", "calibrate") and value is None)
        }
        cost = self.shrinking_cost_
        return {
            "kind": self.kind,
            "method": self.method,
            **method_options,
            **({"strength": description["strength"]} if "strength" in method_options else {}),
            **{name: extraction[name] for name in _EXTRACTION_OPTIONS if name in shown},
            **({"tokenizer_version": template["tokenizer_version"]} if "tokenize" in shown else {}),
            **({} if self._learns_scores else {"classes": len(description["labels"])}),
            **({"multilabel": True} if description["link"] == "independent" else {}),
            **{name: description[name] for name in ("instances", "attributes", "parameters")},
            **({"parameters_before_shrinking": cost.parameters_before} if cost else {}),
            **(
                {
                    "shrinking": {
                        cost.measure: {"before": cost.before, "after": cost.after, "held_out": cost.held_out}
                    }
                }
                if cost and cost.held_out
                else {}
            ),
            "bytes": self._file_size(),
        }
