"""The model of dated text."""

from __future__ import annotations

import json
import os
from collections.abc import Iterable, Mapping
from datetime import date
from numbers import Integral
from typing import TYPE_CHECKING, Any

import corpuscle
from corpuscle import _core
from corpuscle.checks import choice, chosen_options, flag, optional_whole, text_options, whole_number
from corpuscle.errors import InputError, OptionError
from corpuscle.io import Data, TextFile, open_result, probe_output, read_words
from corpuscle.jobs import AnyPath
from corpuscle.model import Model, derives
from corpuscle.trends import known
from corpuscle.trends.dated import Dated, When, read_day, reading
from corpuscle.trends.options import DEFAULTS, GROWTH, PERIODS, SCORING, Growing, Scoring, request
from corpuscle.trends.results import Event, Example, Link, Pair
from corpuscle.trends.scores import EventRecall

if TYPE_CHECKING:
    from numpy.typing import NDArray
    from typing_extensions import Self, Unpack

    from corpuscle.segment import Segmenter

#: The pairs and the events of each period that are listed, and the events of a report.
TOP_PAIRS, TOP_EVENTS, REPORTED = 20, 3, 300


class Trends(Model[_core.Trends]):
    """Finds the pairs of words that are news in each period, and the events that they tell of.

    Each method that scores takes the keywords of `corpuscle.trends.options.Scoring`, and each that gives
    events those of `Growing` too.

    Args:
        period: `day`, `week` (from Monday) or `month`.
        window: The furthest that a pair's second word is from its first.
        stop_words: The words that are in no pair: a list, a `Path`, or how many of the commonest. By default,
            those that are common, short and steady, and the numbers that dates are made of.
        keep_duplicates: Count each of the texts of a period that have the same words. Otherwise they
            count once, unless they are short and come in a flood.
        segmenter: What finds the words of text without spaces. It becomes part of the model.
            By default, none.
        lowercase: Put text in lower case.
        tokenize: `words`, `whitespace` or `chars`.
        threads: The cores to use; by default, all.
    """

    kind = "trends"
    _stored_as = _core.Trends
    _inner = ("segmenter",)

    def __init__(
        self,
        period: str = DEFAULTS["period"],
        *,
        window: int = DEFAULTS["window"],
        stop_words: int | Data | None = None,
        keep_duplicates: bool = DEFAULTS["keep_duplicates"],
        segmenter: Segmenter | None = None,
        lowercase: bool = DEFAULTS["lowercase"],
        tokenize: str = DEFAULTS["tokenize"],
        threads: int | None = None,
    ) -> None:
        self.period, self.window, self.stop_words = period, window, stop_words
        self.keep_duplicates, self.segmenter = keep_duplicates, segmenter
        self.lowercase, self.tokenize, self.threads = lowercase, tokenize, threads

    @derives
    def fit(
        self,
        data: Dated,
        dates: Iterable[When] | None = None,
        *,
        day_first: bool | None = None,
        date_format: str | None = None,
    ) -> Self:
        """Counts texts that come in any order.

        Args:
            data: Files or `Table`s with a date and a text column; (date, text) pairs; or texts.
            dates: The date of each of those texts.
            day_first: Whether `01/02/2020` is in February. By default the other dates of each file decide.
            date_format: How the dates are written, as `strptime` takes it.
        """
        options, segmenter = self._options(), None if self.segmenter is None else self.segmenter._model
        return self._count(
            _core.TrendsTrainer(options, segmenter),
            _core.Dated(),
            data,
            dates,
            day_first=day_first,
            date_format=date_format,
        )

    def _options(self) -> str:
        if not (self.segmenter is None or isinstance(self.segmenter, corpuscle.Segmenter)):
            raise OptionError(f"segmenter must be a Segmenter, not {self.segmenter!r}; see corpuscle.load")
        options = {
            "period": choice("period", self.period, PERIODS),
            "window": whole_number("window", self.window),
            "stop_words": _stop_words(self.stop_words),
            "keep_duplicates": flag("keep_duplicates", self.keep_duplicates),
            **text_options(self),
        }
        return json.dumps(options)

    @derives
    def add(
        self,
        data: Dated,
        dates: Iterable[When] | None = None,
        *,
        day_first: bool | None = None,
        date_format: str | None = None,
    ) -> Self:
        """Adds texts of any dates, with the same result as if the last `fit` had been given them too."""
        with self._running() as job:
            trainer, rows = self._model.resume(job)
        return self._count(trainer, rows, data, dates, day_first=day_first, date_format=date_format)

    def _count(
        self,
        trainer: _core.TrendsTrainer,
        rows: _core.Dated,
        data: Dated,
        dates: Iterable[When] | None,
        **spelling: Any,
    ) -> Self:
        with self._running() as job:
            for _ in reading(rows, job, data, dates, **spelling):
                trainer.read(job, rows)
            return self._use(trainer.finish(job, rows))

    @classmethod
    def _of(cls, trained: _core.Trends) -> Self:
        told = json.loads(trained.description())
        return cls(**{name: told[name] for name in chosen_options(DEFAULTS)}, **cls._parts(trained))._use(
            trained
        )

    @classmethod
    def _parts(cls, trained: _core.Trends) -> dict[str, Any]:
        part = trained.segmenter()
        return {"segmenter": None if part is None else corpuscle.Segmenter._of(part)}

    def info(self) -> dict[str, Any]:
        """The options, the stop words that the texts have, and the sizes."""
        told = super().info() | {"stop_words": self.stop_words_}
        return {name: value for name, value in told.items() if name != "segmenter"}

    @property
    def stop_words_(self) -> list[str]:
        """The words of the texts that are in no pair, commonest first."""
        return self._model.stop_words()

    @property
    def periods_(self) -> dict[date, int]:
        """The first day of each period that has texts, and their number."""
        return {date.fromordinal(day): texts for day, texts in self._model.periods()}

    def _days(self) -> list[date]:
        return [date.fromordinal(day) for day, _ in self._model.periods()]

    def _pairs(self, records: list[_core._Pair]) -> list[Pair]:
        days = self._days()
        return [Pair(days[own[0]], *own[1:]) for own in records]

    def top(self, top: int = TOP_PAIRS, *, recurring: bool = False, **scoring: Unpack[Scoring]) -> list[Pair]:
        """The best pairs of each period, of those that are news or else of those that are `recurring`."""
        return self._top((0, 1), top, recurring, **scoring)

    def _top(
        self, share: tuple[int, int], top: int, recurring: bool, **scoring: Unpack[Scoring]
    ) -> list[Pair]:
        """For every `share[1]`th period, from number `share[0]` on."""
        top, recurring = whole_number("top", top), flag("recurring", recurring)
        with self._running() as job:
            return self._pairs(self._model.top(job, request(scoring), top, recurring, share))

    def scores(self, **scoring: Unpack[Scoring]) -> dict[str, NDArray[Any]]:
        """All pairs with `min_count` texts in a period, risen or not: an array for each field of `Pair`."""
        import numpy as np

        with self._running() as job:
            words, whole, real = self._model.scores(job, request(scoring))
        period, first, second, count, cycle = whole.reshape(-1, 5).T
        names, (score, *others) = np.array(words, dtype=object), real.reshape(-1, 7).T
        days, cycles = np.array(self._days(), dtype="datetime64[D]"), np.array([None, "weekly", "yearly"])
        columns = (
            days[period],
            names[first],
            names[second],
            score,
            count.astype(np.int64),
            *others,
            cycles[cycle],
        )
        return dict(zip(Pair._fields, columns, strict=True))

    def curve(self, word1: str, word2: str, **scoring: Unpack[Scoring]) -> list[Pair]:
        """One pair in each period that has texts. The order of the words does not matter."""
        with self._running() as job:
            return self._pairs(self._model.curve(job, request(_of_one(scoring)), *_words(word1, word2)))

    def events(
        self, top: int = TOP_EVENTS, *, recurring: bool = False, **growing: Unpack[Growing]
    ) -> list[Event]:
        """Up to `top` events of each period, by period and then best first. Each is listed once."""
        chosen, days = request(growing, SCORING | GROWTH), self._days()
        with self._running() as job:
            found = self._model.events(job, chosen, whole_number("top", top), flag("recurring", recurring))
        return [_event(own, days) for own in found]

    def describe(self, word1: str, word2: str, at: When | None = None, **growing: Unpack[Growing]) -> Event:
        """The event around a pair in the period that holds `at`; by default in that of its best score."""
        day = None if at is None else read_day("at", at)
        with self._running() as job:
            found = self._model.describe(
                job, request(_of_one(growing), SCORING | GROWTH), _words(word1, word2), day
            )
        return _event(found, self._days())

    def evaluate(
        self,
        events: Dated,
        top: int = TOP_PAIRS,
        *,
        lag: int = 1,
        day_first: bool | None = None,
        date_format: str | None = None,
        **scoring: Unpack[Scoring],
    ) -> EventRecall:
        """How many known events have a pair among the `top` of their period, or of the `lag` next.

        Each is a row of a table, or a date and pairs, as in `("2015-04-25", "nepal quake|quake toll")`.
        """
        with self._running() as job:
            listed = known.read_events(events, job, day_first=day_first, date_format=date_format)
        return known.recall(self._model, self.top(top, **scoring), listed, whole_number("lag", lag, 0))

    @derives
    def report(
        self,
        path: AnyPath | None,
        top: int = TOP_EVENTS,
        *,
        limit: int | None = REPORTED,
        title: str = "Events",
        **growing: Unpack[Growing],
    ) -> None:
        """Writes one HTML page that needs no network, to standard output if there is no `path`.

        Of the `top` events of each period it has the best `limit` new ones, and as many recurring ones.
        """
        from corpuscle.trends.report import Report

        limit = optional_whole("limit", limit)
        if path is not None:
            probe_output(path)
        kinds = (False, True) if growing.get("seasonal", True) else (False,)
        found = [self.events(top, recurring=kind, **growing) for kind in kinds]
        shown = [event for own in found for event in sorted(own, key=lambda event: -event.score)[:limit]]
        with self._running() as job, open_result(path, job) as write:
            curves = [self._model.occurrences(job, event.word1, event.word2) for event in shown]
            page = Report(str(title), self.info()["period"], self.periods_, sum(map(len, found)))
            write(page.html(list(zip(shown, curves, strict=True))).encode(errors="replace"))


