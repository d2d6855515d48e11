"""Every task gives the same result from each form of table as from plain lines."""

from pathlib import Path

import pytest

from forms import saved_as
from kinds import CHINESE, ENGLISH, FRENCH, GOLDEN, READINGS, SPOKEN, TEXT
from support import write

pytestmark = pytest.mark.parametrize("form", ["jsonl", "json", "csv", "tsv", "parquet", "xlsx"])


@pytest.fixture
def output(command):
    """Runs a command and gives the bytes that it writes. A word `v1-...` stands for that golden model."""

    def run(*arguments):
        command(
            *(GOLDEN / f"{word}.model" if str(word).startswith("v1-") else word for word in arguments),
            "-o",
            "out",
            "--force",
        )
        return Path("out").read_bytes()

    return run


@pytest.mark.parametrize(
    ("words", "texts"),
    [
        ("lm train", TEXT),
        ("lm run v1-pruned", TEXT),
        ("cluster train --classes 2", TEXT),
        ("classify run v1-maxent", TEXT),
        ("confusables run v1-confusables", ["better then that", *TEXT]),
        ("tag run crf", TEXT),
        ("parse run v1-parser", TEXT),
        ("segment run v1-segmenter", [line.replace(" ", "") for line in CHINESE]),
        ("segment eval v1-segmenter", CHINESE),
        ("convert train", READINGS),
        ("convert run v1-converter", ["ねこだ", "わたしはねこだ"]),
        ("translate run v1-translator", FRENCH),
        ("decipher run v1-decipherer", FRENCH),
        ("edit run v1-editor", SPOKEN),
    ],
)
def test_texts(command, output, form, words, texts):
    if "crf" in words:
        command("tag", "train", write("tags", "a X\nb Y\n"), "-o", "crf")
    expected = output(*words.split(), write("plain", texts))
    assert output(*words.split(), saved_as(form, id=range(len(texts)), text=texts)) == expected
    assert output(*words.split(), saved_as(form, text=texts[::-1], more=texts), "--field", "more") == expected


def test_pairs(command, output, form):
    source, target = write("fr", FRENCH), write("en", ENGLISH)
    table = saved_as(form, en=ENGLISH, fr=FRENCH)
    for words in (("align", "train"), ("align", "run", "v1-aligner")):
        expected = output(*words, source, target)
        assert output(*words, table, "--field", "fr,en") == expected
        assert (
            output(*words, saved_as(form, "ordered", fr=FRENCH, en=ENGLISH), "--field", "fr,en") == expected
        )
        assert output(*words, table, table, "--field", "fr,en") == expected
        assert output(*words, source, table, "--field", "en") == expected
    assert output("align", "train", saved_as(form, "named", target=ENGLISH, source=FRENCH)) == output(
        "align", "train", source, target
    )
    assert "--field de,en" in command(
        "align", "train", table, *["--header"] * (form in ("csv", "tsv", "xlsx")), "-o", "refused", status=1
    )


def test_labelled_and_dated_texts(output, form):
    texts = TEXT * 2
    labels = ["x", "y"] * len(TEXT)
    dates = ["2020-01-02", "2020-03-04"] * len(TEXT)
    table = saved_as(form, date=dates, text=texts, label=labels)
    assert output("classify", "train", table) == output(
        "classify", "train", saved_as("tsv", "clean", label=labels, text=texts)
    )
    assert output("trends", "train", table) == output(
        "trends", "train", write("clean", map("\t".join, zip(dates, texts, strict=True)))
    )


def test_lists_of_hypotheses(output, form):
    table = saved_as(
        form, id=["u", "u", "v"], rank=[1, 2, 1], acoustic=[-1.5, -2.5, -1.5], words=["a b", "a c", 'b "c"']
    )
    plain = write("plain", 'id\trank\tacoustic\twords\nu\t1\t-1.5\ta b\nu\t2\t-2.5\ta c\nv\t1\t-1.5\tb "c"\n')
    references = saved_as(form, "truth", id=["u", "v"], text=["a c", "b"])
    assert output("rescore", "train", table, "--references", references) == output(
        "rescore", "train", plain, "--references", write("truth", "u\ta c\nv\tb\n")
    )
