"""Several labels for a row."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn import metrics
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import cross_val_score
from sklearn.preprocessing import MultiLabelBinarizer

from corpuscle import (
    Curator,
    DecisionList,
    InputError,
    MaxentClassifier,
    MultilabelMaxent,
    OptionError,
    Table,
    load,
)
from support import saved, tagged_topics, topics, write

TEXTS, LABELS = tagged_topics(400)
NAMES = [f"t{number}" for number in range(5)]


@pytest.fixture(scope="module")
def model():
    return MaxentClassifier().fit(TEXTS, LABELS)


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.sampled_from([1, 3, 9]), st.sampled_from([0.05, 1, 20]))
def test_each_label_is_a_logistic_regression(seed, count, strength):
    rng = np.random.default_rng(seed)
    x, weights = rng.normal(size=(30, 4)).astype(np.float32), rng.integers(1, 4, 30) / 2
    y = np.r_[np.ones((1, count)), np.zeros((1, count)), rng.random((28, count)) < 0.3]
    options = {"strength": strength, "calibrate": False, "tolerance": 1e-9, "max_iterations": 20_000}
    ours = MultilabelMaxent(**options).fit(x, y, weights).predict_proba(x)
    with_bias = np.c_[x, np.ones(30)]
    for label in range(count):
        theirs = LogisticRegression(C=1 / strength, fit_intercept=False, tol=1e-9, max_iter=1000)
        theirs.fit(with_bias, y[:, label], weights)
        assert ours[:, label] == pytest.approx(theirs.predict_proba(with_bias)[:, 1], abs=0.01)


@pytest.mark.parametrize("options", [{}, {"prior": "exponential"}, {"pairs": "bayes"}], ids=repr)
def test_it_learns_saves_and_repeats_itself(options):
    model = MaxentClassifier(**options).fit(TEXTS, LABELS)
    assert model.evaluate(*tagged_topics(200, seed=1)).micro_f1 > 80
    backwards = [labels[::-1] for labels in LABELS[::-1]]
    assert saved(MaxentClassifier(threads=1, **options).fit(TEXTS[::-1], backwards)) == saved(model)
    for again in (load("saved.model"), pickle.loads(pickle.dumps(model))):
        assert (type(again), again.thresholds_) == (MaxentClassifier, model.thresholds_)
        assert again.predict(TEXTS).tolist() == model.predict(TEXTS).tolist()


def test_labels_are_those_that_pass_their_thresholds(model):
    texts = [*tagged_topics(100, seed=1)[0], "nothing known"]
    for row, given_labels, strict in zip(
        model.predict_proba(texts), model.predict(texts), model.predict(texts, threshold=0.9), strict=True
    ):
        ranked = sorted(zip(NAMES, row, strict=True), key=lambda pair: -pair[1])
        passing = [label for label, share in ranked if share >= model.thresholds_[label]]
        assert given_labels == (passing or [ranked[0][0]])
        assert strict == [label for label, share in ranked if share >= 0.9]


def test_a_row_may_have_no_label_if_some_had_none():
    model = MaxentClassifier().fit([*TEXTS, *(f"plain {n}" for n in range(50))], LABELS + [[]] * 50)
    assert model.predict(["plain"]).tolist() == [[]]


def test_thresholds_beat_one_half_where_labels_are_uncertain():
    def noisy(seed):
        texts, labels = topics(3000, 6, seed)
        return texts, [[label] * (row % 5 < 2) for row, label in enumerate(labels)]

    model = MaxentClassifier(char_ngrams=0).fit(*noisy(0))
    assert model.evaluate(*noisy(1)).micro_f1 > model.evaluate(*noisy(1), threshold=0.5).micro_f1 + 10


def test_the_scores_are_scikit_learns(model):
    texts, labels = tagged_topics(150, seed=2)
    binarizer = MultiLabelBinarizer().fit([NAMES])
    true, predicted = binarizer.transform(labels), binarizer.transform(model.predict(texts))
    scores = model.evaluate(texts, labels)
    assert scores.micro_f1 == pytest.approx(100 * metrics.f1_score(true, predicted, average="micro"))
    assert scores.macro_f1 == pytest.approx(100 * metrics.f1_score(true, predicted, average="macro"))
    assert scores.classes["t1"].recall == pytest.approx(
        100 * metrics.recall_score(true[:, 1], predicted[:, 1])
    )
    assert model.score(texts, labels) == pytest.approx(metrics.accuracy_score(true, predicted))
    assert model.evaluate(texts, true) == scores


def test_a_matrix_of_labels_gives_one_and_works_in_scikit_learn(model):
    matrix = MultiLabelBinarizer().fit_transform(LABELS)
    of_matrix = MultilabelMaxent().fit(TEXTS, (2 * matrix).tolist())
    assert (of_matrix.predict_proba(TEXTS) == model.predict_proba(TEXTS)).all()
    assert of_matrix.predict(TEXTS).shape == matrix.shape
    assert cross_val_score(MultilabelMaxent(), TEXTS, matrix, cv=2, scoring="f1_micro").min() > 0.7


def cell(form):
    return lambda: [
        "text\tlabels",
        *(f"{text}\t{form(labels)}" for text, labels in zip(TEXTS, LABELS, strict=True)),
    ]


def flags(no="0", yes="1"):
    rows = (
        [text, *(yes if name in labels else no for name in NAMES)]
        for text, labels in zip(TEXTS, LABELS, strict=True)
    )
    return [",".join(row) for row in [["text", *NAMES], *rows]]


FORMS = {
    "json": (lambda: [json.dumps({"text": t, "label": y}) for t, y in zip(TEXTS, LABELS, strict=True)], {}),
    "some without a list": (
        lambda: [
            json.dumps({"text": t, "label": y if y[1:] else y[0]}) for t, y in zip(TEXTS, LABELS, strict=True)
        ],
        {},
    ),
    "fasttext": (
        lambda: ["".join(f"__label__{n} " for n in y) + t for t, y in zip(TEXTS, LABELS, strict=True)],
        {},
    ),
    "python": (cell(repr), {}),
    "tuple": (cell(tuple), {}),
    "numpy": (cell(np.array), {}),
    "prefixes": (cell(lambda labels: " ".join(f"__label__{label}" for label in labels)), {"format": "tsv"}),
    "separator": (cell(" | ".join), {"label_separator": "|"}),
    "flags": (flags, {"label_column": ",".join(NAMES)}),
    "crosses": (lambda: flags("", "x"), {"label_column": ",".join(NAMES)}),
    "letters": (lambda: flags("N", "Y"), {"label_column": ",".join(NAMES)}),
    "signs": (lambda: flags("-1", "1"), {"label_column": ",".join(NAMES)}),
    "two columns": (
        lambda: [
            "text,first,second",
            *(",".join([t, *y, ""][:3]) for t, y in zip(TEXTS, LABELS, strict=True)),
        ],
        {"label_column": "first,second"},
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_table_gives_the_same_model(model, form):
    lines, options = FORMS[form]
    table = Table(write("table", lines()), **options)
    of_table = MaxentClassifier().fit(table)
    assert (of_table.coef_ == model.coef_).all()
    assert of_table.evaluate(table) == model.evaluate(TEXTS, LABELS)
    assert of_table.predict(table).tolist() == model.predict(TEXTS).tolist()


def test_lists_in_parquet_and_in_frames(model):
    pd.DataFrame({"text": TEXTS, "labels": LABELS}).to_parquet("table.parquet")
    frame = pd.read_parquet("table.parquet")
    for fitted in (
        MaxentClassifier().fit(Path("table.parquet")),
        MaxentClassifier().fit(frame.text, frame.labels),
    ):
        assert (fitted.coef_ == model.coef_).all()


def test_lists_of_zeros_and_ones_in_a_file_are_flags(model):
    rows = zip(TEXTS, MultiLabelBinarizer().fit_transform(LABELS).tolist(), strict=True)
    fitted = MaxentClassifier().fit(write("table", [json.dumps({"text": t, "labels": y}) for t, y in rows]))
    assert (fitted.classes_.tolist(), fitted.coef_.tolist()) == (list("01234"), model.coef_.tolist())


def test_a_label_that_is_other_labels_joined_needs_an_option():
    table = write("table", cell(",".join)())
    with pytest.raises(
        InputError, match=r"line \d+: 't\d,t\d' could be one label or several.*label_separator"
    ):
        MaxentClassifier().fit(table)
    assert len(MaxentClassifier().fit(Table(table, label_separator="none")).classes_) == 15


@pytest.mark.parametrize(
    ("label", "message"),
    [
        (None, "no label"),
        ([None], "other than labels"),
        ([["a"]], "other than labels"),
        (["a", ""], "no label"),
        (["a\tb"], "tab"),
    ],
)
def test_a_bad_list_is_named_with_its_line(label, message):
    rows = [json.dumps({"text": "x y", "label": each}) for each in (["a"], ["b"], label)]
    with pytest.raises(InputError, match=f"line 3: .*{message}"):
        MaxentClassifier().fit(write("table", rows))


def test_what_cannot_take_several_labels_says_so():
    table = write("table", ["__label__a x", "__label__b y", "__label__a __label__b z"])
    with pytest.raises(InputError, match=r"line 3: .*list of 2 labels, but only maxent"):
        DecisionList().fit(table)
    with pytest.raises(InputError, match=r"line 3: .*list of 2 labels, but the model gives one"):
        MaxentClassifier().fit(["x", "y"], ["a", "b"]).evaluate(table)
    with pytest.raises(OptionError, match="class_weight"):
        MaxentClassifier(class_weight="balanced").fit(table)
    with pytest.raises(InputError, match="MultilabelMaxent"):
        MaxentClassifier().fit(["x", "y"], [[0, 1], [1, 1]])
    with pytest.raises(InputError, match="no instance has a label"):
        MaxentClassifier().fit(["x", "y"], [[], []])


def test_reasons_add_up_to_a_labels_log_odds(model):
    (explanation,) = model.explain(TEXTS[:1], top=None, label="t3")
    share = model.predict_proba(TEXTS[:1])[0, 3]
    assert explanation[:3] == ("t3", share, None)
    assert sum(lead for _, lead in explanation.reasons) == pytest.approx(
        np.log(share / (1 - share)), rel=1e-4
    )


def test_the_commands(cli, model):
    table = write("table", FORMS["json"][0]())
    assert "several" in cli("classify", "train", table, "-o", "m").stderr
    expected = model.predict(TEXTS).tolist()
    assert cli("classify", "run", "m", table).stdout.splitlines() == list(map("\t".join, expected))
    assert cli("classify", "run", "m", "--threshold", 1, stdin="a\n\n").stdout == "\n\n"
    for name in ("out.jsonl", "out.parquet", "out.csv"):
        cli("classify", "run", "m", table, "-o", name)
    assert pd.read_json("out.jsonl", lines=True).labels.tolist() == expected
    assert list(map(list, pd.read_parquet("out.parquet").labels)) == expected
    assert list(map(json.loads, pd.read_csv("out.csv").labels)) == expected
    printed = json.loads(cli("classify", "eval", "m", table, "--json", "--plot", "f1.svg").stdout)
    assert printed["micro_f1"] == model.evaluate(TEXTS, LABELS).micro_f1
    assert "t4 (" in Path("f1.svg").read_text()
    assert cli("classify", "explain", "m", "-", "--label", "t2", stdin=TEXTS[0]).stdout.startswith("t2 (")


@pytest.mark.parametrize("marks", [("0.1", "0.9"), ("nej", "ja")])
def test_columns_with_other_marks_are_refused(marks):
    with pytest.raises(InputError, match="write 1 where"):
        MaxentClassifier().fit(Table(write("table", flags(*marks)), label_column=",".join(NAMES)))


def test_evaluation_finds_the_columns_of_training(model):
    path = write("table", flags())
    fitted = MaxentClassifier().fit(Table(path, label_column=",".join(NAMES)))
    assert fitted.evaluate(path) == model.evaluate(TEXTS, LABELS)


@pytest.mark.parametrize(("between", "given"), [("|", ","), (" ", None), ("/", None)])
def test_a_wrong_or_missing_separator_is_named(model, between, given):
    table = Table(write("table.tsv", cell(between.join)()), label_separator=given)
    for call in (MaxentClassifier().fit, model.evaluate):
        with pytest.raises(InputError, match="could be one label or several"):
            call(table)


def test_the_ids_zero_and_one_are_no_flags_to_a_model_of_more_labels():
    rows = [json.dumps({"text": f"w{y[0]} w{y[-1]}", "labels": y}) for y in ([0, 1], [1, 2], [0], [2])]
    fitted = MaxentClassifier().fit(write("all", rows))
    assert {label: row.support for label, row in fitted.evaluate(write("one", rows[:1])).classes.items()} == {
        "0": 1,
        "1": 1,
    }


def test_a_frame_names_its_labels_and_negative_numbers_are_refused():
    frame = pd.DataFrame(MultiLabelBinarizer().fit_transform(LABELS), columns=NAMES)
    fitted = MultilabelMaxent().fit(TEXTS, frame)
    assert fitted.classes_.tolist() == NAMES
    assert fitted.score(TEXTS, frame[NAMES[::-1]]) == fitted.score(TEXTS, frame.to_numpy()) > 0.8
    with pytest.raises(InputError, match="negative"):
        MultilabelMaxent().fit(TEXTS, 2 * frame - 1)


def test_a_label_that_never_occurs_is_unlikely():
    y = np.c_[MultiLabelBinarizer().fit_transform(LABELS), np.zeros((len(TEXTS), 40))]
    assert (
        MultilabelMaxent(pairs="bayes", calibrate=False).fit(TEXTS, y).predict_proba(TEXTS)[:, 5:].max()
        < 0.01
    )


def test_the_scale_of_small_weights_and_a_lazy_y_change_nothing(model):
    fitted = MaxentClassifier().fit(TEXTS, iter(LABELS), np.full(len(TEXTS), 2**-10))
    assert fitted.predict_proba(TEXTS) == pytest.approx(model.predict_proba(TEXTS), abs=0.02)


def test_curate_takes_no_condition_on_the_best_of_several_labels(model):
    with pytest.raises(OptionError, match="MODEL:LABEL"):
        Curator(score={"topic": model}, keep=["topic != t1"])
