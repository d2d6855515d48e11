"""Counts and scores against a plain reference."""

import math
import random
from collections import Counter, defaultdict
from datetime import date, timedelta

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from corpuscle import Trends
from corpuscle.trends import Pair
from support import posts, saved

pytestmark = pytest.mark.filterwarnings("ignore::corpuscle.CorpuscleWarning")

SENTENCES = st.lists(st.lists(st.sampled_from("abcdef"), min_size=1, max_size=8), min_size=1, max_size=2)
ROWS = st.lists(st.tuples(st.integers(0, 6), SENTENCES), min_size=1, max_size=40)
STEPS = {"day": 1, "week": 3, "month": 13}
#: The fields of a `Pair` that the reference computes, the count first.
MEASURES = slice(Pair._fields.index("count"), Pair._fields.index("significance") + 1)
STARTS = {
    "day": lambda day: day,
    "week": lambda day: day - timedelta(day.weekday()),
    "month": lambda day: day.replace(day=1),
}


def dated(rows, period):
    return [(date(2019, 12, 20) + timedelta(STEPS[period] * step), sentences) for step, sentences in rows]


def written(rows):
    return [(day, " ".join(", ".join(words) + "!" for words in sentences)) for day, sentences in rows]


def count(rows, period, window, keep_duplicates):
    """For each period, the texts that have each word and each pair. `f` is the stop word."""
    counts, seen = defaultdict(Counter), set()
    for day, sentences in sorted(rows, key=lambda row: written([row])):
        start, words = STARTS[period](day), tuple(word for sentence in sentences for word in sentence)
        if keep_duplicates or (start, words) not in seen:
            seen.add((start, words))
            near = {
                frozenset((a, b))
                for sentence in sentences
                for position, a in enumerate(sentence)
                for b in sentence[position:][: window + 1]
            }
            counts[start].update(key for key in near if "f" not in key)
    return dict(sorted(counts.items()))


def size(counts):
    return sum(texts for key, texts in counts.items() if len(key) == 1)


def information(counts, pair):
    if not counts[pair]:
        return 0
    joint, first, second = (counts[frozenset(key)] / size(counts) for key in (pair, *pair))
    return joint * math.log(joint / (first * second))


def g_statistic(now, before, pair):
    pooled = (now[pair] + before[pair]) / (size(now) + size(before))
    terms = [
        counts[pair] * math.log(counts[pair] / (pooled * size(counts)))
        for counts in (now, before)
        if counts[pair]
    ]
    return math.copysign(2 * sum(terms), now[pair] * size(before) - before[pair] * size(now))


def reference(counts, history, incremental, damping):
    periods, measures = list(counts.values()), {}
    for index, (start, period_counts) in enumerate(counts.items()):
        min_history = min(history, 3)
        others = [other for other in range(len(periods)) if other != index][
            max(index - history, 0) : max(index, min_history)
        ]
        window = sum((periods[other] for other in others), Counter())
        now, before = (
            (sum(periods[:end], Counter()) for end in (index + 1, index))
            if incremental
            else (period_counts, window)
        )
        for pair in (key for key in period_counts if len(key) == 2):
            mi, earlier = information(now, pair), information(before, pair)
            relative = (mi - earlier) / (max(earlier, 0) + damping * math.log(size(now)) / size(now))
            measures[start, pair] = (
                period_counts[pair],
                mi,
                mi - earlier,
                relative,
                g_statistic(period_counts, window, pair),
            )
    return measures


