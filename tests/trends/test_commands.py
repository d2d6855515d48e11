import json
from datetime import date
from pathlib import Path

import pytest

from corpuscle import Segmenter, Trends, load
from support import posts, quietly, saved, segmented, story, write

DAY = date(2021, 1, 20)
ROWS = posts(28) + story(DAY, "Volcano erupts again", 8)


def lines(rows):
    return "".join(f"{day:%d.%m.%Y}\t{text}\n" for day, text in rows)


def test_training_and_adding_give_pythons_model(cli):
    flags = ["--period", "week", "--window", 3, "--stop-words", write("stop", "the of"), "--no-lowercase"]
    cli("trends", "train", "-o", "m", *flags, "--day-first", stdin=lines(ROWS[:100]))
    summary = cli("trends", "add", "m", write("more", lines(ROWS[100:])), "-o", "m").stderr
    assert "stop words: the of\nsaved m: 848 text(s) in 4 week(s), 2021-01-04 to 2021-01-25" in summary
    expected = Trends("week", window=3, stop_words=["of", "the"], lowercase=False).fit(ROWS)
    assert Path("m").read_bytes() == saved(expected)
    with quietly():
        Segmenter().fit(segmented(50)).save("zh")
    cli("trends", "train", "more", "-o", "m", "--segmenter", "zh", "--stop-words", 1)
    assert (load("m").stop_words, type(load("m").segmenter)) == (1, Segmenter)


def test_questions(cli):
    Trends().fit(ROWS).save("m")
    header, *rows = (line.split("\t") for line in cli("trends", "run", "m", "--top", 2).stdout.splitlines())
    assert header == ["period", "word1", "word2", "score", "count"]
    assert rows == [
        [str(pair.period), pair.word1, pair.word2, f"{pair.score:.6g}", str(pair.count)]
        for pair in load("m").top(2)
    ]
    detailed = cli("trends", "run", "m", "--details", "--score", "count", "--significance", 30).stdout
    assert detailed.splitlines()[1].startswith("2021-01-20\terupts\tagain\t8\t8\t0.1")
    assert "no pair recurs" in cli("trends", "run", "m", "--recurring").stderr
    listed = cli("trends", "events", "m", "--significance", 30).stdout.splitlines()
    assert listed[1].split("\t")[4:6] == ["8", "erupts again volcano"]
    event = json.loads(cli("trends", "events", "m", "--significance", 30, "--json").stdout)
    assert (len(event["network"]), event["examples"][0]["day"]) == (3, "2021-01-20")
    description = cli(
        "trends", "describe", "m", "erupts", "Volcano", "--curve", "c.tsv", "--plot", "c.svg"
    ).stdout
    assert description.startswith("volcano erupts: day of 2021-01-20, 8 text(s)")
    assert (len(Path("c.tsv").read_text().splitlines()), "volcano erupts" in Path("c.svg").read_text()) == (
        29,
        True,
    )
    assert (
        len(json.loads(cli("trends", "describe", "m", "erupts again", "--at", DAY, "--json").stdout)["curve"])
        == 28
    )
    known = write("known", ["date,event,pairs", "2021-01-19,Eruption,volcano erupts", "2021-01-05,Other,a b"])
    assert json.loads(cli("trends", "eval", "m", known, "--json").stdout)["recall"] == 50
    assert "volcano erupts" in cli("trends", "report", "m", "-o", "-").stdout


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ("train unclear -o out", 1, "--day-first"),
        ("train unclear --month-first --date-column 3 -o out", 1, "no columns '3'"),
        ("train unclear --day-first --segmenter m -o out", 1, "of kind trends"),
        ("add m out -o out", 2, "both read and written"),
        ("describe m volcano -o out", 2, "two words"),
        ("train unclear --stop-words empty -o out", 1, "is empty"),
        ("run m --top 0 -o out", 2, "top must be"),
        ("describe m volcano zebra -o out", 1, "none of the texts"),
        ("describe m volcano erupts --plot c.gif -o out", 2, ".png or .svg"),
        ("report m --threshold 7 -o out", 2, "threshold"),
    ],
)
def test_an_error_is_short_and_harms_nothing(cli, arguments, status, message):
    Trends().fit(ROWS).save("m")
    write("unclear", ["01/02/2020\tone two"]), write("out", "precious"), write("empty", "")
    error = cli("trends", *arguments.split(), "--force", status=status).stderr
    assert (message in error, error.count("\n") <= 2, Path("out").read_text()) == (True, True, "precious")
