import gzip
import pickle
from datetime import date, timedelta

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from corpuscle import CorpuscleError, CorpuscleWarning, InputError, OptionError, Segmenter, Trends, load
from support import posts, quietly, saved, segmented, story, write

MONDAY = date(2021, 1, 4)
DAY = MONDAY + timedelta(30)
QUAKE = [
    *story(DAY, "Nepal quake kills hundreds", 9),
    *story(DAY, "the quake toll rises", 5),
    *story(DAY + timedelta(1), "Nepal quake aid", 5),
    *story(DAY, "mayor resigns", 6),
]


@pytest.fixture(scope="module")
def model():
    return Trends().fit(posts(56) + QUAKE)


@settings(max_examples=25)
@given(st.integers(0, 39), st.integers(0, 1000), st.booleans())
def test_a_planted_burst_is_found_on_its_day(offset, seed, incremental):
    day = MONDAY + timedelta(offset)
    model = Trends().fit(posts(40, seed) + story(day, "volcano erupts", 8))
    listed = model.top(1, incremental=incremental)
    assert [(pair.period, pair.word1, pair.word2) for pair in listed if "volcano" in pair] == [
        (day, "volcano", "erupts")
    ]


@settings(max_examples=25)
@given(st.integers(0, 6), st.integers(0, 1000), st.integers(3, 9))
def test_a_planted_weekly_pattern_is_recurring(weekday, seed, weeks):
    days = [MONDAY + timedelta(7 * week + weekday) for week in range(weeks)]
    model = Trends().fit(
        posts(7 * weeks, seed) + [row for day in days for row in story(day, "quiz night", 7)]
    )
    assert not [pair for pair in model.top() if "quiz" in pair]
    listed = [pair for pair in model.top(recurring=True) if "quiz" in pair]
    assert [(pair.period, pair.recurring) for pair in listed] == [(day, "weekly") for day in days]
    assert all(5 < pair.seasonal_index < 9 for pair in listed)
    assert [event.periods for event in model.events(recurring=True) if "quiz" in event.words] == [days]


@pytest.mark.parametrize("period", ["day", "week", "month"])
def test_a_moving_feast_is_yearly_unless_it_is_far_above_itself(period):
    feasts = [date(2021, 5, 9), date(2022, 5, 8), date(2023, 5, 14)]
    rows = posts(1000, each=4) + [row for day in feasts for row in story(day, "mothers flowers", 6)]
    model = Trends(period).fit(rows + story(date(2022, 9, 1), "volcano erupts", 6))
    listed = [pair.recurring for pair in model.top(recurring=True) if "mothers" in pair]
    assert listed == ["yearly"] * 3
    assert [pair.word1 for pair in model.top() if not pair.word1.startswith("word")] == ["volcano"]
    assert sum("mothers" in pair for pair in model.top(seasonal=False)) >= 1
    if period != "day":
        model.add([(feasts[1], f"mothers flowers. y{number}") for number in range(90)])
        assert [pair.period.year for pair in model.top() if "mothers" in pair] == [2022]


@pytest.mark.parametrize("weekdays", [(5, 6), (0, 2, 4), range(5)])
def test_a_pattern_of_several_days_is_weekly(weekdays):
    days = [day for offset in range(70) if (day := MONDAY + timedelta(offset)).weekday() in weekdays]
    model = Trends().fit(posts(70) + [row for day in days for row in story(day, "big sale", 20)])
    assert not [pair for pair in model.top() if "sale" in pair]
    assert [event.recurring for event in model.events(recurring=True) if "sale" in event.words] == ["weekly"]


def test_an_anniversary_makes_no_season():
    rows = (
        posts(500, each=8) + story(DAY, "power outage", 12) + story(DAY + timedelta(365), "power outage", 3)
    )
    assert DAY in [event.period for event in Trends().fit(rows).events() if "outage" in event.words]


