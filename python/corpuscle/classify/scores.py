"""How well labels and scores were predicted."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

from corpuscle.metrics import ClassScores

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

#: The thresholds that a table of coverage has.
_THRESHOLDS = (0.5, 0.7, 0.8, 0.9, 0.95, 0.99)
_MULTILABEL_THRESHOLDS = (0.1, 0.2, 0.3, 0.5, 0.7, 0.9)
_BINS = 10


class Coverage(NamedTuple):
    """What a threshold leaves, in percent."""

    #: The share of instances that get an answer.
    answered: float
    #: The share of the labels then given that are right; `None` if there are none.
    accuracy: float | None


class Bin(NamedTuple):
    """The answers whose probabilities are in one tenth of the range."""

    answers: int
    #: Their mean probability and the share that is right, in percent.
    probability: float
    accuracy: float


@dataclass(frozen=True, eq=False, repr=False)
class Confidences:
    """Answers with their probabilities: each instance's best label, or each label that is at all likely."""

    #: Of several labels, those with less probability are left out. They are so many and so easy that any
    #: model would look well calibrated.
    LEAST: ClassVar[float] = 0.1

    #: For each answer: its instance, its probability, and whether it is right.
    rows: NDArray[np.intp]
    probabilities: NDArray[np.float64]
    is_right: NDArray[np.bool_]
    instances: int

    def __repr__(self) -> str:
        return f"<Confidences of {len(self.rows):,} answers>"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Confidences) and self.bins() == other.bins()

    def __hash__(self) -> int:
        return hash(tuple(self.bins()))

    def bins(self, least: float = 0) -> list[Bin]:
        """Those that have any answer with at least this probability."""
        places = (self.probabilities * _BINS).astype(int).clip(0, _BINS - 1)
        members = ((places == place) & (self.probabilities >= least) for place in range(_BINS))
        return [
            Bin(
                int(chosen.sum()),
                100 * float(self.probabilities[chosen].mean()),
                100 * float(self.is_right[chosen].mean()),
            )
            for chosen in members
            if chosen.any()
        ]

    def calibration_error(self, least: float = 0) -> float | None:
        """The mean distance between a bin's probability and its accuracy (Naeini et al. 2015), in points."""
        bins = self.bins(least)
        distance = sum(each.answers * abs(each.probability - each.accuracy) for each in bins)
        return distance / sum(each.answers for each in bins) if bins else None

    def coverage(self, thresholds: Iterable[float | None]) -> dict[float, Coverage]:
        """What each of the `thresholds` leaves, in ascending order."""
        table = {}
        for threshold in sorted({threshold for threshold in thresholds if threshold is not None}):
            passes = self.probabilities >= threshold
            table[threshold] = Coverage(
                answered=100 * len(set(self.rows[passes].tolist())) / self.instances,
                accuracy=100 * float(self.is_right[passes].mean()) if passes.any() else None,
            )
        return table


def _by_label(
    hits: Counter[Any], predictions: Counter[Any], supports: Counter[Any]
) -> dict[Any, ClassScores]:
    labels = sorted(supports | predictions, key=lambda label: (isinstance(label, str), label))
    return {label: ClassScores.of(hits[label], predictions[label], supports[label]) for label in labels}


def _macro_f1(classes: dict[Any, ClassScores]) -> float:
    return sum(scores.f1 for scores in classes.values()) / max(len(classes), 1)


class ClassificationScores(NamedTuple):
    """The scores of a classifier that gives one label. What needs probabilities is `None` without them."""

    #: In percent.
    accuracy: float
    #: The mean bits that the true label costs.
    entropy: float | None
    #: The mean F1 of the labels, in percent.
    macro_f1: float
    instances: int
    classes: dict[Any, ClassScores]
    #: How often each pair of true and predicted label occurs.
    confusion: Counter[tuple[Any, Any]]
    #: How far the probability of an answer is from the share of such answers that are right, in points.
    calibration_error: float | None = None
    #: For some thresholds, how many instances are answered and how well.
    coverage: dict[float, Coverage] | None = None
    confidences: Confidences | None = None

    @classmethod
    def of(
        cls,
        true: Sequence[Any],
        predicted: Sequence[Any],
        entropy: float | None = None,
        confidences: Confidences | None = None,
        threshold: float | None = None,
    ) -> ClassificationScores:
        """Compares two lists of labels."""
        confusion = Counter(zip(true, predicted, strict=True))
        hits = Counter({label: confusion[label, label] for label in set(true)})
        classes = _by_label(hits, Counter(predicted), Counter(true))
        return cls(
            accuracy=100 * hits.total() / len(true),
            entropy=entropy,
            macro_f1=_macro_f1(classes),
            instances=len(true),
            classes=classes,
            confusion=confusion,
            calibration_error=confidences.calibration_error() if confidences else None,
            coverage=confidences.coverage([*_THRESHOLDS, threshold]) if confidences else None,
            confidences=confidences,
        )


