"""The picture of a classifier's mistakes."""

from __future__ import annotations

from corpuscle.classify.scores import ClassificationScores
from corpuscle.jobs import AnyPath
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