def test_one_week_is_enough():
    rows = (
        posts(7, each=9)
        + story(MONDAY + timedelta(4), "power cut", 6)
        + story(MONDAY + timedelta(5), "power cut", 4)
    )
    assert (MONDAY + timedelta(4), "power", "cut") in [
        (pair.period, pair.word1, pair.word2) for pair in Trends().fit(rows).top(1)
    ]


def test_a_long_story_is_not_weekly():
    days = [DAY + timedelta(offset) for offset in range(60)]
    model = Trends().fit(posts(400, each=5) + [row for day in days for row in story(day, "virus spreads", 4)])
    assert not [pair for pair in model.top(recurring=True) if "virus" in pair]
    assert [event.period for event in model.events() if "virus" in event.words] == [DAY]


@pytest.mark.parametrize("grow", ["mi", "mi-change"])
def test_each_event_is_listed_once_with_its_own_words(model, grow):
    quake, mayor = (event for event in model.events(grow=grow) if not event.word1.startswith("word"))
    assert set(quake.words) == {"nepal", "quake", "kills", "hundreds", "toll", "rises"}
    assert (quake.period, quake.count, quake.periods) == (DAY, 14, [DAY, DAY + timedelta(1)])
    assert {example.text[:9] for example in quake.examples} == {"Nepal qua", "the quake"}
    assert (mayor.words, mayor.count, mayor.recurring) == (["mayor", "resigns"], 6, None)
    for link in quake.network:
        (scores,) = (pair for pair in model.curve(link.word1, link.word2) if pair.period == DAY)
        assert (link.weight, link.count) == (
            pytest.approx(scores.mi * (1 if grow == "mi" else scores.change)),
            scores.count,
        )


def test_a_network_ends_at_its_threshold_or_size(model):
    sizes = [len(model.describe("quake", "nepal", threshold=threshold).network) for threshold in (0, 0.8, 1)]
    assert sizes[0] == 9 > sizes[1] > sizes[2]
    event = model.describe("quake", "nepal", max_pairs=2, examples=1)
    assert (len(event.network), len(event.examples)) == (2, 1)


def test_an_everyday_word_joins_no_events():
    rows = [
        row for offset in range(40) for row in story(MONDAY + timedelta(offset), f"person{offset} dies", 12)
    ]
    model = Trends(stop_words=0).fit(rows + story(DAY, "singer dies", 9))
    assert [event.words for event in model.events() if event.period == DAY] == [
        ["person30", "dies"],
        ["singer", "dies"],
    ]


def test_describe_finds_the_period_or_says_why_not(model):
    assert model.describe("QUAKE", "Nepal")[:3] == (DAY, "nepal", "quake")
    assert "aid" in model.describe("nepal", "quake", at="Feb 4, 2021").words
    cases = {
        ("nepal", "quake", MONDAY): "nearest in which they are starts on 2021-02-03",
        ("nepal", "mayor"): "no sentence has",
        ("nepal", "zebra"): "in none of the texts",
        ("the", "quake"): "stop word",
        ("nepal-quake", "aid"): "several words",
        ("!", "aid"): "no word",
        ("aid", "Aid"): "two different words",
        ("aid", 3): "two words",
        ("nepal", "quake", "01/02/2021"): "at must be a date",
    }
    with pytest.raises(OptionError, match="min_count"):
        model.curve("nepal", "quake", min_count=5)
    for arguments, message in cases.items():
        with pytest.raises(CorpuscleError, match=message):
            model.describe(*arguments)


def test_recall_of_known_events(model):
    known = [(DAY - timedelta(1), "Resigns mayor"), (DAY, "no such|anti-toll rises"), (MONDAY, "nepal quake")]
    scores = model.evaluate(known)
    assert (scores.found, scores.events, scores.missed) == (2, 3, ["2021-01-04 nepal quake"])
    assert model.evaluate(known, lag=0).found == 1
    assert model.evaluate(known, top=1).found == 0
    table = write("known", [f"{day}\tThe name of it\t{pairs}|a b" for day, pairs in known])
    assert model.evaluate(table) == scores
    with pytest.warns(CorpuscleWarning, match="no text from the time of 1 event"):
        model.evaluate([("1999-01-01", "nepal quake")])
    with pytest.raises(InputError, match="no pair of words"):
        model.evaluate([(DAY, "quake")])


