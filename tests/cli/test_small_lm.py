"""`lm train --kind`, `lm prune`, `lm mix`, `cluster` and `convert`."""

import json
from pathlib import Path

import pytest

from corpuscle import ClassModel, Converter, MaxentModel, MixtureModel, WordClusters, load
from support import PAIRS, prose, quietly, saved, train, write

TEXT, DEV = prose(300, words=200), prose(50, seed=1, words=200)


@pytest.mark.parametrize(
    ("options", "model"),
    [
        (
            "--kind class --order 2 --max-params 900 --predicted-level 3 --class-levels 2,all "
            "--word-levels all",
            ClassModel(2, max_params=900, predicted_level=3, class_levels=[2, "all"], word_levels=["all"]),
        ),
        ("--kind class --form ibm --min-count 2 --seed 4", ClassModel(form="ibm", min_count=2, seed=4)),
        (
            "--kind maxent --prior exponential --classes 9 --no-skip-features --vocab-size 99",
            MaxentModel(prior="exponential", classes=9, skip_features=False, vocab_size=99),
        ),
    ],
)
def test_training_passes_its_options_on_and_every_verb_works(cli, options, model):
    cli("lm", "train", write("text", TEXT), "--dev", write("dev", DEV), "-o", "m", *options.split())
    assert Path("m").read_bytes() == saved(model.fit(TEXT, dev=DEV))
    assert float(cli("lm", "run", "m", stdin="w1 w2").stdout) == pytest.approx(model.score("w1 w2"))
    assert (
        json.loads(cli("lm", "eval", "m", "dev", "--json").stdout) | {"standard_error": None}
        == model.evaluate(DEV)._asdict()
    )
    assert cli("lm", "next", "m", "w1").stdout.split()[0] == model.next_words("w1")[0][0]
    assert cli("lm", "sample", "m", "--count", 3).stdout.splitlines() == model.sample(3)
    assert len(cli("lm", "filter", "m", "dev", "--keep", 0.2).stdout.splitlines()) == 10
    assert "needs one of kind ngram" in cli("lm", "prune", "m", "-o", "p", "--threshold", 1, status=1).stderr


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--prior laplace", "--prior is not an option of --kind ngram"),
        ("--kind class --smoothing katz", "--smoothing is not an option of --kind class"),
        ("--kind maxent --max-params 9", "--max-params is not an option of --kind maxent"),
        ("--kind class --memory 1G", "--memory is not an option"),
        ("--dev text", "--dev needs --kind class or maxent"),
        ("--kind maxent --plot p.png", "--plot needs --kind class"),
        ("--kind class --plot p.gif", ".png or .svg"),
        ("--kind class --min-count 1,2", "one minimum count"),
        ("--kind class -o m.arpa", "an ARPA file needs --kind ngram"),
    ],
)
def test_an_option_of_another_kind_is_refused(cli, options, message):
    assert message in cli("lm", "train", write("text", "a b"), "-o", "m", *options.split(), status=2).stderr


def test_the_plot_is_drawn_from_a_pipe(cli):
    cli("lm", "train", "--kind", "class", "-o", "m", "--plot", "p.png", stdin="\n".join(TEXT))
    assert Path("p.png").read_bytes().startswith(b"\x89PNG")


def test_prune_and_mix(cli):
    first, second = train(TEXT, order=3), train(DEV, order=2)
    first.save("a"), second.save("b"), write("text", TEXT)
    cli("lm", "prune", "a", "-o", "p", "--max-params", 700)
    cli("lm", "train", "text", "--order", 3, "-o", "q", "--max-params", 700)
    assert Path("p").read_bytes() == Path("q").read_bytes() == saved(first.prune(max_params=700))
    assert "model files" in cli("lm", "prune", "a", "-o", "p.arpa", "--max-size", "1M", status=2).stderr
    assert "weights: " in cli("lm", "mix", "a", "b", "--dev", "text", "-o", "m").stderr
    assert Path("m").read_bytes() == saved(MixtureModel([first, second]).fit(TEXT))
    cli("lm", "mix", "a", "b", "--weights", "3,1", "-o", "m.arpa")
    assert Path("m.arpa").read_bytes() == saved(MixtureModel([first, second], weights=[3, 1]).fit(), "x.arpa")


def test_cluster(cli):
    options = ["--classes", 9, "--metric", "predictive", "--paths", "paths", "--save", "m", "--seed", 2]
    printed = cli("cluster", "train", write("text", TEXT), *options).stdout
    model = WordClusters(9, metric="predictive", seed=2).fit(TEXT)
    assert printed == "".join(f"{word}\t{class_id}\n" for word, class_id in model.classes_.items())
    assert load("m").paths_ == model.paths_
    cli("cluster", "export", "m", "--level", 1, "-o", "cut", "--paths", "again")
    assert {line[-1] for line in Path("cut").read_text("utf-8").splitlines()} == {"0", "1"}
    whole, short = (Path(name).read_text("utf-8").splitlines() for name in ("paths", "again"))
    assert short == [line[0] + line.lstrip("01") for line in whole]
    assert "different files" in cli("cluster", "train", "text", "-o", "x", "--paths", "x", status=2).stderr
    assert "needs a language model" in cli("lm", "run", "m", status=1).stderr


def test_convert(cli):
    cli("convert", "train", write("pairs", PAIRS), "-o", "m", "--order", 2)
    with quietly():
        assert Path("m").read_bytes() == saved(Converter(order=2).fit(PAIRS))
    assert cli("convert", "run", "m", stdin="ねこははしでたべる\n\nパン").stdout == "猫は箸で食べる\n\nパン\n"
    assert {*cli("convert", "run", "m", "--nbest", 2, stdin="ねこははし").stdout[:-1].split("\t")} == {
        "猫は橋",
        "猫は箸",
    }
    assert json.loads(cli("convert", "run", "m", "--json", stdin="ねこ").stdout)[0]["text"] == "猫"
    assert json.loads(cli("convert", "eval", "m", "pairs", "--json").stdout)["cer"] == 0
    assert "line 1" in cli("convert", "train", "-o", "m", stdin="猫 は", status=1).stderr
    assert "not both" in cli("convert", "train", "-o", "m", "--kind", "class", "--lm", "x", status=2).stderr
