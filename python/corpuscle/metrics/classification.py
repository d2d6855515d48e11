"""How well labels were predicted."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple


class ClassScores(NamedTuple):
    """The scores of one label, in percent. One that has nothing to be a share of is 0."""

    precision: float
    recall: float
    f1: float
    #: The instances that truly have the label.
    support: int

    @classmethod
    def of(cls, right: int, picks: int, support: int) -> "ClassScores":
        """From the instances that were given the label rightly, that were given it, and that have it."""
        return cls(
            100 * right / max(picks, 1),
            100 * right / max(support, 1),
            200 * right / max(picks + support, 1),
            support,
        )


class Classification(NamedTuple):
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
    ) -> "Classification":
        """Compares two lists of labels."""
        confusion, supports, chosen = (
            Counter(zip(true, predicted, strict=True)),
            Counter(true),
            Counter(predicted),
        )
        classes = {}
        for label in sorted(
            supports.keys() | chosen.keys(), key=lambda label: (isinstance(label, str), label)
        ):
            classes[label] = ClassScores.of(confusion[label, label], chosen[label], supports[label])
        accuracy = 100 * sum(confusion[label, label] for label in classes) / len(true)
        return cls(
            accuracy,
            entropy,
            sum(own.f1 for own in classes.values()) / len(classes),
            len(true),
            classes,
            confusion,
        )
