"""The picture of one pair of words over time."""

from __future__ import annotations

from collections.abc import Sequence

from corpuscle.jobs import AnyPath
from corpuscle.plots import new_figure
from corpuscle.trends.results import Pair


def plot_curve(path: AnyPath, curve: Sequence[Pair], positions: Sequence[float]) -> None:
    """The count and the mutual information of one pair in each period, at that period's position."""
    tick_step = -(-len(curve) // 7)
    with new_figure(path, 9, 4.5) as figure:
        upper, lower = figure.subplots(2, 1, sharex=True)
        upper.vlines(positions, 0, [pair.count for pair in curve])
        upper.set(ylabel="texts", title=f"{curve[0].word1} {curve[0].word2}", ylim=0)
        lower.plot(positions, [pair.mi for pair in curve], marker=".", markersize=3, linewidth=0.8)
        lower.set(ylabel="mutual information")
        lower.set_xticks(positions[::tick_step], [str(pair.period) for pair in curve[::tick_step]])
