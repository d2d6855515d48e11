"""Models that are pruned and quantised to fit a size."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from corpuscle import (
    Curator,
    DecisionList,
    MarginPerceptron,
    MaxentClassifier,
    OptionError,
    RidgeRegressor,
    load,
)
from support import rated, saved, tagged_topics, topics, write

KINDS = {
    "maxent": (MaxentClassifier, {}, topics),
    "factored": (MaxentClassifier, {"groups": 2}, topics),
    "laplace": (MaxentClassifier, {"prior": "laplace", "strength": 0.01}, topics),
    "bayes": (MaxentClassifier, {"pairs": "bayes", "features": "chars"}, topics),
    "multilabel": (MaxentClassifier, {}, tagged_topics),
    "perceptron": (MarginPerceptron, {}, topics),
    "rules": (DecisionList, {"learner": "sorted"}, topics),
    "regression": (RidgeRegressor, {"ngrams": 4}, rated),
}


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_fits_and_keeps_most_of_its_quality(kind):
    cls, options, data = KINDS[kind]
    whole, small = (cls(max_size=size, **options).fit(*data(800)) for size in (None, "12K"))
    content = saved(small)
    assert len(content) <= 12 * 1024 < len(saved(whole, "whole.model"))
    held_out = data(300, seed=1)
    assert small.score(*held_out) > whole.score(*held_out) - 0.08
    cost = load("saved.model").shrinking_cost_
    assert (cost.parameters_before, cost.held_out) == (
        pytest.approx(whole.info()["parameters"], abs=5),
        pytest.approx(800, abs=5),
    )
    assert min(cost.before, cost.after) > 75
    assert load("saved.model").predict(held_out[0]).tolist() == small.predict(held_out[0]).tolist()
    assert saved(cls(max_size="12K", threads=1, **options).fit(*data(800))) == content


@settings(max_examples=15)
@given(st.integers(1, 60_000), st.sampled_from([2, 7, 300]), st.booleans())
def test_any_size_is_met_or_the_least_is_named(size, classes, is_matrix):
    x, y = topics(600, classes)
    if is_matrix:
        x = np.random.default_rng(0).normal(size=(600, 150))
    options = {"strength": 1, "tolerance": 0.05}
    try:
        model = MaxentClassifier(max_size=size, **options).fit(x, y)
    except OptionError as error:
        least = 1024 * int(re.search(r"needs (\d+)K", str(error))[1])
        size, model = least, MaxentClassifier(max_size=least, **options).fit(x, y)
    assert len(saved(model)) <= size


def test_a_model_that_fits_is_left_as_it_is():
    whole, roomy = (MaxentClassifier(max_size=size).fit(*topics(100)) for size in (None, "10M"))
    assert (roomy.shrinking_cost_, roomy.coef_.tolist()) == (None, whole.coef_.tolist())


def test_a_packed_model_explains_itself():
    texts, labels = topics(800)
    model = MaxentClassifier(max_size="30K", char_ngrams=0).fit(texts, labels)
    (explanation,) = model.explain(texts[:1], top=None)
    shares = dict(zip(model.classes_, model.predict_proba(texts[:1])[0], strict=True))
    lead = np.log(explanation.probability / shares[explanation.runner_up])
    assert sum(part for _, part in explanation.reasons) == pytest.approx(lead, rel=1e-4)
    assert not any(name.startswith("<feature") for name, _ in explanation.reasons)
    name, weight = model.top_features(1)["t0"][0]
    assert name.startswith("k0")
    assert weight == model.coef_[0].max() == model.coef_[0, model.feature_names_.index(name)]


def test_the_command_says_what_it_cost_and_curate_takes_the_model(cli):
    texts, labels = tagged_topics(300)
    table = write(
        "in.jsonl", [json.dumps({"text": t, "label": y}) for t, y in zip(texts, labels, strict=True)]
    )
    said = cli("classify", "train", table, "-o", "m", "--max-size", "20K").stderr
    assert re.search(r"pruned from [\d,]+ parameters.*micro F1 from \d+\.\d+ to \d+\.\d+", said)
    assert "micro F1" in cli("info", "m").stdout
    assert "--max-size" in cli("classify", "train", table, "-o", "m", "--max-size", "1K", status=2).stderr
    Curator({"share": ("m", "t2")}).run(table, "out")
    shares = [json.loads(line)["share"] for line in Path("out/in.jsonl").read_text().splitlines()]
    assert shares == pytest.approx(load("m").predict_proba(texts)[:, 2], rel=1e-6)


def test_a_tiny_model_that_fits_is_left_as_it_is():
    assert DecisionList(max_size="3K").fit(["a", "b"] * 5, ["x", "y"] * 5).shrinking_cost_ is None
