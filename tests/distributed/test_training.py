"""A model that is trained on a cluster has the bytes of one that a single process trains."""

import gzip
import json
import shutil
from pathlib import Path

import pytest

from corpuscle import ClassModel, CorpuscleError, NgramModel, OptionError, Trends, on_progress
from corpuscle.distributed import shuffle
from kinds import golden
from support import posts, saved, segmented, story, train, write


@pytest.mark.parametrize(
    "options",
    [
        "",
        "--order 1 --vocab-size 50",
        "--order 3 --smoothing katz --min-count 2,2,3 --keep-empty --lowercase --tokenize words",
        "--order 2 --vocab words --max-params 40",
    ],
)
def test_an_ngram_model_has_the_bytes_of_one_machine(compare_runs, lines, options):
    files = (
        write("a", [*lines[:900], ""] + [""] * 30_000),
        write("b", gzip.compress("\n".join(lines[900:]).encode())),
    )
    write("words", [f"w{number}" for number in range(30)])
    single, distributed = compare_runs("lm", "train", *files, *options.split(), shard_size="25K")
    assert single == distributed


def test_many_ranges_are_shuffled_in_rounds(cluster, lines, monkeypatch):
    monkeypatch.setattr(shuffle, "FAN", 2)
    text = write("text", lines)
    assert saved(cluster.fit(NgramModel(order=3), text)) == saved(train(text, order=3))
    assert all(moved > 0 for moved in cluster.shuffled_)


def test_faults_are_those_of_one_machine(compare_runs, cluster):
    for arguments in (["blank"], ["bad"], ["bad", "--errors", "skip", "--order", 2], ["bad", "--order", 99]):
        write("blank", "\n" * 999)
        write("bad", "é b\n".encode() * 200 + b"\xff\n")
        status = 0 if "skip" in arguments else 2 if 99 in arguments else 1
        assert len(set(compare_runs("lm", "train", *arguments, status=status))) == 1
    with pytest.raises(OptionError, match="NgramModel"):
        cluster.fit(ClassModel(), Path("bad"))


def test_trends_have_the_bytes_of_one_machine(compare_runs):
    rows = posts(40, each=8)
    storm_day, _ = rows[99]
    rows += story(storm_day, "big storm", 9) + rows[:5]
    # Only some shards of this file show whether the day or the month comes first.
    write(
        "tsv",
        ["Export", "text\tdate", *(f"{text}\t{day:%d/%m/%Y}" for day, text in rows), "stray\t01/01/1980"],
    )
    write("jsonl", [json.dumps({"date": str(day), "text": f"{text}\nagain"}) for day, text in rows[::2]])
    write("csv", ["date,text", *(f'{day},"{text}\nmore"' for day, text in rows[::3])])
    assert (
        len(set(compare_runs("trends", "train", "tsv", "jsonl", "csv", "--period", "day", shard_size="2K")))
        == 1
    )
    write("unclear", [f"0{1 + number % 9}/01/2020\tsome words" for number in range(99)])
    assert len(set(compare_runs("trends", "train", "unclear", status=1))) == 1


def test_trends_with_a_segmenter_from_python(cluster):
    days = [day for day, _ in posts(30)]
    table = write(
        "tsv", [f"{day}\t{text.replace(' ', '')}" for day, text in zip(days, segmented(900), strict=True)]
    )
    options = {"segmenter": golden("v1-segmenter"), "stop_words": 3}
    distributed, single = cluster.fit(Trends(**options), table), Trends(**options).fit(table)
    assert saved(distributed) == saved(single)
    assert cluster.top(distributed, 3, significance=0) == single.top(3, significance=0) != []


def test_workers_keep_to_the_memory_and_the_temporary_folder(cluster, lines):
    """The folder is removed after the calling process has checked it, so only a worker can miss it."""

    def remove_folder(stage, *_):
        if stage == "finding words":
            shutil.rmtree("scratch", ignore_errors=True)

    text = write("text", lines)
    model = NgramModel(order=3, memory="1M", temp_dir="scratch")
    Path("scratch").mkdir()
    assert saved(cluster.fit(model, text)) == saved(train(text, order=3))
    with on_progress(remove_folder), pytest.raises(CorpuscleError, match="scratch"):
        cluster.fit(model, text)
