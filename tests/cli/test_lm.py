import gzip
import json
from pathlib import Path

import pytest

from corpuscle import load
from support import saved, train, write


def test_train_passes_every_option_on(cli, lines):
    options = "--order 3 --smoothing absolute --min-count 1,2 --vocab-size 90"
    options += " --lowercase --tokenize words --keep-empty"
    done = cli(
        "lm",
        "train",
        "-o",
        "m",
        *options.split(),
        "--memory",
        "1M",
        stdin=gzip.compress("\n".join(lines).encode()),
    )
    same = {"smoothing": "absolute", "min_count": [1, 2], "vocab_size": 90, "tokenize": "words"}
    assert Path("m").read_bytes() == saved(train(lines, order=3, lowercase=True, keep_empty=True, **same))
    assert "saved m: order 3" in done.stderr


def test_train_from_counts_with_a_vocabulary(cli):
    arguments = write("counts", ["a b\t2", "a c\t1"]), "--counts", "--vocab", write("words", "a b")
    assert cli("lm", "train", *arguments, "-o", "m.arpa", "--quiet").stderr == ""
    assert sorted(load("m.arpa").vocabulary_[3:]) == ["a", "b"]


def test_run_answers_each_line(cli, model, model_file):
    def run(*options):
        first, blank, _ = cli("lm", "run", model_file, *options, stdin="w1 new\n \nw2").stdout.splitlines()
        assert blank == ""
        return first

    words = model.score_words("w1 new")
    assert float(run()) == pytest.approx(model.score("w1 new"), rel=1e-6)
    assert float(run("--perplexity")) == pytest.approx(model.perplexity("w1 new"), rel=1e-6)
    assert [*map(float, run("--words").split())] == pytest.approx([word.log_prob for word in words], rel=1e-6)
    record = json.loads(run("--json", "--words"))
    assert (record["tokens"], record["oov"], record["words"][1]) == (3, 1, pytest.approx(words[1]._asdict()))


def test_eval_and_info(cli, model, model_file, lines):
    assert (
        json.loads(cli("lm", "eval", model_file, write("text", lines), "--json").stdout)
        | {"standard_error": None}
        == model.evaluate(lines)._asdict()
    )
    assert json.loads(cli("info", model_file, "--json").stdout) == model.info()
    assert f"{model.info()['parameters']:,}" in cli("lm", "info", model_file).stdout


def test_next_and_sample(cli, model, model_file):
    rows = [line.split("\t") for line in cli("lm", "next", model_file, "w1", "--top", 3).stdout.splitlines()]
    assert {word: float(p) for word, p in rows} == pytest.approx(dict(model.next_words("w1", 3)), rel=1e-6)
    assert cli("lm", "sample", model_file, "--count", 4, "--seed", 9).stdout.splitlines() == model.sample(
        4, seed=9
    )


def test_the_encoding_of_the_text_does_not_garble_an_arpa_file(cli):
    train(["le café"]).export("m.arpa")
    assert (
        json.loads(cli("lm", "eval", "m.arpa", "--encoding", "cp1252", "--json", stdin=b"le caf\xe9").stdout)[
            "oov"
        ]
        == 0
    )


def test_export_into_compile(cli, model_file):
    cli(
        "lm",
        "compile",
        "-",
        "-o",
        "m",
        "--layout",
        "compact",
        "--bits",
        6,
        stdin=cli("lm", "export", model_file).stdout,
    )
    assert (
        load("m").info().items()
        >= {"layout": "compact", "bits": 6, "ngrams": load(model_file).ngrams_}.items()
    )


def test_filter_splits_a_pipe(cli, model_file):
    records = [json.dumps({"body": text}) for text in ("new new", "w1", "")]
    done = cli(
        "lm",
        "filter",
        model_file,
        "--keep",
        0.5,
        "--field",
        "body",
        "--rejected",
        "no",
        stdin="\n".join(records),
    )
    assert (done.stdout.splitlines(), Path("no").read_text().splitlines()) == ([records[1]], records[::2])
    assert done.stderr == "kept 1 of 3 lines\n"
