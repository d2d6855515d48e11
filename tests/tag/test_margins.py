"""Passive-aggressive training and AROW, against their formulas on one sequence."""

import itertools
import math
from collections import Counter, defaultdict

import pytest
from hypothesis import given
from hypothesis import strategies as st

from corpuscle import CRF
from support import chunked, split_labels

LABELS = ["x", "y", "x", "z"]
ITEMS = [{"a": 1.0, "b": 0.37}, {"a": 0.61}, {"b": 1.9, "c": -0.83}, {"c": 1.13, "a": 0.29}]
STEPS = 4


def features(path):
    counts = Counter(itertools.pairwise(path))
    for item, label in zip(ITEMS, path, strict=True):
        for name, value in item.items():
            counts[name, label] += value
    return counts


def twin(algorithm, pa_type=1, c=1, error_sensitive=True, averaging=True, variance=1, gamma=1):
    """The weights after `STEPS` updates. Only the pairs that occur have one."""
    true = features(LABELS)
    weights, variances, history = dict.fromkeys(true, 0), defaultdict(lambda: variance), []
    for _ in range(STEPS):
        # Of equal paths, Viterbi takes the one with the first labels, from the end.
        paths = (path[::-1] for path in itertools.product("xyz", repeat=len(ITEMS)))
        best = max(paths, key=lambda path: sum(weights.get(key, 0) * n for key, n in features(path).items()))
        if errors := sum(label != expected for label, expected in zip(best, LABELS, strict=True)):
            delta = {key: true[key] - features(best)[key] for key in true}
            excess = -sum(weights[key] * delta[key] for key in delta)
            squares = sum(value**2 for value in delta.values())
            if algorithm == "arow":
                step = (excess + errors) / (gamma + sum(variances[key] * delta[key] ** 2 for key in delta))
            else:
                loss = excess + (math.sqrt(errors) if error_sensitive else 1)
                step = [loss / squares, min(c, loss / squares), loss / (squares + 0.5 / c)][pa_type]
            for key, value in delta.items():
                weights[key] += step * value * (variances[key] if algorithm == "arow" else 1)
                variances[key] = 1 / (1 / variances[key] + value**2 / gamma)
        history.append(dict(weights))
    kept = history if algorithm == "pa" and averaging else history[-1:]
    return {key: sum(step[key] for step in kept) / len(kept) for key in weights}


sizes = st.sampled_from([0.05, 1, 7])
switches = {"error_sensitive": st.booleans(), "averaging": st.booleans()}


@given(
    st.fixed_dictionaries({"algorithm": st.just("pa"), "pa_type": st.just(0), **switches})
    | st.fixed_dictionaries(
        {"algorithm": st.just("pa"), "pa_type": st.integers(1, 2), "c": sizes, **switches}
    )
    | st.fixed_dictionaries({"algorithm": st.just("arow"), "variance": sizes, "gamma": sizes})
)
def test_the_twin_agrees(options):
    crf = CRF(max_iterations=STEPS, all_possible_states=False, all_possible_transitions=False, **options)
    crf.fit([ITEMS], [LABELS])
    weights, expected = crf.state_features_ | crf.transition_features_, twin(**options)
    assert {key: weights.get(key, 0) for key in expected} == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("algorithm", ["perceptron", "pa", "arow"])
def test_they_learn_and_epsilon_stops_them(algorithm):
    data = split_labels(chunked(150))
    crf = CRF(algorithm).fit(*data)
    assert crf.score(*split_labels(chunked(100, seed=1))) > 0.95
    assert len(CRF(algorithm, epsilon=1e3).fit(*data).trace_) == 1 < len(crf.trace_)