class MultilabelScores(NamedTuple):
    """The scores of a classifier that gives any number of labels, in percent."""

    #: F1, precision and recall over all pairs of instance and label.
    micro_f1: float
    precision: float
    recall: float
    #: The mean F1 of the labels.
    macro_f1: float
    #: The share of instances whose labels are all right.
    accuracy: float
    instances: int
    classes: dict[Any, ClassScores]
    #: As in `ClassificationScores`, over the labels that have a probability of 10% or more.
    calibration_error: float | None
    coverage: dict[float, Coverage]
    confidences: Confidences

    @classmethod
    def of(
        cls,
        true: Sequence[Sequence[Any]],
        predicted: Sequence[Sequence[Any]],
        confidences: Confidences,
        threshold: float | None = None,
    ) -> MultilabelScores:
        """Compares the labels of each instance."""
        pairs = [(set(truth), set(answer)) for truth, answer in zip(true, predicted, strict=True)]
        hits = Counter(label for truth, answer in pairs for label in truth & answer)
        predictions = Counter(label for _, answer in pairs for label in answer)
        supports = Counter(label for truth, _ in pairs for label in truth)
        micro = ClassScores.of(hits.total(), predictions.total(), supports.total())
        classes = _by_label(hits, predictions, supports)
        return cls(
            micro_f1=micro.f1,
            precision=micro.precision,
            recall=micro.recall,
            macro_f1=_macro_f1(classes),
            accuracy=100 * sum(truth == answer for truth, answer in pairs) / len(pairs),
            instances=len(pairs),
            classes=classes,
            calibration_error=confidences.calibration_error(Confidences.LEAST),
            coverage=confidences.coverage([*_MULTILABEL_THRESHOLDS, threshold]),
            confidences=confidences,
        )


class RegressionScores(NamedTuple):
    """The scores of a regressor. A correlation is `None` where either side does not vary."""

    #: Spearman's, which is what matters to a filter.
    rank_correlation: float | None
    #: Pearson's.
    correlation: float | None
    #: The share of the variance that is explained.
    r2: float
    #: The root of the mean squared error, and the mean absolute error.
    rmse: float
    mae: float
    instances: int

    @classmethod
    def of(cls, true: NDArray[np.float64], predicted: NDArray[np.float64]) -> RegressionScores:
        """Compares two lists of numbers."""
        return cls(
            rank_correlation=_correlation(_ranks(true), _ranks(predicted)),
            correlation=_correlation(true, predicted),
            r2=explained_variance(true, predicted),
            rmse=float(((true - predicted) ** 2).mean() ** 0.5),
            mae=float(abs(true - predicted).mean()),
            instances=len(true),
        )


def explained_variance(
    true: NDArray[np.float64], predicted: NDArray[np.float64], weights: NDArray[np.float64] | None = None
) -> float:
    """R², as scikit-learn has it: where the truth does not vary, 1 if it is met and otherwise 0."""
    import numpy as np

    error = np.average((true - predicted) ** 2, weights=weights)
    variance = np.average((true - np.average(true, weights=weights)) ** 2, weights=weights)
    return float(1 - error / variance if variance else not error)


def _ranks(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """Equal values share the mean of their ranks."""
    import numpy as np

    _, places, counts = np.unique(values, return_inverse=True, return_counts=True)
    ranks: NDArray[np.float64] = (counts.cumsum() - (counts - 1) / 2)[places]
    return ranks


def _correlation(first: NDArray[np.float64], second: NDArray[np.float64]) -> float | None:
    import numpy as np

    return float(np.corrcoef(first, second)[0, 1]) if np.ptp(first) and np.ptp(second) else None
