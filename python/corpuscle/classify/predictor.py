"""What a trained classifier does."""

from __future__ import annotations

import json
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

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
from corpuscle.errors import InputError, OptionError, warn
from corpuscle.io import Table, TextFile
from corpuscle.io.span import Boundary
from corpuscle.io.tables import boundary_of
from corpuscle.metrics import Classification
from corpuscle.model import Model

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray
    from typing_extensions import Self


class Explanation(NamedTuple):
    """Why an instance got its label."""

    label: Any
    #: `None` for a model without probabilities.
    probability: float | None
    runner_up: Any
    #: Each feature, and what it adds to the label's lead over the runner-up. For a list of rules,
    #: the one question that answered, and its number.
    reasons: list[tuple[str, float]]


class Predictor(Model[_core.Classifier]):
    """The half of `Classifier` that applies a model."""

    #: What the command line calls the method.
    method: ClassVar[str]

    def _use(self, trained: _core.Classifier) -> Self:
        self._told: dict[str, Any] = json.loads(trained.description())
        return super()._use(trained)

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

    def _shard_boundary(self, file: TextFile) -> Boundary | None:
        return boundary_of(file, self._expected().hints(Table(file), labelled=False))

    def _expected(self) -> Expected:
        """What training tells of the tables to come."""
        told = self._description
        slots = bool(told["reading"]) and told["reading"][0]["features"] == "columns"
        return Expected(slots, told["notes"].get("columns", ()), frozenset(map(str, told["labels"])))

    def _batches(self, X: Any) -> Iterator[tuple[tuple[str, ...] | _core.Strings | Csr, list[Examples]]]:
        """`X` in the core's form, and where it came from if that is a file."""
        told = self._description
        features = told["reading"][0]["features"] if told["reading"] else "matrix"
        for table in (tables := as_tables(X)):
            with self._running() as job:
                for part in read_unlabelled(table, job, self._expected()):
                    yield part.texts, [part]
        if not tables:
            kind, data = as_instances(X)
            if isinstance(data, Csr) and features == "matrix" and data.width != told["attributes"]:
                expected = f"{type(self).__name__} is expecting {told['attributes']} features as input"
                raise InputError(f"X has {data.width} features, but {expected}")
            names, known = column_names(X), told["notes"].get("columns")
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
                with lines_named(parts):
                    results.append(method(job, data))
        return np.concatenate(results)

    def _answers(self, X: Any) -> NDArray[np.float64]:
        """The probability of each label, or a perceptron's scores."""
        return self._apply(X, self._model.probabilities, "float64").reshape(-1, len(self._told["labels"]))

    def predict(self, X: Any) -> NDArray[Any]:
        """The label of each instance, or of each line or row of a file."""
        return self.classes_.take(self._apply(X, self._model.predict, "uint32"))

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """The share of right labels, from 0 to 1, as in scikit-learn. A file has its own labels."""
        import numpy as np

        if y is None and sample_weight is None:
            return self.evaluate(X).accuracy / 100
        predicted = self.predict(X).tolist()
        true = as_known(as_labels(y, len(predicted)).tolist(), self._told["labels"])
        return float(
            np.average([a == b for a, b in zip(predicted, true, strict=True)], weights=sample_weight)
        )

    def evaluate(self, X: Any, y: Any = None) -> Classification:
        """Accuracy, entropy, and precision and recall for each label. `X` and `y` are as for `fit`."""
        import numpy as np

        labels = self._description["labels"]
        if tables := as_tables(X):
            with self._running() as job:
                parts = [read_examples(table, job, self._expected()) for table in tables]
            true = [label for part in parts for label in part.labels]
            with lines_named(parts):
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

    def run(self, X: Any, *, top: int | None = None) -> Iterator[bytes]:
        """What `corpuscle classify run` prints, a block of lines at a time."""
        if top is not None and not self.has_probabilities:
            raise OptionError(f"the method {self.method} gives no probabilities; leave out --top")
        labels = [str(label) for label in self._description["labels"]]
        with self._running() as job:
            for data, parts in self._batches(X):
                with lines_named(parts):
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
                yield encoded("" if empty else line for line, empty in zip(lines, blank, strict=True))

    def explain(self, X: Any, top: int | None = 10) -> Iterator[Explanation]:
        """For each instance, the `top` features that weigh most in its decision."""
        labels = self._description["labels"]
        for data, parts in self._batches(X):
            with lines_named(parts):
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