def test_duplicates_count_once():
    copies = ["Dam bursts!", "dam  bursts", "RT @ann: RT @bo: Dam bursts https://t.example/1", "DAM, BURSTS."]
    rows = [(MONDAY + timedelta(offset), text) for offset, text in enumerate(copies)] + [(DAY, copies[0])]
    model = Trends("week").fit(rows)
    assert ([pair.count for pair in model.curve("dam", "bursts")], model.info()["duplicates"]) == ([1, 1], 3)
    assert model.describe("dam", "bursts", at=MONDAY).examples == [(MONDAY, copies[0])]
    assert [pair.count for pair in Trends("week", keep_duplicates=True).fit(rows).curve("dam", "bursts")] == [
        4,
        1,
    ]


def test_pairs_end_with_their_sentence():
    text = "Mr. Li’s U.S. trip ended. Rain fell\nSun rose"
    with quietly():
        table = Trends(window=1).fit([(DAY, text)]).scores(min_count=1)
    pairs = {f"{first} {second}" for first, second in zip(table["word1"], table["word2"], strict=True)}
    assert pairs == {"mr li's", "li's u.s.", "u.s. trip", "trip ended", "rain fell", "sun rose"}


def test_a_short_name_that_comes_to_stay_is_no_stop_word():
    rows = posts(120) + [
        row for offset in range(70, 120) for row in story(MONDAY + timedelta(offset), "gulf war", 10)
    ]
    assert Trends().fit(rows).stop_words_ == ["the", "of"]


def test_stop_words():
    rows = posts(40) + [
        row for offset in range(40) for row in story(MONDAY + timedelta(offset), f"app {offset} 2021", 2)
    ]
    expected = {"the", "of", "2021", *map(str, range(1, 32))}
    assert set(Trends().fit(rows).stop_words_) == {*expected, "app"}
    assert set(Trends().fit(rows + story(DAY, "app down", 40)).stop_words_) == expected
    assert Trends(stop_words=2).fit(rows).stop_words_ == ["the", "of"]
    assert Trends(stop_words=0).fit(rows).stop_words_ == Trends(stop_words=[]).fit(rows).stop_words_ == []
    listed = Trends(stop_words=write("stop", ["APP", "later", "word3"])).fit(rows)
    assert listed.stop_words_ == ["word3", "app"]
    saved(listed, "m")
    assert load("m").add([(DAY, "later on")]).stop_words_ == ["word3", "app", "later"]


def test_other_tokens():
    rows = [(MONDAY, "Ab-c dé"), (DAY, "x")]
    assert Trends(tokenize="whitespace", lowercase=False).fit(rows).describe("dé", "Ab-c").words == [
        "Ab-c",
        "dé",
    ]
    assert Trends(tokenize="chars").fit(rows).curve("A", "é")[0].count == 1


def test_a_segmenter_finds_the_words_and_stays_with_the_model():
    with quietly():
        segmenter = Segmenter().fit(segmented(600))
    lines = segmented(900, seed=1)
    first, second = [word for word in dict.fromkeys(" ".join(lines).split()) if len(word) == 2][:2]
    rows = [(MONDAY + timedelta(number % 30), line.replace(" ", "")) for number, line in enumerate(lines)]
    news = [(DAY, f"{first}{second}。{text}") for _, text in rows[:12]]
    model = Trends(segmenter=segmenter, stop_words=0).fit(rows + news)
    assert (DAY, first, second) in [(pair.period, pair.word1, pair.word2) for pair in model.top(1)]
    saved(Trends(segmenter=segmenter, stop_words=0).fit(rows), "m")
    assert (
        saved(load("m").add(news))
        == saved(model)
        == saved(pickle.loads(pickle.dumps(model)).fit(rows + news))
    )
    with pytest.warns(CorpuscleWarning, match="segmenter"):
        Trends().fit(rows)
    with pytest.raises(OptionError, match="finds the words itself"):
        Trends(segmenter=segmenter, tokenize="chars").fit(rows)


