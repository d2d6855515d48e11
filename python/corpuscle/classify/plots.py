"""The picture of a classifier's mistakes."""

from __future__ import annotations

from corpuscle.jobs import AnyPath
from corpuscle.metrics import Classification
from corpuscle.plots import new_figure


def plot_confusion(path: AnyPath, scores: Classification, most: int = 100) -> None:
    """The confusion matrix of the `most` commonest labels, shaded by the share of each true label."""
    common = set(sorted(scores.classes, key=lambda label: -scores.classes[label].support)[:most])
    labels = [label for label in scores.classes if label in common]
    counts = [[scores.confusion[true, chosen] for chosen in labels] for true in labels]
    shares = [
        [count / max(scores.classes[true].support, 1) for count in row]
        for true, row in zip(labels, counts, strict=True)
    ]
    names, small = [str(label)[:40] for label in labels], len(labels) <= 25
    side = 3 + len(labels) * (0.35 if small else 0.16) + max(map(len, names)) * 0.06
    with new_figure(path, side, side) as figure:
        axes = figure.subplots()
        axes.imshow(shares, cmap="Blues", vmin=0, vmax=1)
        axes.set_xticks(range(len(names)), names, rotation=90, fontsize=9 if small else 7)
        axes.set_yticks(range(len(names)), names, fontsize=9 if small else 7)
        axes.set(xlabel="predicted", ylabel="true", title=f"Accuracy {scores.accuracy:.1f}%")
        for y, x in ((y, x) for y in range(len(labels)) for x in range(len(labels)) if counts[y][x]):
            colour = "white" if shares[y][x] > 0.5 else "black"
            axes.text(
                x, y, str(counts[y][x]), ha="center", va="center", color=colour, fontsize=8 if small else 5
            )
