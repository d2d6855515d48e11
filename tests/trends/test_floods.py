"""Identical texts: a flood of tickets is an event, and copies of a published text are not."""

import random
from datetime import date

import pytest

from corpuscle import Trends
from support import posts, saved

DAY = date(2021, 2, 3)
WIRE = (
    "Officials said on Wednesday that the river had burst its banks overnight and that "
    "several villages downstream were being cleared as a precaution."
)


def top_words(text, copies):
    return {
        word
        for pair in Trends().fit([*posts(45), *[(DAY, text)] * copies]).top()
        for word in (pair.word1, pair.word2)
    }


@pytest.mark.parametrize("text", ["cannot login", "Checkout fails with error 502 when I try to login"])
def test_a_flood_is_an_event(text):
    assert "login" in top_words(text, 40)


@pytest.mark.parametrize(
    "text",
    [
        WIRE,
        "RT @ann: river bursts",
        "river bursts https://news.example/1",
        "Officials Warn Villages After River Bursts Banks Overnight",
    ],
)
def test_copies_of_a_published_text_are_none(text):
    assert "river" not in top_words(text, 40)


def test_the_same_ticket_every_day_is_none():
    rows = posts(45)
    rows += [(day, "reset my password") for day in {day for day, _ in rows}] * 10
    assert not [pair for pair in Trends().fit(rows).top() if "password" in (pair.word1, pair.word2)]


@pytest.mark.parametrize("seed", range(5))
def test_a_flood_may_come_in_pieces(seed):
    rows, rng = [*posts(5), *[(DAY, "cannot login"), (DAY, "Cannot login!")] * 4], random.Random(seed)
    whole = saved(Trends().fit(rows))
    rng.shuffle(rows)
    assert saved(Trends().fit(rows[:50]).add(rows[50:100]).add(rows[100:])) == whole