def test_a_single_period_is_ranked_by_mutual_information():
    with pytest.warns(CorpuscleWarning, match="one month"):
        model = Trends("month").fit(posts(5) + story(MONDAY, "volcano erupts", 9))
    listed = model.top(apart=1)
    assert (listed[0].word1, listed[0].word2) == ("volcano", "erupts")
    assert listed == sorted(listed, key=lambda pair: -pair.mi)


def test_gaps_and_a_stray_date_hide_nothing():
    rows = posts(20, start=date(2011, 1, 3)) + posts(56) + QUAKE
    with pytest.warns(
        CorpuscleWarning, match=f"row {len(rows)}: 0221-02-03 is far from .* 2011-01-03 to 2021-02-28"
    ):
        model = Trends().fit([*rows, (date(221, 2, 3), "Nepal quake")])
    assert len(model.periods_) == len(model.curve("nepal", "quake")) == 77
    assert model.evaluate([(DAY, "nepal quake"), (DAY, "mayor resigns")], lag=0).recall == 100
    with pytest.warns(CorpuscleWarning, match="row 0: 9999-12-31 is far"):
        model.add([(date.max, "late news")])


@pytest.mark.parametrize(
    "options",
    [
        {"period": "year"},
        {"window": 0},
        {"window": 101},
        {"stop_words": -1},
        {"stop_words": "english"},
        {"segmenter": "zh.model"},
    ],
)
def test_bad_training_options(options):
    with pytest.raises(OptionError, match=next(iter(options))):
        Trends(**options).fit(QUAKE)


@pytest.mark.parametrize(
    "options",
    [
        *(
            {"top": 0},
            {"score": "pmi"},
            {"history": 0},
            {"min_count": 0},
            {"significance": -1},
            {"damping": 0},
            {"apart": 2},
        ),
        *(
            {"grow": "c"},
            {"threshold": 2},
            {"max_pairs": 999},
            {"windw": 3},
            {"seasonal": False, "recurring": True},
        ),
    ],
)
def test_bad_options_of_a_question(model, options):
    with pytest.raises(OptionError, match=next(iter(options))):
        model.events(**options)


def test_a_model_loads_and_pickles_whole(model):
    original = saved(model, "m")
    assert load("m").get_params() == model.get_params()
    assert saved(pickle.loads(pickle.dumps(model))) == saved(load("m")) == original
    assert pd.DataFrame(load("m").events()).equals(pd.DataFrame(model.events()))


@pytest.mark.filterwarnings("ignore:1 row")
def test_real_headlines(data):
    model = Trends("week").fit(data / "headlines/headlines.tsv.gz")
    assert model.evaluate(data / "headlines/events.tsv.gz").found >= 25
    seasonal = gzip.decompress((data / "headlines/seasonal.tsv.gz").read_bytes()).decode().splitlines()[1:]
    listed = {f"{pair.word1} {pair.word2}" for pair in model.top(recurring=True)}
    assert sum(line.partition("\t")[0] in listed for line in seasonal) >= 8


def test_any_pair_lets_a_network_grow_past_its_event():
    day = date(2021, 3, 1)
    rows = [row for week in range(9) for row in story(day - timedelta(weeks=week), "power tools", 12)]
    model = Trends("week").fit(posts(70) + rows + story(day, "power cut", 8))
    networks = (
        model.describe("power", "cut", day, grow="mi", any_pair=any_pair) for any_pair in (False, True)
    )
    assert ["tools" in event.words for event in networks] == [False, True]
