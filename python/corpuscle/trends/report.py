"""The events of a model as one HTML page that uses no network."""

from collections.abc import Mapping, Sequence
from datetime import date
from importlib.resources import files
from typing import NamedTuple

from corpuscle.io.escaping import as_markup
from corpuscle.io.page import page_start
from corpuscle.trends import drawing
from corpuscle.trends.results import Event


class EventCard(NamedTuple):
    """What the page shows of one event."""

    event: Event
    #: For each period that has the seed pair, the period's index and the pair's count.
    seed_counts: Sequence[tuple[int, int]]


def _asset(name: str) -> str:
    return files(__package__).joinpath(name).read_text("utf-8")


class Report(NamedTuple):
    """What a page says of its model."""

    title: str
    period: str
    #: The texts of each period.
    texts: Mapping[date, int]
    #: The events that were found, of which the page may have fewer.
    event_count: int

    def html(self, cards: Sequence[EventCard]) -> str:
        """The page. All that comes from the user is escaped, and none of it is in the script."""
        cards = sorted(cards, key=lambda card: (card.event.period, -card.event.score))
        days = list(self.texts)
        axis = drawing.Axis(days, self.period)
        sections = ""
        for heading, is_recurring in (("New events", False), ("Recurring", True)):
            articles = "".join(
                self._article(index, card, axis)
                for index, card in enumerate(cards)
                if bool(card.event.recurring) == is_recurring
            )
            if articles:
                sections += f"<section><h2>{heading}</h2>\n{articles}</section>\n"
        how_many = f"{self.event_count:,}"
        if len(cards) != self.event_count:
            how_many = f"the {len(cards):,} strongest of {how_many}"
        return f"""{page_start(self.title, _asset("report.css"))}\
<h1>{as_markup(self.title)}</h1>
<p class="about">{sum(self.texts.values()):,} texts in {len(days):,} {self.period}(s),
{days[0]} to {days[-1]}; {how_many} event(s).
A dot is a <b class="new">new</b> or a <b class="recurring">recurring</b> event, and is higher
for more texts. The bars are all texts.</p>
<figure>{drawing.timeline(axis, list(self.texts.values()), [card.event for card in cards])}</figure>
<nav><input id="search" type="search" placeholder="Search words, texts and dates" aria-label="Search">
<select id="order" aria-label="Order"><option>By date<option>Strongest first</select>
<output id="matches"></output><a href="#">Timeline</a></nav>
{sections or "<p>No pair rose enough to be an event. With little text, try a longer period.</p>"}
<script>{_asset("report.js")}</script>
</html>
"""

    def _article(self, index: int, card: EventCard, axis: drawing.Axis) -> str:
        event = card.event
        facts = [f"{self.period} of {event.period}" if self.period != "day" else str(event.period)]
        facts += [f"{event.count:,} texts", f"score {event.score:.3g}", *filter(None, [event.recurring])]
        if len(event.periods) > 1:
            facts.append(
                f"found in {len(event.periods):,} {self.period}s, {event.periods[0]} to {event.periods[-1]}"
            )
        lines = "".join(
            f"<li><time>{example.day}</time> "
            f'<span dir="auto">{as_markup(example.excerpt(event.words))}</span></li>'
            for example in event.examples
        )
        return (
            f'<article id="e{index}" class="{"recurring" if event.recurring else "new"}" '
            f'data-score="{event.score:.6g}" data-words="{as_markup(" ".join(event.words))}">'
            f'<header><h3 dir="auto">{as_markup(event.word1)} {as_markup(event.word2)}</h3> '
            f"<p>{' · '.join(facts)}</p></header>"
            f"{drawing.curve(axis, event, card.seed_counts)}{drawing.network(event)}"
            f"<ul>{lines}</ul></article>\n"
        )
