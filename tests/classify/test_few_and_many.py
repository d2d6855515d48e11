"""Few examples, many labels, and features of characters."""

import unicodedata
from collections import Counter
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from corpuscle import InputError, MaxentClassifier, RidgeRegressor, Table
from support import topics, write


def test_one_example_of_each_label_is_enough():
    words = [
        a + b + c
        for a in ("pre", "con", "sub", "mis")
        for b in ("tend", "form", "duct")
        for c in ("er", "ive", "al")
    ]
    model = MaxentClassifier().fit(write("table", [f"{word.upper()}\tit is {word}" for word in words]))
    assert model.predict([f"{word}s" for word in words]).tolist() == [word.upper() for word in words]


def test_a_column_of_ids_is_taken_for_labels_only_if_it_is_named():
    table = write("table", [f"T-{number}\tsome words {number}" for number in range(40)])
    with pytest.raises(InputError, match=r"40 of 40 labels differ.*label_column"):
        MaxentClassifier().fit(table)
    assert len(MaxentClassifier().fit(Table(table, label_column=1)).classes_) == 40


@pytest.mark.filterwarnings("ignore:training reached")
@pytest.mark.parametrize("classes", [3, 40])
def test_bayes_reaches_the_optimum_about_its_prior(classes):
    rng = np.random.default_rng(0)
    x, y = (rng.random((200, 300)) < 0.02).astype(np.float32), np.arange(200) % classes

    def table(strength):
        model = MaxentClassifier(pairs="bayes", strength=strength, tolerance=0, max_iterations=300).fit(x, y)
        return np.c_[model.coef_, model.intercept_], model.predict_proba(x)

    (prior, _), (weights, shares) = table(1e20), table(0.5)
    counts = np.eye(classes)[y].T @ x
    # Naive Bayes has a weight where a pair occurs, and more where it occurs more.
    assert ((prior[:, :-1] > 1e-6) == (counts > 0)).all()
    excess = (np.eye(classes)[y] - shares).T @ np.c_[x, np.ones(200)]
    assert excess[weights != 0] == pytest.approx(0.5 * (weights - prior)[weights != 0], abs=0.01)


def test_thousands_of_labels_get_weights_for_the_pairs_that_occur():
    texts = [f"key{row % 3000} {text}" for row, text in enumerate(topics(6000)[0])]
    model = MaxentClassifier().fit(texts, [row % 3000 for row in range(6000)])
    facts = model.info()
    assert facts["parameters"] < facts["attributes"] * 3000 / 50
    keys = [f"key{label}" for label in range(3000)]
    assert model.score(keys, range(3000)) > 0.99
    # So many probabilities take several blocks.
    assert model.predict(keys, threshold=0).tolist() == model.predict(keys).tolist()


@given(st.text("abÉé \t\u00a0́天气😀", min_size=1, max_size=12), st.integers(1, 5))
def test_the_features_of_characters_and_their_counts(text, length):
    words = unicodedata.normalize("NFC", text).lower().split()
    padded = f" {' '.join(words)} " if words else ""
    stretches = [
        padded[start : start + size] for size in {1, length} for start in range(len(padded) - size + 1)
    ]
    pairs = [a + b for a, b in pairwise(padded) if length > 2 and min(a, b) > "\u2e7f"]
    expected = Counter([*words, *(f"[{stretch}]" for stretch in stretches + pairs)])
    model = RidgeRegressor(features="chars", ngrams=length, weighting="count", strength=1).fit(
        [text, "z"], [1, 0]
    )
    weights = dict(zip(model.feature_names_, model.coef_, strict=True))
    parts = dict(next(model.explain([text], top=None)).reasons)
    del parts["<bias>"]
    assert weights.keys() >= expected.keys() >= parts.keys()
    assert parts == pytest.approx({name: expected[name] * weights[name] for name in parts}, rel=1e-5)
