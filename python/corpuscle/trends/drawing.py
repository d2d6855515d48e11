"""The pictures of a report, as SVG."""

import math
from collections.abc import Sequence
from datetime import date
from itertools import accumulate, pairwise
from typing import NamedTuple

from corpuscle.io.escaping import as_markup
from corpuscle.trends.results import Event

_PERIOD_DAYS = {"day": 1, "week": 7, "month": 30.44}
#: A gap of more periods than this is drawn as this many, or as a twentieth of the periods with text.
_MAX_GAP = 3
#: The most characters of a word in a label.
_MAX_LABEL_CHARACTERS = 16
#: The most dots of a timeline that get a label.
_MAX_LABELS = 24


class Axis:
    """Where the periods are, from 0 to 1. A long gap is cut short, or a stray date would fill it all."""

    def __init__(self, days: Sequence[date], period: str) -> None:
        gaps = [round((later - day).days / _PERIOD_DAYS[period]) for day, later in pairwise(days)]
        max_gap = max(_MAX_GAP, len(days) // 20)
        offsets = list(accumulate((min(gap, max_gap) for gap in gaps), initial=0))
        #: The first day of each period.
        self.days = days
        self.period_width = 1 / (offsets[-1] + 1)
        #: The middle of each period.
        self.positions = [(offset + 0.5) * self.period_width for offset in offsets]
        #: The middle of each gap that was cut short.
        self.breaks = [
            sum(self.positions[index : index + 2]) / 2 for index, gap in enumerate(gaps) if gap > max_gap
        ]
        self._cached_scales: dict[tuple[int, int, int], str] = {}

    def bars(
        self, counts: Sequence[tuple[int, int]], max_count: int, width: int, height: int, style: str
    ) -> str:
        """A bar for each period's index and count. It stands on `height`, and fills it for `max_count`."""
        strokes = (
            f"M{self.positions[period] * width:.1f} {height}v-{max(count / max_count * (height - 14), 1):.1f}"
            for period, count in counts
        )
        thickness = min(max(0.85 * self.period_width * width, 1), 14)
        return f'<path class="{style}" stroke-width="{thickness:.1f}" d="{"".join(strokes)}"/>'

    def scale(self, width: int, height: int, labels: int) -> str:
        """The line at `height`, with about so many `labels` of dates under it and a mark at each long gap."""
        if cached := self._cached_scales.get((width, height, labels)):
            return cached
        parts = [f'<path class="axis" d="M0 {height}h{width}"/>']
        last_label_x = -math.inf
        for day, position in zip(self.days, self.positions, strict=True):
            label_x = min(max(position * width, 32), width - 32)
            if label_x - last_label_x >= (width - 64) / (labels + 0.3):
                parts.append(f'<path class="axis" d="M{position * width:.1f} {height}v4"/>')
                parts.append(_centred(label_x, height + 16, str(day)))
                last_label_x = label_x
        parts += (_centred(position * width, height + 4, "//") for position in self.breaks)
        return self._cached_scales.setdefault((width, height, labels), "".join(parts))


class _LabelBox(NamedTuple):
    """The space that the label of a dot takes, around its middle."""

    x: float
    y: float
    half_width: float

    def overlaps(self, other: "_LabelBox") -> bool:
        return abs(self.x - other.x) < self.half_width + other.half_width and abs(self.y - other.y) < 16


def _centred(x: float, y: float, text: str) -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" text-anchor="middle">{as_markup(text)}</text>'


def _svg(style: str, width: int, height: int, label: str, content: str) -> str:
    return f'<svg class="{style}" viewBox="0 0 {width} {height}" aria-label="{label}">{content}</svg>'


def timeline(axis: Axis, texts: Sequence[int], events: Sequence[Event]) -> str:
    """A dot for each event, as high as it has texts, above the bars of all the texts."""
    width, height = 1000, 190
    max_count = max((event.count for event in events), default=1) or 1
    position_of = dict(zip(axis.days, axis.positions, strict=True))
    labelled_dots: list[str] = []
    plain_dots: list[str] = []
    boxes: list[_LabelBox] = []
    # The largest events get their labels first, and are drawn last, over the others.
    for index in sorted(range(len(events)), key=lambda index: -events[index].count):
        event = events[index]
        x = position_of[event.period] * width
        y = 150 - 132 * math.sqrt(event.count / max_count)
        name = f"{_short(event.word1)} {_short(event.word2)}"
        half_width = 3.2 * len(name) + 4
        box = _LabelBox(min(max(x, half_width), width - half_width), y, half_width)
        label = ""
        if len(boxes) < _MAX_LABELS and not any(map(box.overlaps, boxes)):
            boxes.append(box)
            label = _centred(box.x, y - 7, name)
        (labelled_dots if label else plain_dots).append(
            f'<a href="#e{index}" id="d{index}" class="{"recurring" if event.recurring else "new"}">'
            f"<title>{event.period}: {as_markup(' '.join(event.words[:6]))} ({event.count:,} texts)</title>"
            f'<circle cx="{x:.1f}" cy="{y:.1f}" r="3.5"/>{label}</a>'
        )
    volume = axis.bars(list(enumerate(texts)), max(*texts, 1), width, 40, "volume")
    content = f'<g transform="translate(0 {height - 40})">{volume}</g>{axis.scale(width, height, 8)}'
    dots = "".join(reversed(labelled_dots + plain_dots))
    return _svg("timeline", width, height + 22, "Timeline", content + dots)


def curve(axis: Axis, event: Event, counts: Sequence[tuple[int, int]]) -> str:
    """The texts with the seed pair in each period. The periods of the event stand out."""
    width, height = 380, 110
    max_count = max((count for _, count in counts), default=1) or 1
    event_periods = set(event.periods)
    event_counts = [(period, count) for period, count in counts if axis.days[period] in event_periods]
    content = (
        f'<text y="9">texts with the pair, at most {max_count:,}</text>{axis.scale(width, height, 3)}'
        f"{axis.bars(counts, max_count, width, height, 'other')}"
        f"{axis.bars(event_counts, max_count, width, height, 'own')}"
    )
    return _svg("curve", width, height + 22, "Curve", content)


def network(event: Event) -> str:
    """The words on a ring, and a line for each pair, which is thicker for more texts."""
    width, height = 340, 150
    ring: list[str] = []

    def visit(word: str) -> None:
        """Depth first, so that linked words are near each other on the ring."""
        ring.append(word)
        for link in event.network:
            neighbour = link.word2 if link.word1 == word else link.word1
            if word in (link.word1, link.word2) and neighbour not in ring:
                visit(neighbour)

    visit(event.word1)
    angles = {word: math.pi + 2 * math.pi * index / len(ring) for index, word in enumerate(ring)}
    places = {
        word: (width / 2 + 72 * math.cos(angle), height / 2 + 54 * math.sin(angle))
        for word, angle in angles.items()
    }
    max_count = max(link.count for link in event.network) or 1
    parts = []
    for link in event.network:
        ends = "M{:.0f} {:.0f}L{:.0f} {:.0f}".format(*places[link.word1], *places[link.word2])
        tooltip = as_markup(f"{link.word1} {link.word2}: {link.count:,} texts")
        parts.append(
            f'<path class="link" stroke-width="{1 + 4 * link.count / max_count:.1f}" d="{ends}">'
            f"<title>{tooltip}</title></path>"
        )
    for word, (x, y) in places.items():
        across, down = math.cos(angles[word]), math.sin(angles[word])
        side = "middle" if abs(across) < 0.1 else "start" if across > 0 else "end"
        style = ' class="seed"' * (word in (event.word1, event.word2))
        parts.append(
            f'<circle cx="{x:.0f}" cy="{y:.0f}" r="3.5"/><text{style} x="{x + 8 * across:.0f}" '
            f'y="{y + 4 + 11 * down:.0f}" text-anchor="{side}">{as_markup(_short(word))}</text>'
        )
    return _svg("network", width, height, "Network", "".join(parts))


def _short(word: str) -> str:
    return word if len(word) <= _MAX_LABEL_CHARACTERS else word[: _MAX_LABEL_CHARACTERS - 1] + "…"
