"""The pictures of class models and of whole-sentence models."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from corpuscle.jobs import AnyPath
from corpuscle.lm.scores import Discrepancy
from corpuscle.plots import new_figure

_MAX_FEATURES = 200


def plot_sizes(path: AnyPath, curves: Mapping[str, Sequence[tuple[int, float]]]) -> None:
    """Perplexity against parameters, a line for each named curve."""
    from matplotlib.ticker import LogFormatter

    with new_figure(path, 6.5, 4.5) as figure:
        axes = figure.subplots()
        for name, curve in curves.items():
            sizes = [size for size, _ in curve]
            axes.plot(sizes, [perplexity for _, perplexity in curve], marker=".", label=name)
        axes.set(xscale="log", xlabel="parameters", ylabel="development perplexity")
        axes.xaxis.set_major_formatter("{x:,.0f}")
        axes.xaxis.set_minor_formatter(LogFormatter(minor_thresholds=(1, 0.4)))
        axes.grid(alpha=0.3)
        axes.legend()


def plot_discrepancies(path: AnyPath, rows: Sequence[Discrepancy]) -> None:
    """For each feature, its discrepancy, and its count in the text and under both models."""
    rows = rows[:_MAX_FEATURES]
    names = [row.feature[:50] for row in rows]
    positions = range(len(rows))
    with new_figure(path, 8 + max(map(len, names), default=0) * 0.07, 1.6 + 0.24 * len(rows)) as figure:
        left, right = figure.subplots(1, 2, sharey=True)
        left.barh(positions, [row.z for row in rows], color=["C0" if row.z > 0 else "C3" for row in rows])
        left.set_yticks(positions, names)
        left.set(xlabel="z: rarer (left) or commoner in the text", ylim=(max(len(rows), 1) - 0.4, -0.6))
        for field, label, marker in (
            ("real", "text", "o"),
            ("base", "base model", "x"),
            ("model", "this model", "+"),
        ):
            right.plot(
                [getattr(row, field) for row in rows], positions, marker, label=label, fillstyle="none"
            )
        right.set(xscale="symlog", xlabel="sentences")
        right.xaxis.set_major_formatter("{x:,.0f}")
        right.grid(alpha=0.3)
        figure.legend(loc="outside upper right", ncols=3)
