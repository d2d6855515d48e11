"""No output lands on an input, on another output, or on a file of another sort."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from corpuscle import OptionError, WordClusters, cli, load
from kinds import GOLDEN, NAMES, golden
from support import prose, saved, write


@pytest.fixture(autouse=True)
def _files(model_file):
    write("a.txt", prose(200))
    write("b.txt", prose(200, seed=1))
    write("m", model_file.read_bytes())
    write("f.py", "def lengths(sentences):\n    return [len(sentence) % 3 for sentence in sentences]\n")
    Path("days").mkdir()
    for day in (1, 2, 3, 10):
        write(f"days/day{day}.txt", "w1")
    Path("soft").symlink_to("a.txt")
    Path("hard").hardlink_to("a.txt")
    Path("picture.svg").symlink_to("a.txt")
    Path("said").mkdir()
    Path("linked").mkdir()
    write("said/one.txt", "he denies fever")
    Path("linked/one.txt").symlink_to("../said/one.txt")


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("lm train -o a.txt b.txt", "is not a model"),
        ("lm prune m --threshold 1e-3 -o b.txt", "is not a model"),
        ("lm run m -o a.txt b.txt", "a pattern such as *.txt"),
        ("lm run m -o days/day1.txt days/day2.txt days/day3.txt", "a pattern such as days/day*.txt"),
        ("lm compile m --layout compact -o m", "both read and written"),
        ("lm run v1-pruned a.txt -o m", "is a model"),
        ("lm run m a.txt -o m --force", "both read and written"),
        ("lm train a.txt -o soft --force", "both read and written"),
        ("lm run m a.txt -o hard --force", "both read and written"),
        ("lm run m soft -o a.txt", "both read and written"),
        ("lm run v1-sentence-functions a.txt --function f.py:lengths -o f.py", "both read and written"),
        ("lm filter m a.txt --keep 0.5 -o new --rejected ./new", "different files"),
        ("lm filter m b.txt --keep 0.5 -o soft --rejected hard", "different files"),
        ("lm filter m a.txt --keep 0.5 --rejected -", "different files"),
        ("parse run v1-parser a.txt --plot picture.svg", "both read and written"),
        ("parse run v1-parser a.txt --plot new.svg -o new.svg", "different files"),
        ("edit run v1-editor said -o said", "said"),
        ("edit run v1-editor said -o linked", "both read and written"),
    ],
)
def test_the_output_is_refused_and_nothing_changes(capsys, line, message):
    before = contents()
    words = [f"{GOLDEN / word}.model" if word.startswith("v1-") else word for word in line.split()]
    assert cli.run(words) == 2
    assert message in capsys.readouterr().err
    assert contents() == before


@pytest.mark.parametrize("line", ["lm train -o a.txt --force", "lm run m -o a.txt", "lm run m"])
def test_standard_input_and_output_are_files_too(line):
    before = contents()
    with (
        Path("a.txt").open("rb") as stdin,
        Path("a.txt" if "-o" not in line else os.devnull).open("ab") as out,
    ):
        command = [sys.executable, "-m", "corpuscle", *line.split()]
        process = subprocess.run(command, stdin=stdin, stdout=out, stderr=subprocess.PIPE, timeout=60)
    assert (process.returncode, b"both read and written" in process.stderr, contents()) == (2, True, before)


@pytest.mark.parametrize(
    "line",
    [
        "lm train a.txt -o m",
        "lm train a.txt -o empty",
        "lm train a.txt -o b.txt --force",
        "lm run m a.txt -o b.txt",
        f"lm filter m a.txt --keep 0.5 -o {os.devnull} --rejected {os.devnull}",
    ],
)
def test_what_may_be_replaced(line):
    write("empty", "")
    assert cli.run(line.split()) == 0


@pytest.mark.parametrize("name", NAMES)
def test_in_python_too_a_model_replaces_no_text(name):
    model = golden(name)
    before = contents()
    with pytest.raises(OptionError, match="force=True"):
        model.save("a.txt")
    assert contents() == before
    model.save("a.txt", force=True)
    assert Path("a.txt").read_bytes() == saved(model)


def test_in_python_too_a_result_replaces_no_model_and_none_of_its_text():
    clusters = WordClusters(5).fit(Path("a.txt"))
    before = contents()
    for path, message in (("m", "is a model"), ("hard", "both read and written")):
        with pytest.raises(OptionError, match=message):
            clusters.export(path)
    with pytest.raises(OptionError, match="is a model"):
        golden("v1-trends").report("m")
    assert contents() == before
    clusters.export("b.txt")
    clusters.export("b.txt")
    load("m").save("m")
