"""The objective and its gradient are worked out again here, densely, in NumPy."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from corpuscle import MaxentClassifier, MultilabelMaxent, OptionError
from support import saved, topics

EXACT = {"tolerance": 0, "max_iterations": 4000}
pytestmark = pytest.mark.filterwarnings("ignore:training reached")


@st.composite
def problems(draw, kinds=("binary", "positive", "signed")):
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    rows, width, classes = draw(st.integers(8, 40)), draw(st.integers(1, 5)), draw(st.sampled_from([2, 3, 9]))
    values = {
        "binary": 1.0,
        "positive": rng.uniform(0.2, 2, (rows, width)),
        "signed": rng.normal(size=(rows, width)),
    }
    x = (values[draw(st.sampled_from(kinds))] * (rng.random((rows, width)) < 0.5)).astype(np.float32)
    y = np.unique([0, 1, *rng.integers(classes, size=rows - 2)], return_inverse=True)[1]
    return x, y, rng.integers(1, 4, rows) / 2


def measure(model, x, y, weights):
    """The weights, the loss, and `observed - expected` for each feature."""
    x, table = np.c_[x, np.ones(len(x))], np.c_[model.coef_, model.intercept_].astype(float)
    probs = np.exp(x @ table.T)
    probs /= probs.sum(1, keepdims=True)
    assert model.predict_proba(x[:, :-1]) == pytest.approx(probs, abs=1e-4)
    excess = ((np.eye(len(table))[y] - probs) * weights[:, None]).T @ x
    return table, -weights @ np.log(probs[np.arange(len(y)), y]), excess


@pytest.mark.parametrize("tolerance", [5e-4, 1e-7])
def test_the_dual_solver_rests_rows_and_still_reaches_the_optimum(tolerance):
    rng = np.random.default_rng(0)
    x = (rng.random((3000, 400)) < 0.03).astype(np.float32)
    y, objectives = (x @ rng.normal(size=(400, 4))).argmax(1), []
    for options in ({"solver": "dual", "tolerance": tolerance}, {"solver": "lbfgs", **EXACT}):
        table, loss, _ = measure(MaxentClassifier(strength=0.3, **options).fit(x, y), x, y, np.ones(3000))
        objectives.append(loss + 0.3 * (table**2).sum() / 2)
    assert objectives[0] == pytest.approx(objectives[1], abs=0.01 + 3 * tolerance * 3000 * np.log(4))


@pytest.mark.parametrize("classes", [17, 25, 41, 56, 57, 80, 81, 170])
def test_the_dual_solver_reaches_the_optimum_for_any_number_of_labels(classes):
    y = np.arange(2 * classes) % classes
    x = np.random.default_rng(0).normal(size=(len(y), 6)).astype(np.float32)
    model = MaxentClassifier(strength=2.0, solver="dual", tolerance=0, max_iterations=200).fit(x, y)
    table, _, excess = measure(model, x, y, np.ones(len(y)))
    assert excess == pytest.approx(2.0 * table, abs=0.01)
    assert (model.predict(x) == model.predict_proba(x).argmax(1)).all()


@settings(max_examples=25)
@given(problems(), st.sampled_from(["gaussian", "exponential", "laplace"]), st.sampled_from([0.3, 2]))
def test_every_solver_meets_the_conditions_at_the_same_objective(problem, prior, strength):
    objectives = []
    for solver in ["scgis", "gis", "iis", "lbfgs"] + ["dual"] * (prior == "gaussian"):
        model = MaxentClassifier(solver=solver, prior=prior, strength=strength, **EXACT).fit(*problem)
        table, loss, excess = measure(model, *problem)
        if prior == "gaussian":
            penalty = strength * (table**2).sum() / 2
            assert excess == pytest.approx(strength * table, abs=0.02), solver
        else:
            penalty = strength * abs(table).sum()
            assert excess[table != 0] == pytest.approx(strength * np.sign(table[table != 0]), abs=0.02), (
                solver
            )
            assert ((excess if prior == "exponential" else abs(excess)) <= strength + 0.02).all(), solver
            assert prior == "laplace" or (table >= 0).all()
        objectives.append(loss + penalty)
        assert model.trace_[-1][1] == pytest.approx(objectives[-1], rel=2e-3), solver
    assert objectives == pytest.approx([objectives[0]] * len(objectives), rel=1e-3)


@settings(max_examples=15)
@given(problems(), st.sampled_from(["scgis", "gis", "iis", "lbfgs"]))
def test_without_a_prior_expected_equals_observed(problem, solver):
    x, y, weights = problem
    # Each row has every label a little, so that there is an optimum.
    count = y.max() + 1
    x, y, weights = (
        np.r_[x, x.repeat(count, 0)],
        np.r_[y, np.tile(range(count), len(y))],
        np.r_[weights, [0.5] * len(y) * count],
    )
    model = MaxentClassifier(solver=solver, prior="none", **EXACT).fit(x, y, weights)
    assert abs(measure(model, x, y, weights)[2]).max() < 0.03


@settings(max_examples=15)
@given(problems(["binary"]), st.sampled_from(["scgis", "gis", "iis", "lbfgs"]))
def test_good_turing_discounts_each_count(problem, solver):
    x, y, weights = *problem[:2], np.ones(len(problem[1]))
    table, _, excess = measure(
        MaxentClassifier(solver=solver, prior="good-turing", **EXACT).fit(x, y), x, y, weights
    )
    counts = (np.eye(len(table))[y].T @ np.c_[x, weights]).astype(int)
    counts_of_counts = np.bincount(counts.ravel(), minlength=9)
    for count, weight, discount in zip(
        counts[counts > 0], table[counts > 0], excess[counts > 0], strict=True
    ):
        alpha = (
            count - (count + 1) * counts_of_counts[count + 1] / counts_of_counts[count] if count <= 7 else 0
        )
        if not 0 < alpha < count:
            alpha = (
                counts_of_counts[1] / (counts_of_counts[1] + 2 * counts_of_counts[2])
                if counts_of_counts[1] and counts_of_counts[2]
                else 0.5
            )
        assert discount == pytest.approx(alpha, abs=0.03) if weight else discount < alpha + 0.03
    assert not table[counts == 0].any()


@given(problems(), st.sampled_from(["scgis", "gis", "iis"]), st.sampled_from(["gaussian", "exponential"]))
def test_no_iteration_raises_the_objective(problem, solver, prior):
    model = MaxentClassifier(solver=solver, prior=prior, strength=0.05, max_iterations=30, tolerance=0).fit(
        *problem
    )
    assert (np.diff([value for _, value in model.trace_]) < 1e-4).all()


@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
@pytest.mark.parametrize(
    "options",
    [{"solver": solver, "prior": "none"} for solver in ("scgis", "gis", "iis", "lbfgs")]
    + [{"strength": 1e-12}, {}, {"prior": "laplace"}],
)
def test_separable_data_stay_finite(options, scale):
    x, y = np.array([[1, 0], [2, 0], [0, 1], [0, 3.0]]) * scale, [0, 0, 1, 1]
    model = MaxentClassifier(**options, tolerance=0, max_iterations=300).fit(x, y)
    assert np.isfinite(model.coef_).all()
    assert np.isfinite(model.predict_proba(x)).all()
    assert scale != 1 or model.predict(x).tolist() == y


def test_seen_pairs_get_the_only_weights():
    x, y = np.eye(3), np.arange(3)
    table, _, excess = measure(
        MaxentClassifier(pairs="seen", strength=1, **EXACT).fit(x, y), x, y, np.ones(3)
    )
    assert ((table[:, :3] != 0) == x).all()
    assert excess[table != 0] == pytest.approx(table[table != 0], abs=1e-3)


@pytest.mark.parametrize("solver", ["dual", "scgis"])
def test_the_strength_follows_the_noise(solver):
    texts, labels = topics(600)
    noisy = [label if row % 3 else labels[row - 1] for row, label in enumerate(labels)]
    clean, blurred = (MaxentClassifier(solver=solver).fit(texts, y).strength_ for y in (labels, noisy))
    assert blurred > 10 * clean


def test_a_strong_prior_still_learns_many_labels():
    (texts, labels), held_out = topics(2000, classes=90), topics(300, classes=90, seed=1)
    assert MaxentClassifier(strength=5, char_ngrams=0).fit(texts, labels).score(*held_out) > 0.6


def test_class_weights_multiply_instance_weights():
    x, y = np.eye(2)[[0, 0, 0, 1]], np.array(list("aaab"))
    expected = MaxentClassifier(strength=1).fit(x, y, [2 / 3] * 3 + [2]).coef_
    for class_weight in ("balanced", {"a": 2 / 3, "b": 2}):
        assert MaxentClassifier(strength=1, class_weight=class_weight).fit(x, y).coef_ == pytest.approx(
            expected
        )


@pytest.mark.parametrize("options", [{}, {"prior": "exponential"}])
def test_factored_labels_give_a_good_distribution(options):
    (texts, labels), held_out = topics(1500, classes=12), topics(300, classes=12, seed=1)
    model = MaxentClassifier(groups=4, **options).fit(texts, labels)
    assert model.predict_proba(held_out[0]).sum(1) == pytest.approx(1)
    assert len(model.coef_) == 16
    assert model.score(*held_out) > MaxentClassifier(**options).fit(texts, labels).score(*held_out) - 0.07
    assert saved(model) == saved(MaxentClassifier(groups=4, threads=1, **options).fit(texts, labels))


@pytest.mark.parametrize("prior", ["gaussian", "exponential"])
def test_many_problems_equal_each_alone(prior):
    rng, options = np.random.default_rng(0), {"prior": prior, "strength": 0.5, **EXACT}
    x = rng.random((80, 4)) < np.array([0.2, 0.7])[rng.integers(2, size=(80, 1))]
    together = MultilabelMaxent(**options).fit(x)
    for item in range(4):
        others = np.delete(x, item, axis=1)
        alone = MaxentClassifier(**options).fit(others, x[:, item]).predict_proba(others)[:, 1]
        assert together.predict_proba(x)[:, item] == pytest.approx(alone, abs=5e-3)
    assert MultilabelMaxent(**options).fit(x, x[:, :2]).score(x, x[:, :2]) == 1


@pytest.mark.parametrize(
    "options",
    [
        {"strength": 0},
        {"strength": float("nan")},
        {"prior": "none", "strength": 1},
        {"prior": "laplace", "solver": "dual"},
        {"solver": "newton"},
        {"ngrams": 3},
        {"class_weight": {"c": 1}},
    ],
)
def test_bad_options(options):
    with pytest.raises(OptionError):
        MaxentClassifier(**options).fit(np.eye(2), ["a", "b"])


def test_a_value_of_zero_is_absent_under_binary_weighting():
    model = MaxentClassifier(weighting="binary", strength=1).fit([{"a": 2}, {"b": 3}] * 3, ["x", "y"] * 3)
    first, second = model.predict_proba(["a:0 b:1", "b:1"]).tolist()
    assert first == second
