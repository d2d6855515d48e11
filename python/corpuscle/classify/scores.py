"""How well labels were predicted."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

from corpuscle.metrics import ClassScores


class ClassificationScores(NamedTuple):
    """The scores of a classifier."""

    #: In percent.
    accuracy: float
    #: The mean bits that the true label costs; `None` for a model without probabilities.
    entropy: float | None
    #: The mean F1 of the labels, in percent.
    macro_f1: float
    instances: int
    classes: dict[Any, ClassScores]
    #: How often each pair of true and predicted label occurs.
    confusion: Counter[tuple[Any, Any]]

    @classmethod
    def of(
        cls, true: Sequence[Any], predicted: Sequence[Any], entropy: float | None = None
    ) -> "ClassificationScores":
        """Compares two lists of labels."""
        confusion = Counter(zip(true, predicted, strict=True))
        supports = Counter(true)
        predictions = Counter(predicted)
        labels = sorted(supports | predictions, key=lambda label: (isinstance(label, str), label))
        classes = {
            label: ClassScores.of(confusion[label, label], predictions[label], supports[label])
            for label in labels
        }
        return cls(
            accuracy=100 * sum(confusion[label, label] for label in labels) / len(true),
            entropy=entropy,
            macro_f1=sum(scores.f1 for scores in classes.values()) / len(classes),
            instances=len(true),
            classes=classes,
            confusion=confusion,
        )
