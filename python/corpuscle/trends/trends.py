"""The model of dated text, which finds events by temporal collocations (Teng and Chen 2008)."""

from __future__ import annotations

import json
import os
from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY
from datetime import date
from numbers import Integral
from typing import TYPE_CHECKING, Any

from corpuscle import _core
from corpuscle.checks import flag, optional_whole, whole_number
from corpuscle.errors import InputError, Option, OptionError
from corpuscle.io import Data, TextFile, open_result, probe_output, read_words
from corpuscle.jobs import AnyPath
from corpuscle.model import Model, derives
from corpuscle.options import lowercase_option, option, threads_option, tokenize_option, with_options
from corpuscle.trends.dated import Dated, When, read_day, reading
from corpuscle.trends.known import read_known_events, recall_of
from corpuscle.trends.options import GrowthOptions, ScoringOptions, core_options
from corpuscle.trends.results import Event, Example, Link, Pair
from corpuscle.trends.scores import EventRecall

if TYPE_CHECKING:
    from numpy.typing import NDArray
    from typing_extensions import Self

    from corpuscle.segment import Segmenter

#: How many pairs, and how many events, of each period are listed by default.
TOP_PAIRS = 20
TOP_EVENTS = 3
#: How many new events a report has by default, and how many recurring ones.
REPORT_LIMIT = 300


def _checked_stop_words(name: str, stop_words: Any) -> int | list[str]:
    if isinstance(stop_words, Integral):
        return whole_number(name, stop_words, 0)
    words = read_words(stop_words)
    if isinstance(stop_words, str) and len(words) == 1:
        raise OptionError(
            f"{Option(name)} has no list called {stop_words!r}; pass a list of words, or a Path"
        )
    if not words and isinstance(stop_words, os.PathLike | TextFile):
        raise InputError("the file of stop words is empty; to have none, pass 0")
    return words


#: The core's form of a `Pair`.
_PairRecord = tuple[int, str, str, float, int, float, float, float, float, float, float, str | None]
#: The core's form of an `Event`: its pairs, their weights, its number of texts, its examples and its periods.
_EventRecord = tuple[list[_PairRecord], list[float], int, list[tuple[int, str]], list[int]]


