"""The options and the training that all classifiers share."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, ClassVar

from corpuscle import _core
from corpuscle.checks import KIND_DEFAULTS, as_weights, choice, text_options, whole_number
from corpuscle.classify.inputs import (
    Instances,
    as_instances,
    as_labels,
    as_tables,
    class_factors,
    column_names,
    lines_named,
)
from corpuscle.classify.labelled import Expected, read_examples
from corpuscle.classify.labels import one_spelling
from corpuscle.classify.predictor import Predictor
from corpuscle.errors import InputError, OptionError
from corpuscle.model import derives

if TYPE_CHECKING:
    from typing_extensions import Self

DEFAULTS, MAXENT, LIST, PERCEPTRON = (
    KIND_DEFAULTS["classifier"][part] for part in ("shared", "maxent", "list", "perceptron")
)
FEATURES = ("text", "ngrams", "columns", "values", "context")
WEIGHTINGS = ("tfidf", "binary", "count")

_READING = ("features", "ngrams", "weighting", "min_count", "lowercase", "tokenize")
# The options of `_READING` that mean something for each kind of features.
_MEANINGFUL = {
    "columns": ("features", "ngrams", "weighting", "min_count", "lowercase"),
    "values": ("features", "weighting", "min_count"),
    "context": ("features", "weighting", "min_count"),
    "matrix": (),
}


@dataclass(kw_only=True, eq=False, repr=False)
class Classifier(Predictor):
    """The base of the classifiers. Instances are texts, dicts of features, or rows of a matrix.

    Args:
        features: What a text is. `text` has words, their n-grams, their first four letters and pairs
            of nearby words; `ngrams` the first two alone; `columns` slots and their conjunctions;
            `values` has `name:value` pairs; `context` is the tokens around a hidden word.
        ngrams: The longest n-grams, by default 2; or the most slots in a conjunction, by default all.
        weighting: `tfidf`, `binary` or `count`. By default tf-idf for texts, unless the method or
            prior makes small models.
        min_count: How many texts must have a feature. By default 2 for the words of 1,000 texts or more.
        lowercase: Whether to put texts in lower case.
        tokenize: `words`, `whitespace` or `chars`.
        class_weight: A factor for the instances of each label, or `balanced` to make all count alike.
            By default each instance counts once.
        threads: The cores to use; by default, all. It never changes a result.
    """

    kind = "classifier"
    _stored_as = _core.Classifier
    _classes: ClassVar[dict[str, type[Classifier]]] = {}

    features: str = DEFAULTS["features"]
    ngrams: int | None = DEFAULTS["ngrams"]
    weighting: str | None = DEFAULTS["weighting"]
    min_count: int | None = DEFAULTS["min_count"]
    lowercase: bool = DEFAULTS["lowercase"]
    tokenize: str = DEFAULTS["tokenize"]
    class_weight: str | Mapping[Any, float] | None = None
    threads: int | None = None

    def __init_subclass__(cls) -> None:
        if "method" in vars(cls):
            cls._classes.setdefault(cls.method, cls)

    def _learning(self) -> dict[str, Any]:
        """The core's method and its options."""
        raise OptionError("Classifier is only the base of the classifiers; use one such as MaxentClassifier")

    def _options(self, features: str) -> dict[str, Any]:
        for name in _READING:
            if name not in _MEANINGFUL.get(features, _READING) and getattr(self, name) != DEFAULTS[name]:
                raise OptionError(f"{name} has no effect on {features} input; leave it out")
        return {
            "learning": self._learning(),
            "features": DEFAULTS["features"] if features == "matrix" else features,
            "ngrams": None if self.ngrams is None else whole_number("ngrams", self.ngrams),
            "weighting": None if self.weighting is None else choice("weighting", self.weighting, WEIGHTINGS),
            "min_count": None if self.min_count is None else whole_number("min_count", self.min_count),
            **text_options(self),
        }

    @derives
    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Trains on instances and their labels, or on a table: a `Path` or a `Table`, with no `y`."""
        if not (tables := as_tables(X)):
            return self._fit(as_instances(X), y, sample_weight, column_names(X))
        if y is not None or sample_weight is not None:
            raise InputError("a table has its own labels and weights; see corpuscle.Table")
        _core.check_options(self.kind, json.dumps({"learning": self._learning()}))
        with self._running() as job:
            parts = [
                read_examples(table, job, Expected(slots=self.features == "columns")) for table in tables
            ]
        kinds = {"dicts" if part.format == "svmlight" else "texts" for part in parts}
        if len(kinds) > 1:
            raise InputError("svmlight files do not go with tables of text")
        texts, labels = (
            tuple(item for part in parts for item in getattr(part, name)) for name in ("texts", "labels")
        )
        sources = " + ".join(part.source for part in parts)
        spellings = one_spelling(labels, tables[0].similar_labels, sources, are_numbers="dicts" in kinds)
        labels = tuple(map(spellings.__getitem__, labels))
        weights = [weight for part in parts for weight in part.weights or [1] * len(part.texts)]
        with lines_named(parts):
            return self._fit(Instances(kinds.pop(), texts), labels, weights, list(parts[0].columns))

    def _fit(self, instances: Instances, y: Any, sample_weight: Any, columns: list[str]) -> Self:
        import numpy as np

        if not instances.size:
            raise InputError("there are no instances to train on")
        classes, targets = np.unique(as_labels(y, instances.size), return_inverse=True)
        weights = as_weights(sample_weight, instances.size)
        if self.class_weight is not None:
            factors = class_factors(self.class_weight, classes, np.bincount(targets, weights))
            weights = as_weights(weights * factors[targets], instances.size)
        if len(used := np.unique(targets[weights > 0])) < 2:
            raise InputError(
                f"the data have only one class, {classes[used].tolist()[0]!r}; a classifier needs two or more"
            )
        if len(classes) > max(0.9 * instances.size, 30):
            raise InputError(
                f"{len(classes):,} of {instances.size:,} labels differ; is that the right label column?"
            )
        return self._train(instances, targets.astype(np.uint32), weights, classes.tolist(), columns)

    def _train(
        self, instances: Instances, targets: Any, weights: Any, labels: list[Any], columns: list[str]
    ) -> Self:
        features = choice("features", self.features, FEATURES)
        if instances.kind == "dicts" and features not in (DEFAULTS["features"], "values"):
            raise OptionError(f"the data are named values, so features cannot be {features!r}")
        options = self._options({"texts": features, "dicts": "values"}.get(instances.kind, "matrix"))
        class_weight: Any = self.class_weight
        if isinstance(class_weight, Mapping):
            class_weight = [[key, float(factor)] for key, factor in class_weight.items()]
        notes = {"columns": columns, "class_weight": class_weight}
        with self._running() as job:
            kept = json.dumps([labels, notes], default=lambda number: number.item())
            trained, self._trace = _core.Classifier.train(
                job, instances.data, targets, weights.astype("float32"), kept, json.dumps(options)
            )
        return self._use(trained)

    @classmethod
    def _of(cls, trained: _core.Classifier) -> Self:
        told = json.loads(trained.description())
        learning = told["options"]["learning"]
        method = "tbl" if learning.get("learner") == "tbl" else learning["method"]
        kind: Any = cls._classes["multilabel-maxent" if told["link"] == "independent" else method]
        options = {**told["options"], **learning, "class_weight": told["notes"].get("class_weight")}
        if isinstance(options["class_weight"], list):
            options["class_weight"] = dict(options["class_weight"])
        model: Self = kind(
            **{field.name: options[field.name] for field in fields(kind) if field.name in options}
        )
        return model._use(trained)

    def info(self) -> dict[str, Any]:
        """The method, options and sizes."""
        told, options = self._description, type(self)._of(self._model).get_params()
        template, weighting = told["reading"] or ({"features": "matrix"}, None)
        reading = {**options, **template, "weighting": weighting}
        meaningful = {"features", *_MEANINGFUL.get(template["features"], _READING)} - {"min_count"}
        shown = {
            name: value
            for name, value in options.items()
            if name not in (*_READING, "threads", "class_weight")
        }
        return {
            "kind": self.kind,
            "method": self.method,
            **shown,
            **({"strength": told["strength"]} if "strength" in shown else {}),
            **{name: reading[name] for name in _READING if name in meaningful},
            **({"tokenizer_version": template["tokenizer_version"]} if "tokenize" in meaningful else {}),
            "classes": len(told["labels"]),
            **{name: told[name] for name in ("instances", "attributes", "parameters")},
            "bytes": self._model.file_size(),
        }

    def __sklearn_is_fitted__(self) -> bool:
        return self._trained is not None

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import ClassifierTags, InputTags, Tags, TargetTags

        return Tags(
            estimator_type="classifier",
            target_tags=TargetTags(required=True),
            classifier_tags=ClassifierTags(),
            input_tags=InputTags(sparse=True),
        )
