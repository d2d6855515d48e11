"""Figures. They need the `plot` extra, which is imported only when one is drawn."""

from __future__ import annotations

import io
import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from corpuscle.errors import OptionError, warn
from corpuscle.io import open_result
from corpuscle.io.escaping import visible
from corpuscle.jobs import AnyPath, running

if TYPE_CHECKING:
    from matplotlib.figure import Figure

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
def new_figure(path: AnyPath, width: float, height: float) -> Iterator[Figure]:
    """A figure of this size in inches, which is written to `path` at the end of the block."""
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

    with new_figure(path, 10 if traces else 5, 4) as figure:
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