@with_options
class Trends(Model[_core.Trends]):
    """Finds the pairs of words that are news in each period, and the events that they tell of.

    Each method that scores takes the fields of `corpuscle.trends.ScoringOptions` as keywords, and each that
    gives events those of `GrowthOptions` too.
    """

    kind = "trends"
    _stored_as = _core.Trends
    _inner = ("segmenter",)

    period: str = option(
        "day",
        "The span whose texts are counted together. Weeks start on Monday.",
        choices=("day", "week", "month"),
    )
    _: KW_ONLY
    window: int = option(5, "The furthest that a pair's second word is from its first.")
    stop_words: int | Data | None = option(
        None,
        "The words that are in no pair: a list or a file of them, or how many of the commonest.",
        unset="those that are common, short and steady, and the numbers that dates are made of",
        check=_checked_stop_words,
        metavar="FILE|N",
    )
    keep_duplicates: bool = option(
        False,
        "Count each of the texts of a period that have the same words. Otherwise they count once, unless "
        "they are short and come in a flood.",
    )
    segmenter: Segmenter | None = option(
        None,
        "What finds the words of text without spaces. It becomes part of the model.",
        unset="none",
        group=None,
        metavar="MODEL",
    )
    lowercase: bool = lowercase_option(True)
    tokenize: str = tokenize_option("words")
    threads: int | None = threads_option()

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
        options = json.dumps(self._core_options())
        trainer = _core.TrendsTrainer(options, None if self.segmenter is None else self.segmenter._model)
        return self._count(trainer, _core.Dated(), data, dates, day_first=day_first, date_format=date_format)

    def _core_options(self) -> dict[str, Any]:
        if self.segmenter is not None:
            from corpuscle.segment import Segmenter

            if not isinstance(self.segmenter, Segmenter):
                raise OptionError(
                    f"{Option('segmenter')} must be a Segmenter, not {self.segmenter!r}; see corpuscle.load"
                )
        return super()._core_options()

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
        **date_options: Any,
    ) -> Self:
        with self._running() as job:
            for _ in reading(rows, job, data, dates, **date_options):
                trainer.read(job, rows)
            return self._use(trainer.finish(job, rows))

    @classmethod
    def _stored_options(cls, description: dict[str, Any]) -> dict[str, Any]:
        return description

    @classmethod
    def _parts(cls, trained: _core.Trends) -> dict[str, Any]:
        if (segmenter := trained.segmenter()) is None:
            return {"segmenter": None}
        from corpuscle.segment import Segmenter

        return {"segmenter": Segmenter._of(segmenter)}

    def info(self) -> dict[str, Any]:
        """The options, the stop words that the texts have, and the sizes."""
        description = super().info() | {"stop_words": self.stop_words_}
        return {name: value for name, value in description.items() if name != "segmenter"}

    @property
    def stop_words_(self) -> list[str]:
        """The words of the texts that are in no pair, commonest first."""
        return self._model.stop_words()

    @property
    def periods_(self) -> dict[date, int]:
        """The first day of each period that has texts, and their number."""
        return {date.fromordinal(day): texts for day, texts in self._model.periods()}

    def top(self, top: int = TOP_PAIRS, *, recurring: bool = False, **scoring: Any) -> list[Pair]:
        """The best pairs of each period, of those that are news or else of those that are `recurring`."""
        return self._top(top, recurring, scoring)

    def _top(
        self, top: int, recurring: bool, scoring: Mapping[str, Any], first_period: int = 0, step: int = 1
    ) -> list[Pair]:
        """`top` for every `step`th period, from number `first_period` on."""
        top = whole_number("top", top)
        recurring = flag("recurring", recurring)
        [request] = core_options(scoring, ScoringOptions)
        with self._running() as job:
            records = self._model.top(job, request, top, recurring, (first_period, step))
        return _pairs(records, list(self.periods_))

    def scores(self, **scoring: Any) -> dict[str, NDArray[Any]]:
        """All pairs with `min_count` texts in a period, risen or not: an array for each field of `Pair`."""
        import numpy as np

        with self._running() as job:
            vocabulary, integers, reals = self._model.scores(job, *core_options(scoring, ScoringOptions))
        period, first_word, second_word, count, cycle = integers.reshape(-1, 5).T
        score, mi, change, relative, significance, adjacent, seasonal_index = reals.reshape(-1, 7).T
        words = np.array(vocabulary, dtype=object)
        return {
            "period": np.array(list(self.periods_), dtype="datetime64[D]")[period],
            "word1": words[first_word],
            "word2": words[second_word],
            "score": score,
            "count": count.astype(np.int64),
            "mi": mi,
            "change": change,
            "relative": relative,
            "significance": significance,
            "adjacent": adjacent,
            "seasonal_index": seasonal_index,
            "recurring": np.array([None, "weekly", "yearly"])[cycle],
        }

    def curve(self, word1: str, word2: str, **scoring: Any) -> list[Pair]:
        """One pair in each period that has texts. The order of the words does not matter."""
        _refuse_min_count(scoring)
        [request] = core_options(scoring, ScoringOptions)
        with self._running() as job:
            records = self._model.curve(job, request, *_checked_words(word1, word2))
        return _pairs(records, list(self.periods_))

    def events(self, top: int = TOP_EVENTS, *, recurring: bool = False, **growing: Any) -> list[Event]:
        """Up to `top` events of each period, by period and then best first. Each is listed once."""
        scoring, growth = core_options(growing, ScoringOptions, GrowthOptions)
        period_starts = list(self.periods_)
        with self._running() as job:
            records = self._model.events(
                job, scoring, growth, whole_number("top", top), flag("recurring", recurring)
            )
        return [_event(record, period_starts) for record in records]

    def describe(self, word1: str, word2: str, at: When | None = None, **growing: Any) -> Event:
        """The event around a pair in the period that holds `at`; by default in that of its best score."""
        day = None if at is None else read_day("at", at)
        _refuse_min_count(growing)
        scoring, growth = core_options(growing, ScoringOptions, GrowthOptions)
        with self._running() as job:
            record = self._model.describe(job, scoring, growth, _checked_words(word1, word2), day)
        return _event(record, list(self.periods_))

    def evaluate(
        self,
        events: Dated,
        top: int = TOP_PAIRS,
        *,
        lag: int = 1,
        day_first: bool | None = None,
        date_format: str | None = None,
        **scoring: Any,
    ) -> EventRecall:
        """How many known events have a pair among the `top` of their period, or of the `lag` next.

        Each is a row of a table, or a date and pairs, as in `("2015-04-25", "nepal quake|quake toll")`.
        """
        with self._running() as job:
            known_events = read_known_events(events, job, day_first=day_first, date_format=date_format)
        return recall_of(self._model, self.top(top, **scoring), known_events, whole_number("lag", lag, 0))

    @derives
    def report(
        self,
        path: AnyPath | None,
        top: int = TOP_EVENTS,
        *,
        limit: int | None = REPORT_LIMIT,
        title: str = "Events",
        **growing: Any,
    ) -> None:
        """Writes one HTML page that needs no network, to standard output if there is no `path`.

        Of the `top` events of each period it has the best `limit` new ones, and as many recurring ones.
        """
        from corpuscle.trends.report import EventCard, Report

        limit = optional_whole("limit", limit)
        if path is not None:
            probe_output(path)
        sections = [self.events(top, recurring=False, **growing)]
        if growing.get("seasonal", ScoringOptions.seasonal):
            sections.append(self.events(top, recurring=True, **growing))
        shown = [
            event for events in sections for event in sorted(events, key=lambda event: -event.score)[:limit]
        ]
        with self._running() as job, open_result(path, job) as write:
            cards = [
                EventCard(event, self._model.occurrences(job, event.word1, event.word2)) for event in shown
            ]
            page = Report(str(title), self.info()["period"], self.periods_, sum(map(len, sections)))
            write(page.html(cards).encode(errors="replace"))


