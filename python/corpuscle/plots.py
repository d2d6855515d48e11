"""Figures. They need the `plot` extra, which is imported only when one is drawn."""

from __future__ import annotations

import io
import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from corpuscle.errors import InputError, OptionError, warn
from corpuscle.io import open_result
from corpuscle.io.escaping import visible
from corpuscle.jobs import AnyPath, running

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from corpuscle.lm import Discrepancy
    from corpuscle.metrics import Classification
    from corpuscle.trends import Pair

# Users' words are text, never mathematics; and the same figure gives the same bytes.
_STYLE: Any = {"text.parse_math": False, "svg.hashsalt": "corpuscle", "svg.fonttype": "none"}


def plot_format(path: AnyPath) -> str:
    """`png` or `svg`. Fails if no figure can be drawn to `path`."""
    format = os.fspath(path).rpartition(".")[2].lower()
    if format not in ("png", "svg"):
        raise OptionError(f"a plot's name must end in .png or .svg, not {os.fspath(path)!r}")
    if not find_spec("matplotlib"):
        raise OptionError("plots need matplotlib; pip install matplotlib")
    return format


@contextmanager
def _figure(path: AnyPath, width: float, height: float) -> Iterator[Figure]:
    format, image = plot_format(path), io.BytesIO()
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    with rc_context(_STYLE), warnings.catch_warnings(record=True) as caught:
        figure = Figure(figsize=(width, height), layout="constrained")
        yield figure
        figure.savefig(image, format=format, dpi=120, metadata={"Date": None} if format == "svg" else None)
    if format == "png" and any("Glyph" in str(warning.message) for warning in caught):
        warn("the plot's font lacks some characters of the labels; an SVG plot uses the viewer's fonts")
    with running() as job, open_result(path, job) as write:
        write(visible(image.getvalue().decode()).encode() if format == "svg" else image.getvalue())


def plot_training(path: AnyPath, traces: Mapping[str, Sequence[tuple[float, float]]], weights: Any) -> None:
    """The objective against time for each named trace, and the histogram of `weights`.

    On its logarithmic scale a triangle suggests the exponential prior, and a parabola the Gaussian.
    """
    from matplotlib.ticker import NullFormatter

    with _figure(path, 10 if traces else 5, 4) as figure:
        *left, right = figure.subplots(1, 1 + bool(traces), squeeze=False)[0]
        for axes in left:
            for name, trace in traces.items():
                axes.plot(*zip(*trace, strict=True), marker=".", label=name)
            axes.set(xlabel="seconds", ylabel="objective", title="Convergence")
            axes.legend()
        right.hist(weights, bins=80, log=len(weights) > 0)
        right.yaxis.set_major_formatter("{x:,.0f}")
        right.yaxis.set_minor_formatter(NullFormatter())
        right.set(xlabel="weight", ylabel="features", title=f"{len(weights):,} weights")


def plot_curve(path: AnyPath, curve: Sequence[Pair], places: Sequence[float]) -> None:
    """The count and the mutual information of one pair in each period, at that period's place."""
    step = -(-len(curve) // 7)
    with _figure(path, 9, 4.5) as figure:
        upper, lower = figure.subplots(2, 1, sharex=True)
        upper.vlines(places, 0, [own.count for own in curve])
        upper.set(ylabel="texts", title=f"{curve[0].word1} {curve[0].word2}", ylim=0)
        lower.plot(places, [own.mi for own in curve], marker=".", markersize=3, linewidth=0.8)
        lower.set(ylabel="mutual information")
        lower.set_xticks(places[::step], [str(own.period) for own in curve[::step]])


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
    with _figure(path, side, side) as figure:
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


def plot_sizes(path: AnyPath, curves: Mapping[str, Sequence[tuple[int, float]]]) -> None:
    """Perplexity against parameters, a line for each named curve."""
    from matplotlib.ticker import LogFormatter

    with _figure(path, 6.5, 4.5) as figure:
        axes = figure.subplots()
        for name, curve in curves.items():
            axes.plot([size for size, _ in curve], [own for _, own in curve], marker=".", label=name)
        axes.set(xscale="log", xlabel="parameters", ylabel="development perplexity")
        axes.xaxis.set_major_formatter("{x:,.0f}")
        axes.xaxis.set_minor_formatter(LogFormatter(minor_thresholds=(1, 0.4)))
        axes.grid(alpha=0.3)
        axes.legend()


def plot_discrepancies(path: AnyPath, rows: Sequence[Discrepancy]) -> None:
    """For each feature, its discrepancy, and its count in the text and under both models."""
    rows = rows[:200]
    names, places = [row.feature[:50] for row in rows], range(len(rows))
    with _figure(path, 8 + max(map(len, names), default=0) * 0.07, 1.6 + 0.24 * len(rows)) as figure:
        left, right = figure.subplots(1, 2, sharey=True)
        left.barh(places, [row.z for row in rows], color=["C0" if row.z > 0 else "C3" for row in rows])
        left.set_yticks(places, names)
        left.set(xlabel="z: rarer (left) or commoner in the text", ylim=(max(len(rows), 1) - 0.4, -0.6))
        for field, label, marker in (
            ("real", "text", "o"),
            ("base", "base model", "x"),
            ("model", "this model", "+"),
        ):
            right.plot([getattr(row, field) for row in rows], places, marker, label=label, fillstyle="none")
        right.set(xscale="symlog", xlabel="sentences")
        right.xaxis.set_major_formatter("{x:,.0f}")
        right.grid(alpha=0.3)
        figure.legend(loc="outside upper right", ncols=3)


def plot_alignment(
    path: AnyPath,
    source: Sequence[str],
    target: Sequence[str],
    posteriors: Any,
    links: Sequence[tuple[int, int]],
    most: int = 100,
) -> None:
    """The posteriors as shades and the links as rings, with a row for each source token."""
    if not (source and target):
        raise InputError("there is nothing to draw: a side of the pair is empty")
    if max(len(source), len(target)) > most:
        warn(f"the plot shows only the first {most} tokens of each side")
    rows, columns = ([word[:30] for word in side[:most]] for side in (source, target))
    margins = [1 + 0.09 * max(map(len, side)) for side in (rows, columns)]
    with _figure(path, margins[0] + 0.3 * len(columns), margins[1] + 0.3 * len(rows)) as figure:
        axes = figure.subplots()
        axes.imshow(posteriors[:most, :most], cmap="Blues", vmin=0, vmax=1)
        shown = [link for link in links if max(link) < most]
        axes.plot([j for _, j in shown], [i for i, _ in shown], "o", color="C1", fillstyle="none", mew=1.5)
        axes.set_xticks(range(len(columns)), columns, rotation=90)
        axes.set_yticks(range(len(rows)), rows)
        axes.xaxis.tick_top()
