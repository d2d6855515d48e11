"""The pictures of a report, as SVG."""

import math
from collections.abc import Sequence
from datetime import date
from itertools import accumulate, pairwise

from corpuscle.io.escaping import as_markup
from corpuscle.trends.results import Event

_DAYS = {"day": 1, "week": 7, "month": 30.44}
#: A gap of more periods than this is drawn as this many, or as a twentieth of the periods with text.
_GAP = 3
_LABEL = 16


class Axis:
    """Where the periods are, from 0 to 1. A long gap is cut short, or a stray date would fill it all."""

    def __init__(self, days: Sequence[date], period: str) -> None:
        gaps = [round((later - day).days / _DAYS[period]) for day, later in pairwise(days)]
        most = max(_GAP, len(days) // 20)
        ends = list(accumulate((min(gap, most) for gap in gaps), initial=0))
        self.days, self.step = days, 1 / (ends[-1] + 1)
        self.places = [(end + 0.5) * self.step for end in ends]
        self._scales: dict[tuple[int, int, int], str] = {}
        self.breaks = [sum(self.places[at : at + 2]) / 2 for at, gap in enumerate(gaps) if gap > most]

    def bars(self, counts: Sequence[tuple[int, int]], most: int, width: int, height: int, style: str) -> str:
        """A bar for each period and count, which stands on `height` and fills it for `most`."""
        steps = (
            f"M{self.places[at] * width:.1f} {height}v-{max(count / most * (height - 14), 1):.1f}"
            for at, count in counts
        )
        thick = min(max(0.85 * self.step * width, 1), 14)
        return f'<path class="{style}" stroke-width="{thick:.1f}" d="{"".join(steps)}"/>'

    def scale(self, width: int, height: int, labels: int) -> str:
        """The line at `height`, with dates under it and a mark at each long gap."""
        if known := self._scales.get((width, height, labels)):
            return known
        parts, last = [f'<path class="axis" d="M0 {height}h{width}"/>'], -math.inf
        for day, place in zip(self.days, self.places, strict=True):
            middle = min(max(place * width, 32), width - 32)
            if middle - last >= (width - 64) / (labels + 0.3):
                parts.append(f'<path class="axis" d="M{place * width:.1f} {height}v4"/>')
                parts.append(_centred(middle, height + 16, str(day)))
                last = middle
        parts += (_centred(place * width, height + 4, "//") for place in self.breaks)
        return self._scales.setdefault((width, height, labels), "".join(parts))


def _centred(x: float, y: float, text: str) -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" text-anchor="middle">{as_markup(text)}</text>'


def _svg(style: str, width: int, height: int, label: str, content: str) -> str:
    return f'<svg class="{style}" viewBox="0 0 {width} {height}" aria-label="{label}">{content}</svg>'


def timeline(axis: Axis, texts: Sequence[int], events: Sequence[Event]) -> str:
    """A dot for each event, as high as it has texts, above the bars of all the texts."""
    width, height = 1000, 190
    parts: list[str] = []
    most, index = (
        max((event.count for event in events), default=1) or 1,
        {day: at for at, day in enumerate(axis.days)},
    )
    places = [
        (axis.places[index[own.period]] * width, 150 - 132 * math.sqrt(own.count / most)) for own in events
    ]
    labelled: list[str] = []
    named: list[tuple[float, float, float]] = []
    for at in sorted(range(len(events)), key=lambda at: -events[at].count):
        event, (x, y) = events[at], places[at]
        name = f"{_short(event.word1)} {_short(event.word2)}"
        half = 3.2 * len(name) + 4
        middle, label = min(max(x, half), width - half), ""
        if len(named) < 24 and not any(
            abs(middle - a) < half + room and abs(y - b) < 16 for a, b, room in named
        ):
            named.append((middle, y, half))
            label = _centred(middle, y - 7, name)
        (labelled if label else parts).append(
            f'<a href="#e{at}" id="d{at}" class="{"recurring" if event.recurring else "new"}">'
            f"<title>{event.period}: {as_markup(' '.join(event.words[:6]))} ({event.count:,} texts)</title>"
            f'<circle cx="{x:.1f}" cy="{y:.1f}" r="3.5"/>{label}</a>'
        )
    volume = axis.bars(list(enumerate(texts)), max(*texts, 1), width, 40, "volume")
    content = f'<g transform="translate(0 {height - 40})">{volume}</g>{axis.scale(width, height, 8)}'
    return _svg("timeline", width, height + 22, "Timeline", content + "".join(reversed(labelled + parts)))


def curve(axis: Axis, event: Event, counts: Sequence[tuple[int, int]]) -> str:
    """The texts with the seed in each period. Those of the event stand out."""
    width, height, most = 380, 110, max((count for _, count in counts), default=1) or 1
    found = set(event.periods)
    own = [(at, count) for at, count in counts if axis.days[at] in found]
    content = (
        f'<text y="9">texts with the pair, at most {most:,}</text>{axis.scale(width, height, 3)}'
        f"{axis.bars(counts, most, width, height, 'other')}{axis.bars(own, most, width, height, 'own')}"
    )
    return _svg("curve", width, height + 22, "Curve", content)


def network(event: Event) -> str:
    """The words on a ring, and a line for each pair, which is thicker for more texts."""
    width, height, order = 340, 150, []

    def visit(word: str) -> None:
        order.append(word)
        for link in event.network:
            if word in link[:2] and (other := link[link.word1 == word]) not in order:
                visit(str(other))

    visit(event.word1)
    angles = {word: math.pi + 2 * math.pi * at / len(order) for at, word in enumerate(order)}
    places = {
        word: (width / 2 + 72 * math.cos(own), height / 2 + 54 * math.sin(own))
        for word, own in angles.items()
    }
    most, parts = max(link.count for link in event.network) or 1, []
    for first, second, _, count in event.network:
        ends = "M{:.0f} {:.0f}L{:.0f} {:.0f}".format(*places[first], *places[second])
        told = as_markup(f"{first} {second}: {count:,} texts")
        parts.append(
            f'<path class="link" stroke-width="{1 + 4 * count / most:.1f}" d="{ends}">'
            f"<title>{told}</title></path>"
        )
    for word, (x, y) in places.items():
        across, down = math.cos(angles[word]), math.sin(angles[word])
        side = "middle" if abs(across) < 0.1 else "start" if across > 0 else "end"
        style = ' class="seed"' * (word in event[1:3])
        parts.append(
            f'<circle cx="{x:.0f}" cy="{y:.0f}" r="3.5"/><text{style} x="{x + 8 * across:.0f}" '
            f'y="{y + 4 + 11 * down:.0f}" text-anchor="{side}">{as_markup(_short(word))}</text>'
        )
    return _svg("network", width, height, "Network", "".join(parts))


def _short(word: str) -> str:
    return word if len(word) <= _LABEL else word[: _LABEL - 1] + "…"