def _stop_words(given: Any) -> int | list[str] | None:
    if given is None or isinstance(given, Integral):
        return optional_whole("stop_words", given, 0)
    words = read_words(given)
    if isinstance(given, str) and len(words) == 1:
        raise OptionError(f"stop_words has no list called {given!r}; pass a list of words, or a Path")
    if not words and isinstance(given, os.PathLike | TextFile):
        raise InputError("the file of stop words is empty; to have none, pass 0")
    return words


def _of_one(chosen: Mapping[str, Any]) -> Mapping[str, Any]:
    if "min_count" in chosen:
        raise OptionError("min_count chooses among pairs, so it is no option for a given one")
    return chosen


def _words(first: str, second: str) -> tuple[str, str]:
    if not (isinstance(first, str) and isinstance(second, str)):
        raise InputError(f"a pair is two words, not {first!r} and {second!r}")
    return first.encode(errors="replace").decode(), second.encode(errors="replace").decode()


def _event(found: _core._Event, days: list[date]) -> Event:
    pairs, weights, count, examples, periods = found
    network = [Link(own[1], own[2], weight, own[4]) for own, weight in zip(pairs, weights, strict=True)]
    seed = Pair(days[pairs[0][0]], *pairs[0][1:])
    return Event(
        *seed[:4],
        count,
        seed.recurring,
        list(dict.fromkeys(word for link in network for word in link[:2])),
        network,
        [Example(date.fromordinal(day), text.replace("\r", "\n")) for day, text in examples],
        [days[at] for at in periods],
    )
