"""What a trained classifier does."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

from corpuscle import _core
from corpuscle.checks import number, whole_number
from corpuscle.classify.applying import Batch, Core, Explained, InstanceModel
from corpuscle.classify.inputs import as_known, as_labels, as_tables, lines_named
from corpuscle.classify.label_sets import LabelSets, are_sets, as_label_sets, one_label_each
from corpuscle.classify.scores import ClassificationScores, Confidences, MultilabelScores
from corpuscle.errors import InputError, Option, OptionError, warn

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray


class Explanation(NamedTuple):
    """Why an instance got its label, or a regressor's score."""

    #: For a regressor, the score.
    label: Any
    #: `None` for a model without probabilities.
    probability: float | None
    #: `None` where labels do not compete: for a model of lists of labels, and for a regressor.
    runner_up: Any
    #: Each feature, and what it adds to the label's lead over the runner-up, or else to its score. For a
    #: list of rules, the one question that answered, and its number.
    reasons: list[tuple[str, float]]


class Predictor(InstanceModel[Core]):
    """What applies a model, for a `Classifier` and for a `FastTextClassifier`."""

    kind = "classifier"
    _called = None

    @property
    def classes_(self) -> NDArray[Any]:
        """The labels, in the order of the columns of probabilities: sorted, or as fastText has them."""
        import numpy as np

        return np.array(self._description["labels"])

    @property
    def has_probabilities(self) -> bool:
        """Whether the method gives probabilities."""
        return hasattr(type(self), "predict_proba")

    @property
    def is_multilabel(self) -> bool:
        """Whether it was trained to give each instance any number of labels."""
        return self._description.get("link") == "independent"

    @property
    def _gives_matrices(self) -> bool:
        """Whether its labels are the columns of a matrix."""
        return self.is_multilabel and not self._description["notes"].get("has_label_names")

    @property
    def _judges_labels_alone(self) -> bool:
        """Whether an instance's probabilities need not sum to 1, so that several can pass a threshold."""
        return self.is_multilabel

    def _require_probabilities(self, **options: Any) -> None:
        if not self.has_probabilities and (given := [name for name in options if options[name] is not None]):
            raise OptionError(
                f"the method {self.method} gives no probabilities; leave out {Option(given[0])}"
            )

    def _checked_threshold(self, threshold: float | None) -> float | None:
        self._require_probabilities(threshold=threshold)
        if threshold is not None and not 0 <= number("threshold", threshold) <= 1:
            raise OptionError(f"{Option('threshold')} must be a probability from 0 to 1, not {threshold:g}")
        return threshold

    def _best_of(self, scores: NDArray[np.float64]) -> NDArray[np.intp]:
        """The id of the label that `predict` gives for each row of `_label_scores`."""
        best: NDArray[np.intp] = scores.argmax(1)
        return best

    def _given(self, scores: NDArray[np.float64], threshold: float | None) -> NDArray[np.bool_]:
        """Which labels are given, for rows of `_label_scores`. Without a `threshold` the model's own hold."""
        import numpy as np

        is_best = np.zeros(scores.shape, bool)
        is_best[np.arange(len(scores)), self._best_of(scores)] = True
        if threshold is not None:
            return (scores >= threshold) & (is_best | self._judges_labels_alone)
        if thresholds := self._description.get("thresholds"):
            given = scores >= np.array(thresholds)
        else:
            given = scores > 0.5
        # Where every instance of training had a label, none is no answer.
        needs_label = self._description["notes"].get("needs_label", False)
        given |= is_best & ~given.any(1, keepdims=True) & needs_label
        return given

    def _given_ids(self, blocks: Iterable[NDArray[np.float64]], threshold: float | None) -> list[list[int]]:
        """The ids of each instance's labels, the likeliest first."""
        import numpy as np

        label_ids: list[list[int]] = []
        for scores in blocks:
            first = len(label_ids)
            label_ids += [[] for _ in scores]
            rows, columns = self._given(scores, threshold).nonzero()
            order = np.argsort(-scores[rows, columns], kind="stable")
            for row, column in zip(rows[order].tolist(), columns[order].tolist(), strict=True):
                label_ids[first + row].append(column)
        return label_ids

    def _ranked(self, job: _core.Job, data: Batch, top: int) -> Iterator[tuple[NDArray[Any], NDArray[Any]]]:
        """Blocks with a row for each instance: the ids of its `top` labels, and their probabilities."""
        import numpy as np

        for probabilities in self._score_blocks(job, data):
            label_ids = (-probabilities).argsort(1, kind="stable")[:, :top]
            yield label_ids, np.take_along_axis(probabilities, label_ids, 1)

    def predict(self, X: Any, *, threshold: float | None = None) -> NDArray[Any]:
        """The label of each instance, or of each line or row of a file; `None` where no label is as likely
        as `threshold`.

        A model of several labels gives a list for each instance, the likeliest first; or, if it was trained
        on a matrix of labels, such a matrix. A `threshold` then takes the place of its own.
        """
        import numpy as np

        labels = self._description["labels"]
        if self._checked_threshold(threshold) is None and not self.is_multilabel:
            return self.classes_.take(self._apply(X, self._model.predict, "uint32"))
        if self._gives_matrices:
            return self._given(self._label_scores(X), threshold)
        label_ids = self._given_ids(self._all_score_blocks(X), threshold)
        answers = np.empty(len(label_ids), object)
        for row, ids in enumerate(label_ids):
            given = [labels[label_id] for label_id in ids]
            answers[row] = given if self._judges_labels_alone else next(iter(given), None)
        return answers

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """The share of instances whose labels are all right, from 0 to 1, as in scikit-learn. A file has its
        own labels."""
        import numpy as np

        labels = self._description["labels"]
        if y is None and sample_weight is None:
            return self.evaluate(X).accuracy / 100
        if self.is_multilabel:
            given = self._given_ids(self._all_score_blocks(X), None)
            predicted: list[Any] = [{labels[label_id] for label_id in ids} for ids in given]
            true: list[Any] = list(map(set, self._true_sets(y, len(given))))
        else:
            predicted = self.predict(X).tolist()
            true = as_known(as_labels(y, len(predicted)).tolist(), labels)
        is_correct = [answer == truth for answer, truth in zip(predicted, true, strict=True)]
        return float(np.average(is_correct, weights=sample_weight))

    def _true_sets(self, y: Any, size: int) -> LabelSets:
        """`y` as the labels of each instance, spelled as the model has them."""
        labels = self._description["labels"]
        sets = as_label_sets(y, size, labels, any_numbers=self._gives_matrices)
        spellings = list({label: None for each in sets for label in each})
        known = dict(zip(spellings, as_known(spellings, labels), strict=True))
        return [tuple({known[label]: None for label in each}) for each in sets]

    def evaluate(
        self, X: Any, y: Any = None, *, threshold: float | None = None
    ) -> ClassificationScores | MultilabelScores:
        """How right the labels are, and how true their probabilities. `X` and `y` are as for `fit`.

        A `threshold` is added to the table of coverage. For several labels it replaces the model's own.
        """
        self._checked_threshold(threshold)
        parts = self._read_gold(as_tables(X))
        if parts:
            X = [text for part in parts for text in part.texts]
            y = [label for part in parts for label in part.labels]
        X, y = (list(given) if isinstance(given, Iterator) else given for given in (X, y))
        with lines_named(parts):
            if self.is_multilabel or (self._judges_labels_alone and are_sets(y)):
                return self._evaluate_sets(X, y, threshold)
            return self._evaluate_labels(X, one_label_each(y, "the model gives one"), threshold)

    def _ids_of(self, true: Iterable[Any], what: str) -> list[int]:
        """The id of each label, and -1 with a warning for one that the model lacks."""
        label_ids = {label: label_id for label_id, label in enumerate(self._description["labels"])}
        true = list(true)
        if unseen := [label for label in true if label not in label_ids]:
            warn(f"{len(unseen):,} {what} count as errors for a label that is new, such as {unseen[0]!r}")
        return [label_ids.get(label, -1) for label in true]

    def _evaluate_labels(self, X: Any, y: Any, threshold: float | None) -> ClassificationScores:
        import numpy as np

        labels = self._description["labels"]
        true = as_known(as_labels(y, _size_of(X)).tolist(), labels)
        true_ids = np.array(self._ids_of(true, "rows"))
        best_ids: list[int] = []
        best_scores: list[float] = []
        true_scores: list[float] = []
        for scores in self._all_score_blocks(X):
            rows = np.arange(len(scores))
            best = self._best_of(scores)
            true_scores += scores[rows, true_ids[len(best_ids) :][rows]].tolist()
            best_scores += scores[rows, best].tolist()
            best_ids += best.tolist()
        predicted = [labels[label_id] for label_id in best_ids]
        if not self.has_probabilities:
            return ClassificationScores.of(true, predicted)
        bits = -np.log2(np.maximum(np.array(true_scores)[true_ids >= 0], 1e-300))
        confidences = Confidences(
            np.arange(len(true)), np.array(best_scores), true_ids == best_ids, len(true)
        )
        return ClassificationScores.of(
            true, predicted, float(bits.mean()) if len(bits) else None, confidences, threshold
        )

    def _evaluate_sets(self, X: Any, y: Any, threshold: float | None) -> MultilabelScores:
        import numpy as np

        labels = self._description["labels"]
        true = self._true_sets(y, _size_of(X))
        true_ids = np.array(self._ids_of((label for each in true for label in each), "true labels"), int)
        true_rows = np.repeat(np.arange(len(true)), list(map(len, true)))
        true_cells = (true_rows * len(labels) + true_ids)[true_ids >= 0]
        predicted: list[tuple[Any, ...]] = []
        cells, probabilities = [], []
        for scores in self._all_score_blocks(X):
            likely = np.flatnonzero(scores >= min(Confidences.LEAST, 1 if threshold is None else threshold))
            cells.append(likely + len(predicted) * len(labels))
            probabilities.append(scores.ravel()[likely])
            predicted += [
                tuple(labels[label_id] for label_id in ids) for ids in self._given_ids([scores], threshold)
            ]
        likely = np.concatenate(cells)
        confidences = Confidences(
            likely // len(labels), np.concatenate(probabilities), np.isin(likely, true_cells), len(true)
        )
        return MultilabelScores.of(true, predicted, confidences, threshold)

    def run(self, X: Any, *, top: int | None = None, threshold: float | None = None) -> Iterator[bytes]:
        """What `corpuscle classify run` prints, a block of lines at a time."""
        self._require_probabilities(top=top)
        self._checked_threshold(threshold)
        labels = [str(label) for label in self._description["labels"]]

        def ranked_lines(job: _core.Job, data: Batch) -> list[str]:
            return [
                "\t".join(
                    f"{labels[label_id]}\t{share:.6g}"
                    for label_id, share in zip(*row)  # noqa: B905
                    if share >= (threshold or 0)
                )
                for label_ids, probabilities in self._ranked(job, data, whole_number("top", top))
                for row in zip(label_ids.tolist(), probabilities.tolist(), strict=True)
            ]

        def lines(job: _core.Job, data: Batch) -> list[str]:
            if threshold is None and not self.is_multilabel:
                return [labels[label_id] for label_id in self._model.predict(job, data).tolist()]
            given = self._given_ids(self._score_blocks(job, data), threshold)
            return ["\t".join([labels[label_id] for label_id in ids]) for ids in given]

        return self._answers(X, lines if top is None else ranked_lines)

    def _label_and_rival(self, scores: list[float], label: int | None) -> tuple[int, int]:
        """The ids of `label`, or else of the best, and of the best other. A single label is its own rival."""
        import numpy as np

        row = np.array([scores])
        label = int(self._best_of(row)[0]) if label is None else label
        row[0, label] = -np.inf
        return label, int(self._best_of(row)[0])

    def _explained(self, data: Batch, label: int | None) -> list[Explained]:
        """For each instance: its scores, and the reasons for `label` or else for its best."""
        raise NotImplementedError

    def _subtract_rivals(self, data: Batch, explained: list[Explained]) -> None:
        """Turns the reasons for each best label's own odds into those for its lead, as in a ranking."""
        rivals = [self._label_and_rival(scores, None)[1] for scores, _ in explained]
        for rival in set(rivals):
            for row, (_, against) in enumerate(self._explained(data, rival)):
                if rivals[row] == rival:
                    reasons = explained[row][1]
                    leads = dict(reasons)
                    leads |= {name: leads.get(name, 0) - weight for name, weight in against}
                    reasons[:] = sorted(
                        (lead for lead in leads.items() if lead[1]), key=lambda lead: -abs(lead[1])
                    )

    def explain(self, X: Any, top: int | None = 10, *, label: Any = None) -> Iterator[Explanation]:
        """For each instance, the `top` features that weigh most for or against its best label, or `label`."""
        labels = self._description["labels"]
        wanted = None
        ranks_columns = self._gives_matrices and label is None and len(labels) > 1
        if label is not None:
            if (known := as_known([label], labels)[0]) not in labels:
                raise OptionError(f"{Option('label')} is {label!r}, which the model does not have")
            wanted = labels.index(known)
        for data, parts in self._batches(X):
            with lines_named(parts):
                explained = self._explained(data, wanted)
            if ranks_columns:
                self._subtract_rivals(data, explained)
            for scores, reasons in explained:
                best, runner_up = self._label_and_rival(scores, wanted)
                yield Explanation(
                    labels[best],
                    scores[best] if self.has_probabilities else None,
                    None if self.is_multilabel and not ranks_columns else labels[runner_up],
                    reasons[:top],
                )


def _size_of(X: Any) -> int:
    """The number of instances that are to be evaluated."""
    size: int = X.shape[0] if hasattr(X, "shape") else len(X)
    if not size:
        raise InputError("there are no instances")
    return size