@given(
    ROWS,
    st.sampled_from(list(STEPS)),
    st.integers(1, 5),
    st.booleans(),
    st.sampled_from([1, 2, 4, 13]),
    st.booleans(),
)
def test_counts_and_scores_equal_the_reference(rows, period, window, keep, history, incremental):
    rows, scoring = dated(rows, period), {"history": history, "incremental": incremental, "damping": 1.5}
    model = Trends(period, window=window, stop_words=["F"], keep_duplicates=keep).fit(written(rows))
    expected = reference(count(rows, period, window, keep), **scoring)
    for min_count in (1, 2):
        table = pd.DataFrame(model.scores(min_count=min_count, **scoring))
        actual = {
            (row.period.date(), frozenset((row.word1, row.word2))): row[MEASURES]
            for row in table.itertuples(index=False)
        }
        assert len(actual) == len(table)
        assert actual == {
            key: pytest.approx(measures, abs=1e-9)
            for key, measures in expected.items()
            if measures[0] >= min_count
        }
    for pair in {pair for _, pair in expected}:
        curve = model.curve(*sorted(pair), **scoring)
        assert [point.period for point in curve] == list(model.periods_)
        assert {point.period: point[MEASURES] for point in curve if point.count} == {
            start: pytest.approx(measures, abs=1e-9)
            for (start, key), measures in expected.items()
            if key == pair
        }


@given(ROWS, st.sampled_from(list(STEPS)), st.booleans(), st.randoms(), st.integers(1, 39))
def test_order_and_adding_change_nothing(rows, period, keep, rng, cut):
    rows, model = written(dated(rows, period)), Trends(period, keep_duplicates=keep, stop_words=1)
    whole = saved(model.fit(rows))
    rng.shuffle(rows)
    assert saved(model.fit(rows[:cut]).add(rows[cut:])) == whole


def test_threads_and_order_change_nothing_in_many_pieces():
    rows = posts(60, each=400)
    one = Trends(threads=1).fit(rows)
    random.Random(0).shuffle(rows)
    three = Trends(threads=3).fit(rows[:9000]).add(rows[9000:])
    assert saved(one) == saved(three)
    assert one.events(significance=4) == three.events(significance=4) != []
    texts = {(day, text) for day, text in rows}
    near = (
        day
        for day, text in texts
        if any({"word0", "word9"} <= {*text.split()[start : start + 6]} for start in range(9))
    )
    assert {pair.period: pair.count for pair in one.curve("word9", "word0") if pair.count} == Counter(near)


@pytest.mark.parametrize("score", ["relative", "change", "mi", "count"])
def test_the_top_pairs_are_the_best_of_those_that_rose(score):
    model = Trends().fit(posts(20, each=100))
    table = pd.DataFrame(model.scores(score=score, significance=3))
    weight = 0.4 + 0.6 * table.adjacent if score in ("relative", "change") else 1
    assert table.score.tolist() == pytest.approx((table[score] * weight).tolist())
    risen = table[(table.significance >= 3) & (table.change > 0) & table.recurring.isna()]
    best = (
        risen.sort_values(["period", "score"], ascending=[True, False], kind="stable")
        .groupby("period")
        .head(2)
    )
    top = pd.DataFrame(model.top(2, score=score, significance=3))
    assert list(top) == list(table) == list(Pair._fields)
    assert top[["word1", "word2", "score"]].to_numpy().tolist() == best.iloc[:, 1:4].to_numpy().tolist() != []


@pytest.mark.parametrize("spread", [0, 1])
def test_how_the_words_of_a_pair_stand(spread):
    texts = ["york new", "new york a", "new b york", "new york c", "york york york"]
    model = Trends().fit(texts, [date(2020, 1, 1 + spread * offset) for offset in range(5)])
    assert model.curve("york", "new")[0][1:3] == model.curve("new", "york")[0][1:3] == ("new", "york")
    assert model.curve("york", "new")[0].adjacent == 0.75
    assert all(pair.score == pair.relative for pair in model.curve("york", "new", apart=1))


def test_an_ampersand_between_words_is_no_entity():
    model = Trends(stop_words=0).fit([("2021-01-20", "sold AT&T; bought &amp; sold")])
    assert model.curve("at", "t")[0].count == model.curve("bought", "sold")[0].count == 1
