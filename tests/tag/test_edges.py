"""`B` lines with macros, whose transitions depend on the tokens."""

import itertools
import math
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from corpuscle import CRF, InputError, load
from support import saved

TEMPLATE = "U:%x[0,0]\nB\nB1:%x[0,0]\nB2:%x[-1,0]/%x[1,0]"


def switches(count, labels="xy", seed=0):
    """The token `keep` repeats the label before it, and `flip` takes the next. Label scores cannot."""
    rng = random.Random(seed)
    inputs = [[rng.choice(labels), *rng.choices(["keep", "flip"], k=rng.randint(0, 7))] for _ in range(count)]

    def step(label, token):
        return labels[(labels.index(label) + (token == "flip")) % len(labels)]

    return inputs, [list(itertools.accumulate(tokens[1:], step, initial=tokens[0])) for tokens in inputs]


def score(crf, tokens, path):
    """The score of a path, from the weights that the model lists."""
    weights, padded = crf.state_features_, ["_B-1", *tokens, "_B+1"]
    total = sum(weights.get((f"U:{token}", label), 0) for token, label in zip(tokens, path, strict=True))
    for position, (earlier, label) in enumerate(itertools.pairwise(path), 1):
        total += crf.transition_features_.get((earlier, label), 0)
        for name in (f"B1:{tokens[position]}", f"B2:{padded[position]}/{padded[position + 2]}"):
            total += weights.get((f"{name} after {earlier}", label), 0)
    return total


@pytest.mark.parametrize("algorithm", ["lbfgs", "sgd", "perceptron", "pa", "arow"])
def test_they_learn_what_plain_transitions_cannot(algorithm):
    new = switches(50, seed=1)
    assert CRF(algorithm, template="U:%x[0,0]\nB").fit(*switches(200)).score(*new) < 0.9
    crf = CRF(algorithm, template=TEMPLATE).fit(*switches(200))
    saved(crf, "m")
    assert load("m").score(*new) == 1


@settings(max_examples=20)
@given(st.sampled_from(["xy", "xyz", "stuvwxyz9"]), st.sampled_from([None, False, True]), st.integers(0, 99))
def test_answers_agree_with_the_enumeration_of_all_paths(labels, all_states, seed):
    options = {"all_possible_states": all_states, "all_possible_transitions": False}
    crf = CRF(template=TEMPLATE, **options).fit(*switches(40, labels, seed))
    tokens = random.Random(seed).choices(["keep", "flip", "x", "new"], k=2 if len(labels) > 3 else 4)
    paths = list(itertools.product(crf.classes_, repeat=len(tokens)))
    odds = [math.exp(score(crf, tokens, path)) for path in paths]
    probabilities = {path: value / sum(odds) for path, value in zip(paths, odds, strict=True)}
    [nbest] = crf.predict_nbest([tokens], 5)
    assert [probabilities[tuple(path)] for path, _ in nbest] == pytest.approx(
        sorted(probabilities.values())[:-6:-1], abs=1e-5
    )
    assert [found for _, found in nbest] == pytest.approx(
        [probabilities[tuple(path)] for path, _ in nbest], abs=1e-5
    )
    for position, row in enumerate(crf.predict_marginals_single(tokens)):
        expected = {
            label: sum(probabilities[path] for path in paths if path[position] == label) for label in row
        }
        assert row == pytest.approx(expected, abs=1e-5)


def test_threads_partial_labels_and_warm_starts():
    inputs, outputs = switches(300, "xyz")
    partial = [
        [None if position == 2 else label for position, label in enumerate(labels)] for labels in outputs
    ]
    crf = CRF(template=TEMPLATE, threads=2).fit(inputs, partial)
    assert saved(crf, "a") == saved(CRF(template=TEMPLATE, threads=1).fit(inputs, partial), "b")
    # The new data have their labels in another order.
    crf.set_params(warm_start=True, max_iterations=1).fit(inputs[:0:-1], outputs[:0:-1])
    assert crf.score(inputs, outputs) == 1


def test_too_many_labels():
    with pytest.raises(InputError, match="up to 248 labels"):
        CRF(template=TEMPLATE).fit([["a"] * 249], [list(map(str, range(249)))])
