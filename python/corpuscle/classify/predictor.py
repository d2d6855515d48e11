"""What a trained classifier does."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, TypeVar

from corpuscle import _core
from corpuscle.answers import encoded
from corpuscle.checks import whole_number
from corpuscle.classify.inputs import (
    Csr,
    as_instances,
    as_known,
    as_labels,
    as_tables,
    column_names,
    lines_named,
)
from corpuscle.classify.labelled import Examples, Expected, read_examples, read_unlabelled
from corpuscle.classify.scores import ClassificationScores
from corpuscle.errors import InputError, Option, OptionError, warn
from corpuscle.io import Table, TextFile
from corpuscle.io.span import Boundary
from corpuscle.io.tables import boundary_of
from corpuscle.model import Model

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray
    from typing_extensions import Self

Core = TypeVar("Core", bound=_core.Classifier | _core.FastText)
#: Instances in the form that the core takes.
Batch = tuple[str, ...] | _core.Strings | Csr


class Explanation(NamedTuple):
    """Why an instance got its label."""

    label: Any
    #: `None` for a model without probabilities.
    probability: float | None
    runner_up: Any
    #: Each feature, and what it adds to the label's lead over the runner-up. For a list of rules,
    #: the one question that answered, and its number.
    reasons: list[tuple[str, float]]


class Predictor(Model[Core]):
    """What applies a model, for a `Classifier` and for a `FastTextClassifier`."""

    kind = "classifier"
    #: What the command line calls the method.
    method: ClassVar[str]

    def _use(self, trained: Core) -> Self:
        self._parsed_description: dict[str, Any] = json.loads(trained.description())
        return super()._use(trained)

    @property
    def _description(self) -> dict[str, Any]:
        """The description in the model's file. Asking `_model` first raises the error if there is none."""
        return self._parsed_description if self._model else {}

    @property
    def _feature_kind(self) -> str:
        """The `features` that the model was trained on, or `matrix`."""
        template, _weighting = self._description["reading"] or ({"features": "matrix"}, None)
        return str(template["features"])

    @property
    def classes_(self) -> NDArray[Any]:
        """The labels, in the order of the columns of probabilities: sorted, or as fastText has them."""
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

    def _shard_boundary(self, file: TextFile) -> Boundary | None:
        return boundary_of(file, self._expected().hints(Table(file), labelled=False))

    def _expected(self) -> Expected:
        """What training tells of the tables to come."""
        description = self._description
        return Expected(
            slots=self._feature_kind == "columns",
            columns=description["notes"].get("columns", ()),
            labels=frozenset(map(str, description["labels"])),
        )

    def _batches(self, X: Any) -> Iterator[tuple[Batch, list[Examples]]]:
        """`X` in the core's form, each batch with the rows that it came from if `X` is files."""
        description = self._description
        features = self._feature_kind
        for table in (tables := as_tables(X)):
            with self._running() as job:
                for part in read_unlabelled(table, job, self._expected()):
                    yield part.texts, [part]
        if not tables:
            kind, data = as_instances(X)
            if isinstance(data, Csr) and features == "matrix" and data.width != description["attributes"]:
                expected = f"{type(self).__name__} is expecting {description['attributes']} features as input"
                raise InputError(f"X has {data.width} features, but {expected}")
            columns = column_names(X)
            trained_on = description["notes"].get("columns")
            if columns and trained_on and columns != trained_on:
                raise InputError(f"X has the columns {columns}, but the model was trained on {trained_on}")
            if kind == "dicts" and features != "values":
                raise InputError("the model was not trained on dicts")
            yield data, []

    def _apply(self, X: Any, core_method: Callable[..., NDArray[Any]], dtype: str) -> NDArray[Any]:
        """The results of `core_method` on all batches of `X`, as one flat array."""
        import numpy as np

        results = [np.empty(0, dtype)]
        with self._running() as job:
            for data, parts in self._batches(X):
                with lines_named(parts):
                    results.append(core_method(job, data))
        return np.concatenate(results)

    def _label_scores(self, X: Any) -> NDArray[np.float64]:
        """A row for each instance, with the probability of each label or a perceptron's score for it."""
        scores = self._apply(X, self._model.probabilities, "float64")
        return scores.reshape(-1, len(self._description["labels"]))

    def _best_of(self, scores: NDArray[np.float64]) -> NDArray[np.intp]:
        """The id of the label that `predict` gives for each row of `_label_scores`."""
        best: NDArray[np.intp] = scores.argmax(1)
        return best

    def _ranked(self, job: _core.Job, data: Batch, top: int) -> tuple[NDArray[Any], NDArray[Any]]:
        """A row for each instance with the ids of its `top` labels, and one with their probabilities."""
        import numpy as np

        probabilities = self._model.probabilities(job, data).reshape(-1, len(self._description["labels"]))
        label_ids = (-probabilities).argsort(1, kind="stable")[:, :top]
        return label_ids, np.take_along_axis(probabilities, label_ids, 1)

    def predict(self, X: Any) -> NDArray[Any]:
        """The label of each instance, or of each line or row of a file."""
        return self.classes_.take(self._apply(X, self._model.predict, "uint32"))

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """The share of right labels, from 0 to 1, as in scikit-learn. A file has its own labels."""
        import numpy as np

        if y is None and sample_weight is None:
            return self.evaluate(X).accuracy / 100
        predicted = self.predict(X).tolist()
        true = as_known(as_labels(y, len(predicted)).tolist(), self._description["labels"])
        is_correct = [label == true_label for label, true_label in zip(predicted, true, strict=True)]
        return float(np.average(is_correct, weights=sample_weight))

    def evaluate(self, X: Any, y: Any = None) -> ClassificationScores:
        """Accuracy, entropy, and precision and recall for each label. `X` and `y` are as for `fit`."""
        import numpy as np

        labels = self._description["labels"]
        has_weights = False
        if tables := as_tables(X):
            with self._running() as job:
                parts = [read_examples(table, job, self._expected()) for table in tables]
            true = [label for part in parts for label in part.labels]
            with lines_named(parts):
                scores = self._label_scores([text for part in parts for text in part.texts])
            has_weights = any(part.weights for part in parts)
        else:
            scores = self._label_scores(X)
            true = as_labels(y, len(scores)).tolist()
        if not true:
            raise InputError("there are no instances")
        if has_weights:
            raise InputError("evaluation counts each row once, so it takes no weights")
        true = as_known(true, labels)
        label_ids = {label: label_id for label_id, label in enumerate(labels)}
        if unseen := [label for label in true if label not in label_ids]:
            warn(f"{len(unseen):,} rows count as errors for a label that is new, such as {unseen[0]!r}")
        true_ids = np.array([label_ids.get(label, -1) for label in true])
        is_seen = true_ids >= 0
        bits = -np.log2(np.maximum(scores[is_seen, true_ids[is_seen]], 1e-300))
        entropy = float(bits.mean()) if self.has_probabilities and len(bits) else None
        predicted = [labels[label_id] for label_id in self._best_of(scores)]
        return ClassificationScores.of(true, predicted, entropy)

    def run(self, X: Any, *, top: int | None = None) -> Iterator[bytes]:
        """What `corpuscle classify run` prints, a block of lines at a time."""
        if top is not None and not self.has_probabilities:
            raise OptionError(f"the method {self.method} gives no probabilities; leave out {Option('top')}")
        labels = [str(label) for label in self._description["labels"]]
        with self._running() as job:
            for data, parts in self._batches(X):
                with lines_named(parts):
                    if top is None:
                        lines = [labels[label_id] for label_id in self._model.predict(job, data).tolist()]
                    else:
                        label_ids, probabilities = self._ranked(job, data, whole_number("top", top))
                        lines = [
                            "\t".join(f"{labels[label_id]}\t{share:.6g}" for label_id, share in zip(*row))  # noqa: B905
                            for row in zip(label_ids.tolist(), probabilities.tolist(), strict=True)
                        ]
                blank = [not text.strip() for text in parts[0].texts] if parts else [False] * len(lines)
                yield encoded("" if is_blank else line for line, is_blank in zip(lines, blank, strict=True))

    def _best_two(self, scores: list[float]) -> tuple[int, int]:
        """The ids of the best label and the runner-up. A model with a single label has that as both."""
        import numpy as np

        row = np.array([scores])
        best = int(self._best_of(row)[0])
        row[0, best] = -np.inf
        return best, int(self._best_of(row)[0])

    def explain(self, X: Any, top: int | None = 10) -> Iterator[Explanation]:
        """For each instance, the `top` features that weigh most in its decision."""
        labels = self._description["labels"]
        for data, parts in self._batches(X):
            with lines_named(parts):
                explained = self._model.explain(data)
            for scores, rule_index, reasons in explained:
                best, runner_up = self._best_two(scores)
                if rule_index is not None and isinstance(self._model, _core.Classifier):
                    ((question, _),) = self._model.rules(rule_index, 1)
                    reasons = [(question or "otherwise", rule_index + 1)]
                yield Explanation(
                    labels[best],
                    scores[best] if self.has_probabilities else None,
                    labels[runner_up],
                    reasons[:top],
                )

    def __sklearn_is_fitted__(self) -> bool:
        return self._trained is not None
