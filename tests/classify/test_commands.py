import json
from pathlib import Path

import pytest

from corpuscle import MaxentClassifier
from support import saved, topics, write


@pytest.fixture
def table():
    texts, labels = topics(200)
    return write("table", [f"{label}\t{text}" for text, label in zip(texts, labels, strict=True)])


def test_train_passes_its_options_on(cli, table):
    options = {"prior": "laplace", "solver": "lbfgs", "strength": 0.5, "ngrams": 3, "groups": 2, "seed": 4}
    cli(
        "classify",
        "train",
        table,
        "-o",
        "m",
        "--no-lowercase",
        *(f"--{name}={value}" for name, value in options.items()),
    )
    expected = MaxentClassifier(lowercase=False, **options).fit(table)
    assert Path("m").read_bytes() == saved(expected)
    assert json.loads(cli("info", "m", "--json").stdout) == expected.info()


def test_run_eval_and_explain(cli, table):
    model = MaxentClassifier().fit(table)
    model.save("m")
    text, label = (column[0] for column in topics(1))
    assert cli("classify", "run", "m", stdin=f"{text}\n\n{text}").stdout == f"{label}\n\n{label}\n"
    assert cli("classify", "run", "m", table).stdout.split() == model.predict(topics(200)[0]).tolist()
    best, first, _, second = cli("classify", "run", "m", "--top", 2, stdin=text).stdout.split("\t")
    assert (best, float(first)) == (label, pytest.approx(model.predict_proba([text]).max(), rel=1e-5))
    assert float(second) < float(first)
    printed, scores = json.loads(cli("classify", "eval", "m", table, "--json").stdout), model.evaluate(table)
    assert (printed["entropy"], printed["classes"]["t0"]) == (scores.entropy, scores.classes["t0"]._asdict())
    assert "precision" in cli("classify", "eval", "m", table).stdout
    assert model.top_features(1)["t0"][0][0] in cli("classify", "explain", "m").stdout
    assert cli("classify", "explain", "m", "-", stdin=text).stdout.startswith(f"{label} (")


def test_svmlight_and_rules(cli):
    cli("classify", "train", "--method", "tbl", "-o", "m", stdin="1 3:1\n" * 3 + "-1 4:2.5\n" * 2)
    assert cli("classify", "explain", "m").stdout.split() == [
        "1",
        "if",
        "[4]",
        "then",
        "-1",
        "2",
        "otherwise",
        "1",
    ]
    assert cli("classify", "run", "m", stdin="0 4:1\n0 3:1\n").stdout == "-1\n1\n"
    assert "no probabilities" in cli("classify", "run", "m", "--top", 1, status=2).stderr
    assert (
        "line 2: 3 has the value nan"
        in cli("classify", "train", "-o", "m", stdin="1 3:1\n0 3:nan\n", status=1).stderr
    )


def test_plots_keep_labels_as_text(cli):
    pytest.importorskip("matplotlib")
    table = write("table", ["$a_$\tx", "<b>&\ty"])
    cli("classify", "train", table, "-o", "m", "--plot", "train.png")
    cli("classify", "eval", "m", table, "--plot", "eval.svg")
    assert Path("train.png").read_bytes().startswith(b"\x89PNG")
    assert all(label in Path("eval.svg").read_text("utf-8") for label in ("$a_$", "&lt;b&gt;&amp;"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--method tbl --prior none", "--prior is not an option"),
        ("--plot x.pdf", ".png"),
        ("--features columns --tokenize chars", "no effect"),
    ],
)
def test_no_option_is_ignored(cli, table, options, message):
    assert message in cli("classify", "train", table, "-o", "m", *options.split(), status=2).stderr


def test_a_model_of_another_kind_is_named(cli, model_file):
    assert "of kind ngram" in cli("classify", "run", model_file, status=1).stderr
