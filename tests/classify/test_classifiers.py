import math
import pickle
import random
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

from corpuscle import (
    CorpuscleError,
    CorpuscleWarning,
    DecisionList,
    InputError,
    MarginPerceptron,
    MaxentClassifier,
    RidgeRegressor,
    TransformationList,
    load,
)
from support import saved, topics, write

CLASSES = [MaxentClassifier, DecisionList, TransformationList, MarginPerceptron]
MODELS = [
    *(kind() for kind in CLASSES),
    MaxentClassifier(prior="exponential"),
    MaxentClassifier(solver="lbfgs"),
    MaxentClassifier(pairs="bayes"),
    MaxentClassifier(features="chars", max_size=40_000),
]


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_each_learns_saves_and_repeats_itself(model):
    (texts, labels), held_out = topics(1200), topics(300, seed=1)
    original = saved(model.fit(texts, labels))
    assert model.score(*held_out) > 0.8
    for again in (load("saved.model"), pickle.loads(pickle.dumps(model))):
        assert (type(again), again.get_params()) == (type(model), model.get_params())
        assert again.predict(held_out[0]).tolist() == model.predict(held_out[0]).tolist()
    for threads in (1, 5):
        assert (
            saved(type(model)(**model.get_params() | {"threads": threads}).fit(texts[::-1], labels[::-1]))
            == original
        )


@pytest.mark.parametrize("kind", [*CLASSES, RidgeRegressor])
@pytest.mark.filterwarnings("ignore")
def test_scikit_learns_checks(kind):
    checks = pytest.importorskip("sklearn.utils.estimator_checks")
    failed = {
        check["check_name"]: check["exception"]
        for check in checks.check_estimator(kind(), on_fail=None)
        if check["status"] == "failed"
    }
    assert not failed


def test_pipelines_and_searches():
    pytest.importorskip("sklearn")
    from sklearn.feature_extraction.text import TfidfVectorizer
    from sklearn.linear_model import LogisticRegression
    from sklearn.model_selection import GridSearchCV
    from sklearn.pipeline import make_pipeline

    texts, labels = topics(300)
    assert GridSearchCV(MaxentClassifier(), {"strength": [0.01, 1e6]}, cv=3).fit(
        texts, labels
    ).best_params_ == {"strength": 0.01}
    pipeline = make_pipeline(TfidfVectorizer(), MaxentClassifier(strength=0.5, tolerance=1e-7)).fit(
        texts, labels
    )
    x = np.c_[pipeline[0].transform(texts).toarray(), np.ones(300)]
    reference = LogisticRegression(C=2, fit_intercept=False, tol=1e-8).fit(x, labels)
    assert pipeline.predict_proba(texts) == pytest.approx(reference.predict_proba(x), abs=2e-3)


def test_scikit_learn_is_not_needed():
    code = "import sys, corpuscle; sys.modules['sklearn'] = sys.modules['scipy'] = None\n"
    code += "print(corpuscle.MaxentClassifier().fit([[1, 0], [0, 1]], [4, 7]).predict([[0, 2]]))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[7]"


def test_dicts_equal_their_matrix():
    rows, options = (
        [{"a b": 2, "c": -1}, {"c": 1, "d": "x"}, {"a b": 1, "d": "y"}],
        {"strength": 1, "tolerance": 1e-7},
    )
    x, labels = [[2, -1, 0, 0], [0, 1, 1, 0], [1, 0, 0, 1]], [True, False, True]
    model = MaxentClassifier(**options).fit(rows, labels)
    assert sorted(model.feature_names_) == ["a␠b", "c", "d=x", "d=y"]
    assert model.predict_proba(rows) == pytest.approx(
        MaxentClassifier(**options).fit(x, labels).predict_proba(x), abs=1e-3
    )
    assert model.predict([{"new": 1, "a b": 3}]).tolist() == [True]


def names(text, **options):
    return set(MarginPerceptron(**options).fit([text, ""], [0, 1]).feature_names_)


