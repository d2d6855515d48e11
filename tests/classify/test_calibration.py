"""Probabilities that come true, and thresholds."""

import json
from pathlib import Path

import numpy as np
import pytest

from corpuscle import InputError, MarginPerceptron, MaxentClassifier, OptionError
from support import topics, write


def noisy(count, seed):
    """A quarter of the labels are drawn anew."""
    texts, labels = topics(count, seed=seed)
    return texts, [label if row % 4 else labels[row - 1] for row, label in enumerate(labels)]


@pytest.mark.parametrize(
    "options", [{"strength": 1e-4}, {"strength": 30}, {"strength": 30, "groups": 2}], ids=repr
)
def test_calibration_mends_a_model_that_is_too_sure_or_not_enough(options):
    plain, calibrated = (
        MaxentClassifier(calibrate=calibrate, char_ngrams=0, **options)
        .fit(*noisy(1500, 0))
        .evaluate(*noisy(3000, 1))
        for calibrate in (None, True)
    )
    assert calibrated.calibration_error < 0.6 * plain.calibration_error
    assert calibrated.entropy < plain.entropy
    assert "groups" in options or calibrated.accuracy == plain.accuracy


def test_rows_that_recur_keep_their_frequencies():
    """Nothing can be learned about these rows from the others, so held-out data must leave them be."""
    x = np.eye(60).repeat(2, 0)
    y, weights = np.tile([0, 1], 60), np.tile([90, 10, 10, 90], 30)
    shares = MaxentClassifier().fit(x, y, weights).predict_proba(x[::2]).max(1)
    assert shares == pytest.approx(0.9, abs=0.1)


@pytest.fixture(scope="module")
def model():
    return MaxentClassifier().fit(*noisy(1000, 0))


def test_the_error_and_the_coverage_by_their_definitions(model):
    texts, labels = noisy(1000, 1)
    shares, is_right = model.predict_proba(texts).max(1), model.predict(texts) == labels
    bins = [(shares * 10).astype(int) == number for number in range(10)]
    scores = model.evaluate(texts, labels, threshold=0.65)
    distance = sum(abs(shares[members].sum() - is_right[members].sum()) for members in bins)
    assert scores.calibration_error == pytest.approx(100 * distance / 1000)
    assert scores.coverage[0.65] == pytest.approx(
        (100 * (shares >= 0.65).mean(), 100 * is_right[shares >= 0.65].mean())
    )


def test_a_threshold_leaves_doubtful_rows_unanswered(model, cli):
    texts, labels = noisy(60, 1)
    expected = np.where(model.predict_proba(texts).max(1) >= 0.7, model.predict(texts), None).tolist()
    assert model.predict(texts, threshold=0.7).tolist() == expected
    assert 0 < expected.count(None) < 60
    model.save("m")
    table = write("table", map("\t".join, zip(labels, texts, strict=True)))
    lines = cli("classify", "run", "m", table, "--threshold", 0.7).stdout.split("\n")[:-1]
    assert lines == [label or "" for label in expected]
    ranked = cli("classify", "run", "m", table, "--threshold", 0.7, "--top", 2).stdout.split("\n")[:-1]
    assert [line.split("\t")[0] for line in ranked] == lines
    arguments = ("--json", "--threshold", 0.65, "--calibration-plot", "plot.svg")
    assert "0.65" in json.loads(cli("classify", "eval", "m", table, *arguments).stdout)["coverage"]
    assert "Reliability" in Path("plot.svg").read_text()


def test_a_threshold_needs_probabilities_and_is_one(model):
    with pytest.raises(OptionError, match="no probabilities"):
        MarginPerceptron().fit(*topics(20)).predict(["a"], threshold=0.5)
    with pytest.raises(OptionError, match="from 0 to 1"):
        model.predict(["a"], threshold=80)


@pytest.mark.parametrize("y", [[1, 0] * 3, [["yes"], []] * 3])
@pytest.mark.parametrize("seed", range(3))
def test_a_table_of_counts_gives_its_shares(y, seed):
    rows = [{"k": name} for name in "aabbcc"]
    model = MaxentClassifier(seed=seed).fit(rows, y, [400, 19600, 1e4, 1e4, 19600, 400])
    assert model.predict_proba(rows[::2])[:, -1] == pytest.approx([0.02, 0.5, 0.98], abs=0.01)


def test_calibration_that_cannot_be_done_is_refused():
    with pytest.raises(InputError, match="no rows can be held out"):
        MaxentClassifier(calibrate=True).fit(["a", "b"], ["x", "y"])
