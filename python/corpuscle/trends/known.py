"""Lists of known events, and the ranks that a model gives their pairs."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from datetime import date
from itertools import combinations, product
from typing import Any, NamedTuple

from corpuscle import _core
from corpuscle.errors import InputError, warn
from corpuscle.trends.dated import Dated, TextColumn, reading
from corpuscle.trends.results import Pair
from corpuscle.trends.scores import EventRecall

_PAIRS_COLUMN = TextColumn(("pairs", "pair", "words", "keywords"), r"\|")


class KnownEvent(NamedTuple):
    """A row of a list of known events."""

    day: date
    #: Its pairs of words, as the list writes them.
    pairs: list[str]


class _Listing(NamedTuple):
    """Where a ranking has a pair."""

    period_number: int
    #: From 1.
    rank: int


def read_known_events(events: Dated, job: _core.Job, **date_options: Any) -> list[KnownEvent]:
    """Reads rows of a date and of pairs between `|`. `date_options` has any `day_first` and `date_format`."""
    rows = _core.Dated()
    for _ in reading(rows, job, events, text_column=_PAIRS_COLUMN, **date_options):
        pass
    known_events = [
        KnownEvent(date.fromordinal(day), [pair.strip() for pair in re.split(r"[|\r]", text) if pair.strip()])
        for day, text in rows.rows()
    ]
    if not known_events:
        raise InputError("the list has no events")
    return known_events


def recall_of(
    model: _core.Trends, ranking: Iterable[Pair], known_events: list[KnownEvent], lag: int
) -> EventRecall:
    """Looks for each event in `ranking`: in the period that holds its day, and in `lag` more."""
    listings: dict[frozenset[str], list[_Listing]] = defaultdict(list)
    listed_in_period: Counter[date] = Counter()
    for pair in ranking:
        listed_in_period[pair.period] += 1
        listing = _Listing(model.period_number(pair.period.toordinal()), listed_in_period[pair.period])
        listings[frozenset((pair.word1, pair.word2))].append(listing)
    periods_with_text = {model.period_number(day) for day, _ in model.periods()}
    best_ranks = []
    days_without_text = []
    for event in known_events:
        first_period = model.period_number(event.day.toordinal())
        in_time = range(first_period, first_period + lag + 1)
        if not (word_pairs := [words for written in event.pairs for words in _word_pairs(model, written)]):
            raise InputError(
                f"the event of {event.day} has no pair of words; write them as in 'nepal quake|quake toll'"
            )
        ranks = (rank for words in word_pairs for period, rank in listings[words] if period in in_time)
        best_ranks.append((f"{event.day} {event.pairs[0]}", min(ranks, default=None)))
        if not any(period in in_time for period in periods_with_text):
            days_without_text.append(event.day)
    if days_without_text:
        warn(
            f"the model has no text from the time of {len(days_without_text):,} event(s), "
            f"such as {days_without_text[0]}"
        )
    return EventRecall.of(best_ranks)


def _word_pairs(model: _core.Trends, written: str) -> list[frozenset[str]]:
    """The pairs of the model's words that a `written` pair stands for.

    Where a written word is several to the model, as `same-sex` is, any of them stands for it.
    """
    alternatives = [model.split(word) for word in written.split()]
    if len(alternatives) <= 1:
        alternatives = [[word] for word in model.split(written)]
    return [
        frozenset(pair) for first, second in combinations(alternatives, 2) for pair in product(first, second)
    ]