def test_the_features_of_texts_and_columns():
    ngrams = {"très", "bien", "<s> très", "très bien", "bien </s>"}
    assert names("Très bien", features="ngrams") == ngrams
    assert names("Très bien", char_ngrams=0) == ngrams | {"très*", "bien*", "bien ~ très"}
    assert names("Où", features="ngrams", ngrams=1, char_ngrams=3) == {
        "où",
        "[ o]",
        "[où]",
        "[ù ]",
        "[ où]",
        "[où ]",
    }
    assert {"天", "天 气"} <= names("天气很好")
    coarse = {"1=<Name>", "2=<number>", "1=<Name> & 2=<number>"}
    assert names("New York\t12", features="columns") == {"1=new york", "2=12", "1=new york & 2=12"} | coarse


def test_reasons_add_up_to_the_lead():
    texts, labels = topics(300)
    model = MaxentClassifier().fit(texts, labels)
    (explanation,) = model.explain(texts[:1], top=None)
    probs = dict(zip(model.classes_, model.predict_proba(texts[:1])[0], strict=True))
    assert sum(lead for _, lead in explanation.reasons) == pytest.approx(
        math.log(explanation.probability / probs[explanation.runner_up]), rel=1e-4
    )
    name, weight = model.top_features(3)["t0"][0]
    assert weight == model.coef_[0].max() == model.coef_[0, model.feature_names_.index(name)]


def test_a_files_labels_match_numbers():
    model = MaxentClassifier(class_weight={1: 2}).fit(write("table", ["1\ta", "2\tb"]))
    assert model.score(["a", "b"], [1, 2]) == 1
    assert model.evaluate(write("table", ["1.0\ta", "2.0\tb"])).accuracy == 100


def test_a_frame_must_keep_its_columns():
    frame = pytest.importorskip("pandas").DataFrame({"a": [1, 0], "b": [0, 1]})
    with pytest.raises(InputError, match="trained on"):
        MaxentClassifier().fit(frame, [0, 1]).predict(frame[["b", "a"]])


def test_evaluation():
    model = MaxentClassifier(strength=1).fit(["a", "b"], ["x", "y"])
    with pytest.warns(CorpuscleWarning, match="'z'"):
        scores = model.evaluate(["a", "a", "b", "b"], ["x", "y", "y", "z"])
    assert (scores.accuracy, scores.classes["x"], scores.confusion["z", "y"]) == (
        50,
        (50, 100, 200 / 3, 1),
        1,
    )
    assert scores.entropy == pytest.approx(
        -np.log2(model.predict_proba(["a", "a", "b"])[[0, 1, 2], [0, 1, 1]]).mean()
    )


@pytest.mark.parametrize(
    ("x", "y", "message"),
    [
        (["a", "b"], ["x", "x"], "only one class"),
        ([], [], "no instances"),
        (["a", "b"], ["x", None], "row 1: there is no label"),
        (["a", math.nan], ["x", "y"], "row 1: the text is nan"),
        (["a", "b"], ["x"], "2 labels"),
        ([[1, 2], [3, math.inf]], [0, 1], "row 1, column 1 is inf"),
        ([{"a": 1}, {"b": math.nan}], [0, 1], "row 1: b has the value NaN"),
        ([{"a": 1}, {"b": None}], [0, 1], "row 1: b is None"),
        (["", " "], [0, 1], "no feature"),
        ("ab", [0, 1], "not one str"),
    ],
)
def test_bad_data(x, y, message):
    with pytest.raises(InputError, match=message):
        MaxentClassifier().fit(x, y)


@pytest.mark.parametrize(
    "model", [MaxentClassifier(groups=2), MaxentClassifier(prior="laplace"), DecisionList()], ids=repr
)
def test_unverified_damage_never_crashes(model):
    (texts, labels), rng, survived = topics(20), random.Random(0), 0
    data = saved(model.set_params(features="ngrams", ngrams=1).fit(texts, labels))
    for _ in range(400):
        damaged = bytearray(data)
        damaged[rng.randrange(len(data))] = rng.choice([0, 255, 57, rng.randrange(256)])
        Path("bad").unlink(missing_ok=True)
        with suppress(CorpuscleError):
            loaded = load(write("bad", bytes(damaged)), verify=False)
            survived += len(loaded.predict(texts)) == len(list(loaded.explain(texts)))
    assert survived > 50
