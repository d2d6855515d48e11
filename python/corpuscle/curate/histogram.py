"""The distribution of a field as a picture in SVG."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from corpuscle.io.escaping import as_markup

_WIDTH, _HEIGHT = 720, 150
#: The room for the names of thresholds above the bars, and for the numbers below.
_TOP, _BOTTOM = 30, 20
_BINS = 60
#: So much of each tail is drawn in the outermost bar.
_TAIL = 0.005
#: Positive values that span more than this ratio get a logarithmic scale.
_LOGARITHMIC_RATIO = 20


def shown(number: float) -> str:
    """A value as the report writes it, which a condition can take as it is."""
    return f"{number:.0f}" if 1e5 <= abs(number) < 1e15 else f"{number:.5g}"


class _Scale(NamedTuple):
    low: float
    high: float
    is_logarithmic: bool

    @classmethod
    def of(cls, values: Sequence[float], marks: Sequence[float]) -> "_Scale":
        """One for all but the tails of the sorted `values`, and for those `marks` that lie among them."""
        cut = int(_TAIL * len(values))
        within = [mark for mark in marks if values[0] <= mark <= values[-1]]
        low = min([values[cut], *within])
        high = max([values[-1 - cut], *within])
        return cls(low, high, low > 0 and high > max(_LOGARITHMIC_RATIO * low, 1))

    def place(self, value: float) -> float:
        """From 0 to 1."""
        if self.low == self.high:
            return 0.5 if value == self.low else float(value > self.low)
        value = min(max(value, self.low), self.high)
        if self.is_logarithmic:
            return (math.log(value) - math.log(self.low)) / (math.log(self.high) - math.log(self.low))
        return (value / 2 - self.low / 2) / (self.high / 2 - self.low / 2)

    def value_at(self, place: float) -> float:
        if self.is_logarithmic:
            return float(self.low ** (1 - place) * self.high**place)
        return self.low * (1 - place) + self.high * place


def histogram(name: str, layers: dict[str, list[float]], thresholds: Sequence[float]) -> str:
    """Bars in which the values of each of the `layers` are stacked, under its name as their class."""
    scale = _Scale.of(sorted(value for values in layers.values() for value in values), thresholds)
    counts = {layer: [0] * _BINS for layer in layers}
    for layer, values in layers.items():
        for value in values:
            counts[layer][min(int(scale.place(value) * _BINS), _BINS - 1)] += 1
    unit = _HEIGHT / max(map(sum, zip(*counts.values(), strict=True)))
    width = _WIDTH / _BINS
    parts = []
    for index in range(_BINS):
        top: float = _TOP + _HEIGHT
        bounds = " to ".join(shown(scale.value_at(edge / _BINS)) for edge in (index, index + 1))
        for layer in layers:
            if count := counts[layer][index]:
                top -= count * unit
                parts.append(
                    f'<rect class="{layer}" x="{index * width:.1f}" y="{top:.1f}" width="{width - 1:.1f}" '
                    f'height="{count * unit:.1f}"><title>{bounds}: {count:,}</title></rect>'
                )
    for index, threshold in enumerate(thresholds):
        x = scale.place(threshold) * _WIDTH
        y = 12 + 13 * (index % 2)
        parts.append(f'<path class="threshold" d="M{x:.1f} {y + 2}V{_TOP + _HEIGHT}"/>')
        parts.append(f'<text class="mark" x="{x:.1f}" y="{y}">{shown(threshold)}</text>')
    for place in [0.5] if scale.low == scale.high else [step / 6 for step in range(7)]:
        tick = shown(float(f"{scale.value_at(place):.3g}"))
        parts.append(f'<text x="{place * _WIDTH:.1f}" y="{_TOP + _HEIGHT + 15}">{tick}</text>')
    box = f"-25 0 {_WIDTH + 50} {_TOP + _HEIGHT + _BOTTOM}"
    label = f"The distribution of {as_markup(name)}"
    return f'<svg viewBox="{box}" role="img" aria-label="{label}">{"".join(parts)}</svg>'