def _refuse_min_count(keywords: Mapping[str, Any]) -> None:
    if "min_count" in keywords:
        raise OptionError(f"{Option('min_count')} chooses among pairs, so it is no option for a given one")


def _checked_words(first: str, second: str) -> tuple[str, str]:
    """The words of a pair, without the lone surrogates that the core cannot take."""
    if not (isinstance(first, str) and isinstance(second, str)):
        raise InputError(f"a pair is two words, not {first!r} and {second!r}")
    return first.encode(errors="replace").decode(), second.encode(errors="replace").decode()


def _pairs(records: list[_PairRecord], period_starts: list[date]) -> list[Pair]:
    """The core's records have the fields of `Pair`, but the period is an index, and not a day."""
    return [Pair(period_starts[record[0]], *record[1:]) for record in records]


def _event(record: _EventRecord, period_starts: list[date]) -> Event:
    pair_records, weights, count, examples, periods = record
    pairs = _pairs(pair_records, period_starts)
    seed = pairs[0]
    return Event(
        period=seed.period,
        word1=seed.word1,
        word2=seed.word2,
        score=seed.score,
        count=count,
        recurring=seed.recurring,
        words=list(dict.fromkeys(word for pair in pairs for word in (pair.word1, pair.word2))),
        network=[
            Link(pair.word1, pair.word2, weight, pair.count)
            for pair, weight in zip(pairs, weights, strict=True)
        ],
        examples=[Example(date.fromordinal(day), text.replace("\r", "\n")) for day, text in examples],
        periods=[period_starts[period] for period in periods],
    )
