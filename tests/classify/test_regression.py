"""Scores as labels."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from sklearn import metrics
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline

from corpuscle import Curator, InputError, MaxentClassifier, RidgeRegressor, Table, TextFile, load
from support import rated, saved, write

TEXTS, SCORES = rated(300)


@pytest.fixture(scope="module")
def model():
    return RidgeRegressor().fit(TEXTS, SCORES)


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.sampled_from([0.3, 5]), st.sampled_from([1e-6, 1, 1e6]))
def test_it_solves_the_normal_equations(seed, strength, unit):
    rng = np.random.default_rng(seed)
    x, y, weights = rng.normal(size=(25, 4)), unit * rng.normal(7, 2, 25), rng.integers(1, 4, 25) / 2
    model = RidgeRegressor(strength=strength, tolerance=1e-12, max_iterations=50_000).fit(x, y, weights)
    rows, mean = np.c_[x, np.ones(25)], np.average(y, weights=weights)
    exact = np.linalg.solve(rows.T * weights @ rows + strength * np.eye(5), rows.T * weights @ (y - mean))
    assert model.predict(x) == pytest.approx(rows @ exact + mean, abs=0.01 * unit)
    assert model.predict(x) == pytest.approx(x @ model.coef_ + model.intercept_, rel=1e-4)


def test_it_learns_saves_and_repeats_itself(model):
    assert model.score(*rated(100, seed=1)) > 0.85
    assert saved(RidgeRegressor(threads=1).fit(TEXTS[::-1], SCORES[::-1])) == saved(model)
    for again in (load("saved.model"), pickle.loads(pickle.dumps(model))):
        assert (type(again), again.info()["kind"]) == (RidgeRegressor, "regressor")
        assert (again.predict(TEXTS) == model.predict(TEXTS)).all()
    assert cross_val_score(make_pipeline(CountVectorizer(), RidgeRegressor()), TEXTS, SCORES).min() > 0.99


def test_a_score_that_never_varies():
    model = RidgeRegressor().fit(["a", "b", "c"], [2.5] * 3)
    assert model.predict(["a", "new"]).tolist() == [2.5, 2.5]
    assert model.evaluate(["a", "b"], [2.5, 2.5])[:3] == (None, None, 1)


def test_the_scores_are_scipys_and_scikit_learns(model):
    texts, true = rated(80, seed=2)
    predicted = model.predict(texts)
    scores = model.evaluate(texts, true)
    assert scores.rank_correlation == pytest.approx(stats.spearmanr(true, predicted)[0])
    assert scores.correlation == pytest.approx(stats.pearsonr(true, predicted)[0])
    assert scores.r2 == pytest.approx(metrics.r2_score(true, predicted))
    assert scores.rmse**2 == pytest.approx(metrics.mean_squared_error(true, predicted))
    assert scores.mae == pytest.approx(metrics.mean_absolute_error(true, predicted))


def test_reasons_add_up_to_the_score(model):
    (explanation,) = model.explain(TEXTS[:1], top=None)
    assert sum(part for _, part in explanation.reasons) == pytest.approx(explanation.label, rel=1e-5)
    top = RidgeRegressor(features="ngrams", ngrams=1).fit(TEXTS, SCORES).top_features(1)
    assert (top["higher"][0][0], top["lower"][0][0]) == ("good", "bad")


@pytest.mark.parametrize(
    ("head", "row"),
    [
        ([], "{score}\t{text}"),
        ([], "{text}\t{score:g}"),
        (["id,text,rating"], "{id},{text},{score}"),
        ([], '{{"id": {id}, "score": {score}, "text": "{text}"}}'),
        ([], "__label__{score} {text}"),
    ],
)
def test_every_form_of_table_gives_the_same_model(model, head, row):
    rows = (row.format(id=id, text=text, score=SCORES[id]) for id, text in enumerate(TEXTS))
    table = write("table", [*head, *rows])
    of_table = RidgeRegressor().fit(table)
    assert (of_table.predict(table) == model.predict(TEXTS)).all()
    assert of_table.evaluate(table) == model.evaluate(TEXTS, SCORES)


def test_a_line_that_ends_in_a_number_is_still_a_text(model):
    assert model.predict(write("lines", ["good good for 5,99"])) == model.predict(["good good for 5,99"])


@pytest.mark.parametrize(
    ("score", "message"),
    [
        ("high", "'high' is no number"),
        ("", "no score"),
        ("inf", "no number"),
        ("1e30", "below"),
        ("2,500", "point"),
        ("1.200,5", "point"),
    ],
)
def test_a_bad_score_is_named_with_its_line(score, message):
    table = write("table", ["score\ttext", "1\ta b", "2\tc d", f"{score}\te f"])
    with pytest.raises(InputError, match=f"line 4: .*{message}"):
        RidgeRegressor().fit(table)
    with pytest.warns(UserWarning, match="line 4"):
        assert RidgeRegressor().fit(TextFile(table, errors="skip")).info()["instances"] == 2


@pytest.mark.parametrize("score", [None, float("nan"), "3", 1e20])
def test_a_bad_score_in_python_is_named_with_its_row(score):
    with pytest.raises(InputError, match=r"row 1.*(no number|NaN, infinity)"):
        RidgeRegressor().fit(["a", "b"], [1, score])


def test_a_classifier_points_to_regression():
    with pytest.raises(InputError, match='method="regression"'):
        MaxentClassifier().fit(write("table", ["label\ttext", *(f"{n}.5\ta b {n}" for n in range(40))]))


def test_the_commands(cli, model):
    table = write(
        "rated.jsonl", [json.dumps({"text": t, "score": s}) for t, s in zip(TEXTS, SCORES, strict=True)]
    )
    cli("classify", "train", table, "-o", "m", "--method", "regression")
    first, blank, _ = cli("classify", "run", "m", stdin="bad bad bad bad\n\n").stdout.split("\n")
    assert (float(first), blank) == (pytest.approx(model.predict(["bad bad bad bad"])[0]), "")
    printed = json.loads(cli("classify", "eval", "m", table, "--json", "--plot", "scores.svg").stdout)
    assert printed == model.evaluate(TEXTS, SCORES)._asdict()
    assert "predicted" in Path("scores.svg").read_text()
    assert cli("classify", "explain", "m").stdout.startswith("higher\n")
    assert "good" in cli("classify", "explain", "m", "-", stdin="good").stdout
    assert "--threshold" in cli("classify", "run", "m", table, "--threshold", 0.5, status=2).stderr


def test_curate_keeps_by_the_score_that_run_prints():
    model = RidgeRegressor().fit(TEXTS, [score - 3 for score in SCORES])
    write("in.jsonl", [json.dumps({"text": text}) for text in TEXTS])
    Curator({"quality": model}, keep=["quality < -0.5"]).run("in.jsonl", "kept", report="report.html")
    printed = map(float, b"".join(model.run(TEXTS)).split())
    kept = [json.loads(line)["quality"] for line in Path("kept/in.jsonl").read_text().splitlines()]
    assert kept == [score for score in printed if score < -0.5] != []


@pytest.mark.parametrize(("unit", "offset"), [(1, 0), (1, 100), (1e-3, 0), (1000, 0)])
def test_measurements_are_learned_whatever_their_units(unit, offset):
    x = np.random.default_rng(0).normal(size=(1000, 5))
    y = x @ np.arange(1, 6)
    assert RidgeRegressor().fit(x * unit + offset, y).score(x * unit + offset, y) > 0.99


def test_categories_that_recur_get_their_means():
    model = RidgeRegressor().fit([{"k": name} for name in "aabbcc"], [0, 2, 2, 4, 4, 6], [1e4] * 6)
    assert model.predict([{"k": name} for name in "abc"]) == pytest.approx([1, 3, 5], abs=0.01)


def test_decimal_commas_are_scores_and_the_named_column_is_remembered():
    rows = [f"{t};{len(t)};{str(float(s)).replace('.', ',')}0000" for t, s in zip(TEXTS, SCORES, strict=True)]
    path = write("table.csv", ["text;size;grade", *rows])
    with pytest.raises(InputError, match="among 'size', 'grade'"):
        RidgeRegressor().fit(path)
    model = RidgeRegressor().fit(Table(path, label_column="grade"))
    assert model.evaluate(path) == model.evaluate(TEXTS, SCORES)


def test_a_row_with_the_total_is_refused():
    rows = [f"{text},{score}" for text, score in zip([*TEXTS, "Total"], [*SCORES, sum(SCORES)], strict=True)]
    with pytest.raises(InputError, match="line 302: the score is the total"):
        RidgeRegressor().fit(write("table.csv", ["text,score", *rows]))
