"""`--memory` is a bound. The core's tests show that it never changes a model's bytes."""

import random
import subprocess
import sys
from pathlib import Path

import pytest

from corpuscle import CorpuscleWarning, NgramModel, load
from support import saved, write

linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limits and accounts of memory")

#: Runs a command, and prints its peak of resident memory in kibibytes.
PEAK = """
import re, sys
from corpuscle.cli import run
assert run(sys.argv[1:]) == 0
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""


def random_text(words, vocabulary):
    rng = random.Random(0)
    return "".join(f"w{rng.randrange(vocabulary)}{' ' if place % 20 else chr(10)}" for place in range(words))


@pytest.fixture(scope="module")
def text(tmp_path_factory):
    """Its 5-gram is a file of 80 MB."""
    return write(tmp_path_factory.mktemp("memory") / "text", random_text(1_500_000, 5000))


def limiting(name, most):
    import resource

    return lambda: resource.setrlimit(getattr(resource, name), (most, most))


@linux
def test_every_conversion_keeps_to_the_bound_and_gives_the_same_bytes(command, text):
    steps = [
        ("train", text, "-o", "fast"),
        ("train", text, "-o", "trained.arpa"),
        ("export", "fast", "-o", "exported.arpa"),
        ("compile", "trained.arpa", "--layout", "compact", "-o", "compact"),
        ("compile", "compact", "-o", "again"),
    ]
    for *arguments, output in steps:
        command("lm", *arguments, output)
        expected = Path(output).read_bytes()
        bounded = ["lm", *arguments, output, "--memory", "64M", "--temp-dir", "."]
        assert int(subprocess.check_output([sys.executable, "-c", PEAK, *bounded])) < 64 << 10, output
        assert Path(output).read_bytes() == expected
    assert {path.name for path in Path().iterdir()} == {output for *_, output in steps}


@linux
def test_the_default_heeds_a_limit_on_data(cli, text):
    cli("lm", "train", text, "-o", "model", "--threads", 2, preexec_fn=limiting("RLIMIT_DATA", 110 << 20))
    assert load("model").info()["training_words"] == 1_500_000


@linux
@pytest.mark.parametrize("megabytes", [1, 8, 20, 50])
def test_a_full_disk_in_any_stage_leaves_the_earlier_model(cli, text, model_file, megabytes):
    earlier = write("model", model_file.read_bytes())
    arguments = "lm", "train", text, "-o", earlier, "--memory", "64M", "--temp-dir", "."
    messages = cli(*arguments, status=1, preexec_fn=limiting("RLIMIT_FSIZE", megabytes << 20)).stderr
    assert "File too large" in messages
    assert earlier.read_bytes() == model_file.read_bytes()
    assert list(Path().iterdir()) == [earlier]


def test_words_that_do_not_fit_are_an_error_unless_only_some_are_kept(command):
    arguments = "lm", "train", write("words", random_text(600_000, 500_000)), "-o", "model"
    assert "--vocab-size" in command(*arguments, "--memory", "64M", status=1)
    for choice in (("--vocab-size", 999), ("--min-count", 4)):
        command(*arguments, *choice, "--order", 2)
        expected = Path("model").read_bytes()
        command(*arguments, *choice, "--order", 2, "--memory", "64M")
        assert Path("model").read_bytes() == expected


def test_a_model_whose_tables_are_on_disk_is_like_any_other(lines, model):
    with pytest.warns(CorpuscleWarning, match="needs 64M"):
        spilled = NgramModel(order=3, memory=1).fit(lines)
    assert spilled.score(lines[0]) == model.score(lines[0])
    assert saved(spilled.set_params(memory="64M"), "spilled.gz") == saved(model, "spilled.gz")


@pytest.mark.parametrize("words", ["prune m --threshold 1", "mix m m", "sample m", "train m --max-params 9"])
def test_what_cannot_keep_to_a_bound_takes_none(command, words):
    write("m", "a b\n")
    assert "--memory" in command("lm", *words.split(), "-o", "out", "--memory", "1G", status=2)


def test_saving_needs_no_temporary_folder(lines, model):
    Path("scratch").mkdir()
    trained = NgramModel(order=3, memory="100M", temp_dir="scratch").fit(lines)
    Path("scratch").rmdir()
    assert saved(trained) == saved(model)
