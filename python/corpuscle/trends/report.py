"""The events of a model as one HTML page that uses no network."""

from collections.abc import Mapping, Sequence
from datetime import date
from importlib.resources import files
from typing import NamedTuple

from corpuscle.io.escaping import as_markup
from corpuscle.trends import drawing
from corpuscle.trends.results import Event

#: An event, and the count of its seed in each period that has it.
Shown = tuple[Event, Sequence[tuple[int, int]]]


def _part(name: str) -> str:
    return files(__package__).joinpath(name).read_text("utf-8")


class Report(NamedTuple):
    """What a page says of its model."""

    title: str
    period: str
    #: The texts of each period.
    texts: Mapping[date, int]
    #: The events that were found, of which the page may have fewer.
    found: int

    def html(self, shown: Sequence[Shown]) -> str:
        """The page. All that comes from the user is escaped, and none of it is in the script."""
        shown = sorted(shown, key=lambda own: (own[0].period, -own[0].score))
        days = list(self.texts)
        axis = drawing.Axis(days, self.period)
        lists = {
            heading: "".join(
                self._card(at, own, axis) for at, own in enumerate(shown) if bool(own[0].recurring) == kind
            )
            for heading, kind in (("New events", False), ("Recurring", True))
        }
        sections = "".join(
            f"<section><h2>{name}</h2>\n{cards}</section>\n" for name, cards in lists.items() if cards
        )
        told = (
            f"{self.found:,}"
            if self.found == len(shown)
            else f"the {len(shown):,} strongest of {self.found:,}"
        )
        return f"""<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width">
<meta http-equiv="Content-Security-Policy"
 content="default-src 'none'; style-src 'unsafe-inline'; script-src 'unsafe-inline'">
<title>{as_markup(self.title)}</title>
<style>{_part("report.css")}</style>
<h1>{as_markup(self.title)}</h1>
<p class="about">{sum(self.texts.values()):,} texts in {len(days):,} {self.period}(s),
{days[0]} to {days[-1]}; {told} event(s).
A dot is a <b class="new">new</b> or a <b class="recurring">recurring</b> event, and is higher
for more texts. The bars are all texts.</p>
<figure>{drawing.timeline(axis, list(self.texts.values()), [event for event, _ in shown])}</figure>
<nav><input id="search" type="search" placeholder="Search words, texts and dates" aria-label="Search">
<select id="order" aria-label="Order"><option>By date<option>Strongest first</select>
<output id="matches"></output><a href="#">Timeline</a></nav>
{sections or "<p>No pair rose enough to be an event. With little text, try a longer period.</p>"}
<script>{_part("report.js")}</script>
</html>
"""

    def _card(self, index: int, shown: Shown, axis: drawing.Axis) -> str:
        event, counts = shown
        facts = [f"{self.period} of {event.period}" if self.period != "day" else str(event.period)]
        facts += [f"{event.count:,} texts", f"score {event.score:.3g}", *filter(None, [event.recurring])]
        if len(event.periods) > 1:
            facts.append(
                f"found in {len(event.periods):,} {self.period}s, {event.periods[0]} to {event.periods[-1]}"
            )
        lines = "".join(
            f'<li><time>{own.day}</time> <span dir="auto">{as_markup(own.excerpt(event.words))}</span></li>'
            for own in event.examples
        )
        return (
            f'<article id="e{index}" class="{"recurring" if event.recurring else "new"}" '
            f'data-score="{event.score:.6g}" data-words="{as_markup(" ".join(event.words))}">'
            f'<header><h3 dir="auto">{as_markup(event.word1)} {as_markup(event.word2)}</h3> '
            f"<p>{' · '.join(facts)}</p></header>"
            f"{drawing.curve(axis, event, counts)}{drawing.network(event)}<ul>{lines}</ul></article>\n"
        )
