"""Pictures of how well a classifier or a regressor does."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from corpuscle.classify.scores import ClassificationScores, Confidences
from corpuscle.jobs import AnyPath
from corpuscle.metrics import ClassScores
from corpuscle.plots import new_figure


def plot_confusion(path: AnyPath, scores: ClassificationScores, max_labels: int = 100) -> None:
    """The confusion matrix of the `max_labels` commonest labels, shaded by the share of each true label."""
    common = set(sorted(scores.classes, key=lambda label: -scores.classes[label].support)[:max_labels])
    labels = [label for label in scores.classes if label in common]
    counts = [[scores.confusion[true, predicted] for predicted in labels] for true in labels]
    shares = [
        [count / max(scores.classes[true].support, 1) for count in row]
        for true, row in zip(labels, counts, strict=True)
    ]
    names = [str(label)[:40] for label in labels]
    has_few_labels = len(labels) <= 25
    side = 3 + len(labels) * (0.35 if has_few_labels else 0.16) + max(map(len, names)) * 0.06
    with new_figure(path, side, side) as figure:
        axes = figure.subplots()
        axes.imshow(shares, cmap="Blues", vmin=0, vmax=1)
        axes.set_xticks(range(len(names)), names, rotation=90, fontsize=9 if has_few_labels else 7)
        axes.set_yticks(range(len(names)), names, fontsize=9 if has_few_labels else 7)
        axes.set(xlabel="predicted", ylabel="true", title=f"Accuracy {scores.accuracy:.1f}%")
        for y, x in ((y, x) for y in range(len(labels)) for x in range(len(labels)) if counts[y][x]):
            colour = "white" if shares[y][x] > 0.5 else "black"
            axes.text(
                x,
                y,
                str(counts[y][x]),
                ha="center",
                va="center",
                color=colour,
                fontsize=8 if has_few_labels else 5,
            )


def plot_label_scores(path: AnyPath, classes: Mapping[Any, ClassScores], max_labels: int = 100) -> None:
    """The F1, precision and recall of the `max_labels` commonest labels."""
    labels = sorted(classes, key=lambda label: -classes[label].support)[:max_labels]
    rows = range(len(labels))
    with new_figure(path, 7, 1.5 + 0.22 * len(labels)) as figure:
        axes = figure.subplots()
        axes.barh(rows, [classes[label].f1 for label in labels], color="lightsteelblue", label="F1")
        axes.plot([classes[label].precision for label in labels], rows, "o", label="precision")
        axes.plot([classes[label].recall for label in labels], rows, "x", label="recall")
        axes.set_yticks(rows, [f"{str(label)[:40]} ({classes[label].support:,})" for label in labels])
        axes.set(xlim=(0, 101), ylim=(max(len(labels), 1) - 0.4, -0.6), xlabel="percent")
        figure.legend(loc="outside upper center", ncols=3)


def plot_calibration(path: AnyPath, confidences: Confidences) -> None:
    """How often answers of each probability are right, and accuracy against coverage as a threshold rises."""
    bins = confidences.bins()
    coverage = confidences.coverage([step / 100 for step in range(100)] + [0.995, 0.999])
    answering = {threshold: row for threshold, row in coverage.items() if row.answered}
    with new_figure(path, 10, 4.5) as figure:
        left, right = figure.subplots(1, 2)
        left.plot([0, 100], [0, 100], ":", color="grey")
        left.plot([each.probability for each in bins], [each.accuracy for each in bins], "o-")
        for each in bins:
            place = (each.probability, each.accuracy)
            left.annotate(f"{each.answers:,}", place, (4, -11), textcoords="offset points", fontsize=8)
        left.set(xlabel="probability, %", ylabel="right, %", title="Reliability, with the number of answers")
        right.plot([row.answered for row in answering.values()], [row.accuracy for row in answering.values()])
        for threshold in sorted(answering.keys() & {0.3, 0.5, 0.7, 0.9, 0.99}):
            right.plot(*answering[threshold], "o", color="C0")
            right.annotate(
                f"{threshold:g}", answering[threshold], (4, 4), textcoords="offset points", fontsize=8
            )
        right.set(
            xlabel="rows answered, %", ylabel="right, %", title="Accuracy against coverage, by threshold"
        )


def plot_regression(path: AnyPath, true: Any, predicted: Any, max_points: int = 5000) -> None:
    """The predicted against the true scores, of at most about `max_points` instances."""
    step = len(true) // max_points + 1
    with new_figure(path, 5, 5) as figure:
        axes = figure.subplots()
        axes.plot([true.min(), true.max()], [true.min(), true.max()], ":", color="grey")
        axes.plot(true[::step], predicted[::step], ".", alpha=0.4)
        axes.set(xlabel="true", ylabel="predicted")
