"""The options and the training that all classifiers share."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import KW_ONLY
from typing import TYPE_CHECKING, Any, ClassVar

from corpuscle import _core
from corpuscle.checks import as_weights, choice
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
from corpuscle.errors import InputError, Option, OptionError
from corpuscle.model import derives
from corpuscle.options import (
    checked_options,
    known_options,
    lowercase_option,
    option,
    threads_option,
    tokenize_option,
    with_options,
)
from corpuscle.presets import HasPreset

if TYPE_CHECKING:
    from typing_extensions import Self

#: The group of the options that belong to one method of learning.
LEARNING = "learning"
FEATURES = ("text", "ngrams", "columns", "values", "context")

#: The options that say how features are extracted from an instance.
_EXTRACTION_OPTIONS = ("features", "ngrams", "weighting", "min_count", "lowercase", "tokenize")
#: For the kinds of features on which only some of those options have an effect, the ones that do.
_EFFECTIVE_OPTIONS = {
    "columns": ("features", "ngrams", "weighting", "min_count", "lowercase"),
    "values": ("features", "weighting", "min_count"),
    "context": ("features", "weighting", "min_count"),
    "matrix": (),
}


@with_options
class Classifier(HasPreset, Predictor[_core.Classifier]):
    """The base of the classifiers. Instances are texts, dicts of features, or rows of a matrix."""

    _stored_as = _core.Classifier
    #: The subclass for each `method`.
    _subclasses: ClassVar[dict[str, type[Classifier]]] = {}
    #: What selects this class's method of learning in the core.
    _core_method: ClassVar[Mapping[str, str]] = {}

    _: KW_ONLY
    features: str = option(
        "text",
        "What a text is. `text` has words, their n-grams, their first four letters and pairs of nearby "
        "words; ngrams the first two alone; `columns` slots and their conjunctions; `values` has "
        "`name:value` pairs; `context` is the tokens around a hidden word.",
        choices=FEATURES,
    )
    ngrams: int | None = option(
        None, "The longest n-grams, or the most slots in a conjunction.", unset="2 words, or all slots"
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
    class_weight: str | Mapping[Any, float] | None = option(
        None,
        "`balanced` makes all labels count alike. In Python it may also be a dict with a factor for the "
        "instances of each label.",
        unset="each instance counts once",
        choices=("balanced",),
        group=None,
    )
    threads: int | None = threads_option()

    def __init_subclass__(cls) -> None:
        if "method" in vars(cls):
            cls._subclasses.setdefault(cls.method, cls)

    @classmethod
    def _published(cls, given: Mapping[str, Any]) -> dict[str, Any]:
        """Goodman's features are there or not, and none is too rare."""
        return {"min_count": 1} | ({} if given.get("features") == "values" else {"weighting": "binary"})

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
            if name in self._from_preset and name not in effective:
                options[name] = getattr(Classifier, name)
            elif name not in effective and getattr(self, name) != getattr(Classifier, name):
                raise OptionError(f"{Option(name)} has no effect on {features} input; leave it out")
        return options | ({} if features == "matrix" else {"features": features})

    @derives
    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Trains on instances and their labels, or on a table: a `Path` or a `Table`, with no `y`."""
        if not (tables := as_tables(X)):
            return self._fit(as_instances(X), y, sample_weight, column_names(X))
        if y is not None or sample_weight is not None:
            raise InputError("a table has its own labels and weights; see corpuscle.Table")
        _core.Classifier.check_options(json.dumps({"learning": self._learning_options()}))
        with self._running() as job:
            parts = [
                read_examples(table, job, Expected(slots=self.features == "columns")) for table in tables
            ]
        kinds = {"dicts" if part.format == "svmlight" else "texts" for part in parts}
        if len(kinds) > 1:
            raise InputError("svmlight files do not go with tables of text")
        texts = tuple(text for part in parts for text in part.texts)
        labels = tuple(label for part in parts for label in part.labels)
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
        if len(present := np.unique(targets[weights > 0])) < 2:
            raise InputError(
                f"the data have only one class, {classes[present].tolist()[0]!r}; "
                "a classifier needs two or more"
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
        if instances.kind == "dicts" and features not in (Classifier.features, "values"):
            raise OptionError(f"the data are named values, so {Option('features')} cannot be {features!r}")
        options = self._core_options_for({"texts": features, "dicts": "values"}.get(instances.kind, "matrix"))
        class_weight: Any = self.class_weight
        if isinstance(class_weight, Mapping):
            # The keys of a JSON object would all become strings.
            class_weight = [[label, float(factor)] for label, factor in class_weight.items()]
        notes = {"columns": columns, "class_weight": class_weight}
        with self._running() as job:
            metadata = json.dumps([labels, notes], default=lambda numpy_scalar: numpy_scalar.item())
            trained, self._trace = _core.Classifier.train(
                job, instances.data, targets, weights.astype("float32"), metadata, json.dumps(options)
            )
        return self._use(trained)

    @classmethod
    def _of(cls, trained: _core.Classifier) -> Self:
        """A model of the subclass whose method made `trained`."""
        description = json.loads(trained.description())
        stored = cls._stored_options(description)
        method = "tbl" if stored.get("learner") == "tbl" else stored["method"]
        subclass: Any = cls._subclasses[
            "multilabel-maxent" if description["link"] == "independent" else method
        ]
        model: Self = subclass(**known_options(subclass, stored))
        return model._use(trained)

    @classmethod
    def _stored_options(cls, description: dict[str, Any]) -> dict[str, Any]:
        class_weight = description["notes"].get("class_weight")
        return {
            **description["options"],
            **description["options"]["learning"],
            "class_weight": dict(class_weight) if isinstance(class_weight, list) else class_weight,
        }

    def info(self) -> dict[str, Any]:
        """The method, options and sizes."""
        description = self._description
        options = type(self)._of(self._model).get_params()
        template, weighting = description["reading"] or ({"features": "matrix"}, None)
        extraction = {**options, **template, "weighting": weighting}
        shown = {"features", *_EFFECTIVE_OPTIONS.get(template["features"], _EXTRACTION_OPTIONS)} - {
            "min_count"
        }
        method_options = {
            name: value
            for name, value in options.items()
            if name not in (*_EXTRACTION_OPTIONS, "threads", "class_weight")
        }
        return {
            "kind": self.kind,
            "method": self.method,
            **method_options,
            **({"strength": description["strength"]} if "strength" in method_options else {}),
            **{name: extraction[name] for name in _EXTRACTION_OPTIONS if name in shown},
            **({"tokenizer_version": template["tokenizer_version"]} if "tokenize" in shown else {}),
            "classes": len(description["labels"]),
            **{name: description[name] for name in ("instances", "attributes", "parameters")},
            "bytes": self._file_size(),
        }

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import ClassifierTags, InputTags, Tags, TargetTags

        return Tags(
            estimator_type="classifier",
            target_tags=TargetTags(required=True),
            classifier_tags=ClassifierTags(),
            input_tags=InputTags(sparse=True),
        )
