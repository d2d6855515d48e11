"""Lists of known events, and where a ranking has them."""

import re
from collections import defaultdict
from collections.abc import Iterable
from datetime import date
from itertools import combinations, product
from typing import Any

from corpuscle import _core
from corpuscle.errors import InputError, warn
from corpuscle.trends.dated import Dated, TextColumn, reading
from corpuscle.trends.results import Pair
from corpuscle.trends.scores import EventRecall

_PAIRS = TextColumn(("pairs", "pair", "words", "keywords"), r"\|")


def read_events(events: Dated, job: _core.Job, **spelling: Any) -> list[tuple[int, list[str]]]:
    """The day of each, and its pairs as they are written."""
    rows = _core.Dated()
    for _ in reading(rows, job, events, usual=_PAIRS, **spelling):
        pass
    known = [
        (day, [own.strip() for own in re.split(r"[|\r]", text) if own.strip()]) for day, text in rows.rows()
    ]
    if not known:
        raise InputError("the list has no events")
    return known


def recall(
    model: _core.Trends, listed: Iterable[Pair], known: list[tuple[int, list[str]]], lag: int
) -> EventRecall:
    """An event counts in the period that holds its day, and in `lag` more."""
    places: dict[frozenset[str], list[tuple[int, int]]] = defaultdict(list)
    taken: dict[date, int] = defaultdict(int)
    for pair in listed:
        taken[pair.period] += 1
        number = model.period_number(pair.period.toordinal())
        places[frozenset(pair[1:3])].append((number, taken[pair.period]))
    covered, ranks, outside = {model.period_number(day) for day, _ in model.periods()}, [], []
    for day, written in known:
        when, start = date.fromordinal(day), model.period_number(day)
        if not (pairs := [pair for own in written for pair in _pairs(model, own)]):
            raise InputError(
                f"the event of {when} has no pair of words; write them as in 'nepal quake|quake toll'"
            )
        found = (rank for pair in pairs for number, rank in places[pair] if 0 <= number - start <= lag)
        ranks.append((f"{when} {written[0]}", min(found, default=None)))
        outside += [when] * (not any(0 <= number - start <= lag for number in covered))
    if outside:
        warn(f"the model has no text from the time of {len(outside):,} event(s), such as {outside[0]}")
    return EventRecall.of(ranks)


def _pairs(model: _core.Trends, written: str) -> list[frozenset[str]]:
    """Where a written word is several to the model, as `same-sex` is, any of them stands for it."""
    words = [model.split(word) for word in written.split()]
    words = words if len(words) > 1 else [[word] for word in model.split(written)]
    return [frozenset(pair) for two in combinations(words, 2) for pair in product(*two)]
