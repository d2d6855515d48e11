"""The picture of an aligned pair."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from corpuscle.errors import InputError, warn
from corpuscle.jobs import AnyPath
from corpuscle.plots import new_figure

_MAX_TOKENS = 100


def plot_alignment(
    path: AnyPath,
    source: Sequence[str],
    target: Sequence[str],
    posteriors: Any,
    links: Sequence[tuple[int, int]],
) -> None:
    """The posteriors as shades and the links as rings, with a row for each source token."""
    if not (source and target):
        raise InputError("there is nothing to draw: a side of the pair is empty")
    if max(len(source), len(target)) > _MAX_TOKENS:
        warn(f"the plot shows only the first {_MAX_TOKENS} tokens of each side")
    rows, columns = ([word[:30] for word in side[:_MAX_TOKENS]] for side in (source, target))
    left_margin, top_margin = (1 + 0.09 * max(map(len, side)) for side in (rows, columns))
    with new_figure(path, left_margin + 0.3 * len(columns), top_margin + 0.3 * len(rows)) as figure:
        axes = figure.subplots()
        axes.imshow(posteriors[:_MAX_TOKENS, :_MAX_TOKENS], cmap="Blues", vmin=0, vmax=1)
        shown = [link for link in links if max(link) < _MAX_TOKENS]
        axes.plot([j for _, j in shown], [i for i, _ in shown], "o", color="C1", fillstyle="none", mew=1.5)
        axes.set_xticks(range(len(columns)), columns, rotation=90)
        axes.set_yticks(range(len(rows)), rows)
        axes.xaxis.tick_top()
