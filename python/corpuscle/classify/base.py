"""What every classifier does."""

from __future__ import annotations

import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

from corpuscle import _core
from corpuscle.classify.inputs import (
    Csr,
    Instances,
    as_instances,
    as_known,
    as_labels,
    class_factors,
)
from corpuscle.errors import InputError, OptionError, RowError, warn
from corpuscle.io import Examples, Table, TextFile, read_examples, read_unlabelled
from corpuscle.metrics import Classification
from corpuscle.model import Model
from corpuscle.options import KIND_DEFAULTS, as_weights, choice, text_options, whole_number

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray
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


class Explanation(NamedTuple):
    """Why an instance got its label."""

    label: Any
    #: `None` for a model without probabilities.
    probability: float | None
    runner_up: Any
    #: Each feature, and what it adds to the label's lead over the runner-up. For a list of rules,
    #: the one question that answered, and its number.
    reasons: list[tuple[str, float]]


@dataclass(kw_only=True, eq=False, repr=False)
class Classifier(Model[_core.Classifier]):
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
        threads: The cores to use; by default, all. It never changes a result.
    """

    kind = "classifier"
    _stored_as = _core.Classifier
    #: What the command line calls the method.
    method: ClassVar[str]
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
        raise NotImplementedError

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

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Trains on instances and their labels, or on a table: a `Path` or a `Table`, with no `y`."""
        if not (tables := _tables(X)):
            return self._fit(as_instances(X), y, sample_weight, _column_names(X))
        if y is not None or sample_weight is not None:
            raise InputError("a table has its own labels and weights; see corpuscle.Table")
        _core.check_options(self.kind, json.dumps({"learning": self._learning()}))
        parts = [read_examples(table, slots=self.features == "columns") for table in tables]
        kinds = {"dicts" if part.format == "svmlight" else "texts" for part in parts}
        if len(kinds) > 1:
            raise InputError("svmlight files do not go with tables of text")
        texts, labels = (
            tuple(item for part in parts for item in getattr(part, name)) for name in ("texts", "labels")
        )
        weights = [weight for part in parts for weight in part.weights or [1] * len(part.texts)]
        with _lines_named(parts):
            return self._fit(Instances(kinds.pop(), texts), labels, weights, parts[0].columns)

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

    def _use(self, trained: _core.Classifier) -> Self:
        self._told: dict[str, Any] = json.loads(trained.description())
        return super()._use(trained)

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

    @property
    def _description(self) -> dict[str, Any]:
        return self._told if self._model else {}

    @property
    def classes_(self) -> NDArray[Any]:
        """The labels, sorted."""
        import numpy as np

        return np.array(self._description["labels"])

    @property
    def n_features_in_(self) -> int:
        """The number of columns, for a model of a matrix."""
        if self._description["reading"]:
            raise AttributeError("a model of texts or dicts has no fixed number of features")
        return int(self._description["attributes"])

    @property
    def has_probabilities(self) -> bool:
        """Whether the method gives probabilities."""
        return hasattr(type(self), "predict_proba")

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
            "classes": len(told["labels"]),
            **{name: told[name] for name in ("instances", "attributes", "parameters")},
            "bytes": self._model.file_size(),
        }

    def _hints(self) -> dict[str, Any]:
        """What training tells of the tables to come."""
        told = self._description
        return {
            "slots": bool(told["reading"]) and told["reading"][0]["features"] == "columns",
            "known": told["notes"].get("columns", ()),
            "labels": [str(label) for label in told["labels"]],
        }

    def _batches(self, X: Any) -> Iterator[tuple[tuple[str, ...] | Csr, list[Examples]]]:
        """`X` in the core's form, and where it came from if that is a file."""
        told = self._description
        features = told["reading"][0]["features"] if told["reading"] else "matrix"
        for table in (tables := _tables(X)):
            for part in read_unlabelled(table, **self._hints()):
                yield tuple(part.texts), [part]
        if not tables:
            kind, data = as_instances(X)
            if isinstance(data, Csr) and features == "matrix" and data.width != told["attributes"]:
                expected = f"{type(self).__name__} is expecting {told['attributes']} features as input"
                raise InputError(f"X has {data.width} features, but {expected}")
            names, known = _column_names(X), told["notes"].get("columns")
            if names and known and names != known:
                raise InputError(f"X has the columns {names}, but the model was trained on {known}")
            if kind == "dicts" and features != "values":
                raise InputError("the model was not trained on dicts")
            yield data, []

    def _apply(self, X: Any, method: Any, dtype: str) -> NDArray[Any]:
        import numpy as np

        results = [np.empty(0, dtype)]
        with self._running() as job:
            for data, parts in self._batches(X):
                with _lines_named(parts):
                    results.append(method(job, data))
        return np.concatenate(results)

    def _answers(self, X: Any) -> NDArray[np.float64]:
        """The probability of each label, or a perceptron's scores."""
        return self._apply(X, self._model.probabilities, "float64").reshape(-1, len(self._told["labels"]))

    def predict(self, X: Any) -> NDArray[Any]:
        """The label of each instance, or of each line or row of a file."""
        return self.classes_.take(self._apply(X, self._model.predict, "uint32"))

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The share of right labels, from 0 to 1, as in scikit-learn."""
        import numpy as np

        predicted = self.predict(X).tolist()
        true = as_known(as_labels(y, len(predicted)).tolist(), self._told["labels"])
        return float(
            np.average([a == b for a, b in zip(predicted, true, strict=True)], weights=sample_weight)
        )

    def evaluate(self, X: Any, y: Any = None) -> Classification:
        """Accuracy, entropy, and precision and recall for each label. `X` and `y` are as for `fit`."""
        import numpy as np

        told, labels = self._description, self._description["labels"]
        if tables := _tables(X):
            slots = told["options"]["features"] == "columns"
            parts = [
                read_examples(table, slots=slots, known=told["notes"].get("columns", ())) for table in tables
            ]
            true = [label for part in parts for label in part.labels]
            with _lines_named(parts):
                answers = self._answers([text for part in parts for text in part.texts])
            weights = [weight for part in parts for weight in part.weights]
        else:
            answers, weights = self._answers(X), []
            true = as_labels(y, len(answers)).tolist()
        if not true or weights:
            raise InputError(
                "evaluation counts each row once, so it takes no weights"
                if true
                else "there are no instances"
            )
        true = as_known(true, labels)
        places = np.array([*map({label: at for at, label in enumerate(labels)}.get, true, [-1] * len(true))])
        if unseen := [label for label, place in zip(true, places, strict=True) if place < 0]:
            warn(f"{len(unseen):,} rows count as errors for a label that is new, such as {unseen[0]!r}")
        bits = -np.log2(np.maximum(answers[places >= 0, places[places >= 0]], 1e-300))
        entropy = float(bits.mean()) if self.has_probabilities and len(bits) else None
        return Classification.of(true, [labels[at] for at in answers.argmax(1)], entropy)

    def report(self, X: Any, top: int | None = None) -> Iterator[str]:
        """What `corpuscle classify run` prints, a block of lines at a time."""
        if top is not None and not self.has_probabilities:
            raise OptionError(f"the method {self.method} gives no probabilities; leave out --top")
        labels = [str(label) for label in self._description["labels"]]
        with self._running() as job:
            for data, parts in self._batches(X):
                with _lines_named(parts):
                    if top is None:
                        lines = [labels[at] for at in self._model.predict(job, data).tolist()]
                    else:
                        answers = self._model.probabilities(job, data).reshape(-1, len(labels))
                        order = (-answers).argsort(1, kind="stable")[:, : whole_number("top", top)].tolist()
                        lines = [
                            "\t".join(f"{labels[at]}\t{row[at]:.6g}" for at in best)
                            for row, best in zip(answers, order, strict=True)
                        ]
                blank = [not text.strip() for text in parts[0].texts] if parts else [False] * len(lines)
                yield "".join(
                    "\n" if empty else f"{line}\n" for line, empty in zip(lines, blank, strict=True)
                )

    def explain(self, X: Any, top: int | None = 10) -> Iterator[Explanation]:
        """For each instance, the `top` features that weigh most in its decision."""
        labels = self._description["labels"]
        for data, parts in self._batches(X):
            with _lines_named(parts):
                explained = self._model.explain(data)
            for answers, rule, reasons in explained:
                best, second = (sorted(range(len(labels)), key=lambda at: -answers[at]) * 2)[:2]
                if rule is not None:
                    reasons = [(self._model.rules(rule, 1)[0][0] or "otherwise", rule + 1)]
                yield Explanation(
                    labels[best],
                    answers[best] if self.has_probabilities else None,
                    labels[second],
                    reasons[:top],
                )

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


def _column_names(X: Any) -> list[str]:
    """Those of a data frame."""
    return [name for name in getattr(X, "columns", ()) if isinstance(name, str)]


def _tables(X: Any) -> list[Table]:
    items = X if isinstance(X, list | tuple) else [X]
    if not (items and isinstance(items[0], os.PathLike | TextFile | Table)):
        return []
    return [item if isinstance(item, Table) else Table(item) for item in items]


@contextmanager
def _lines_named(parts: list[Examples]) -> Iterator[None]:
    """Turns an error about a row into one about its line, if the rows came from files."""
    try:
        yield
    except RowError as error:
        if not parts:
            raise
        source, line = [(part.source, line) for part in parts for line in part.lines][error.row]
        raise InputError(f"{source}, line {line}: {error.cause}") from None
