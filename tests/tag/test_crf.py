import itertools
import math
import pickle
import random
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from corpuscle import CRF, CorpuscleWarning, InputError, OptionError, load
from support import chunked, columns, saved, split_labels, write

X, Y = split_labels(chunked(150))
X_NEW, Y_NEW = split_labels(chunked(100, seed=1))


@pytest.fixture(scope="module")
def crf():
    return CRF().fit(X, Y)


def expand(template, rows):
    """The features of each token, as CRF++ writes them."""

    def cell(position, column):
        return (
            rows[position][column]
            if 0 <= position < len(rows)
            else f"_B{position if position < 0 else position - len(rows) + 1:+}"
        )

    def features(position):
        return [
            re.sub(r"%x\[(-?\d+),(\d)]", lambda macro: cell(position + int(macro[1]), int(macro[2])), line)
            for line in template
        ]

    return [features(position) for position in range(len(rows))]


macros = st.builds("%x[{},{}]".format, st.integers(-3, 3), st.integers(0, 1))
templates = st.lists(
    st.builds(
        lambda name, cells: f"U{name}:{'/'.join(cells)}", st.integers(0, 20), st.lists(macros, max_size=2)
    ),
    min_size=1,
    max_size=12,
)


@given(templates | st.just([f"U{offset}:%x[{offset},0]" for offset in range(-5, 6)]))
def test_a_template_gives_the_model_of_its_expanded_features(template):
    options = {"all_possible_states": False, "c2": 1, "delta": 1e-7}
    folded = CRF(template="\n".join([*template, "B"]), **options).fit(X[:12], Y[:12])
    plain = CRF(**options).fit([expand(template, rows) for rows in X[:12]], Y[:12])
    assert folded.state_features_ == pytest.approx(plain.state_features_, abs=5e-3)
    log_probabilities = folded.log_probabilities(X[:20], [[{"B-NP", "O"}] * len(rows) for rows in X[:20]])
    assert log_probabilities == pytest.approx(
        plain.log_probabilities(
            [expand(template, rows) for rows in X[:20]], [[{"B-NP", "O"}] * len(rows) for rows in X[:20]]
        ),
        abs=0.1,
    )


def test_the_other_macros():
    template = "Ul:%lower[0,0]\nUp:%prefix2[0,0]\nUs:%suffix3[0,0]\nUh:%shape[0,0]"
    crf = CRF(template=template).fit([["ÉtÉ-2024", "a"]], [["x", "y"]])
    assert {name for name, _ in crf.top_features()["x"]} == {"Ul:été-2024", "Up:ét", "Us:024", "Uh:XxX-0"}
    assert crf.transition_features_ == {}


def test_answers_agree_with_the_probabilities_of_all_labellings(crf):
    tokens = [("d1", "D"), ("new", "X"), ("v2", "X")]
    labellings = [list(labels) for labels in itertools.product(crf.classes_, repeat=3)]
    shares = [
        math.exp(log_probability)
        for log_probability in crf.log_probabilities([tokens] * len(labellings), labellings)
    ]
    assert sum(shares) == pytest.approx(1, abs=1e-5)
    ranked = sorted(zip(shares, labellings, strict=True), reverse=True)
    (best,) = crf.predict_nbest([tokens], 8)
    assert [labelling.labels for labelling in best] == [labels for _, labels in ranked[:8]]
    assert [labelling.probability for labelling in best] == pytest.approx(
        [share for share, _ in ranked[:8]], rel=1e-3
    )
    for position, row in enumerate(crf.predict_marginals_single(tokens)):
        assert row == pytest.approx(
            {label: sum(share for share, labels in ranked if labels[position] == label) for label in row},
            abs=1e-5,
        )
    allowed = next(labels for _, labels in ranked if labels[1] in ("O", "I-VP"))
    assert crf.predict([tokens, []], constraints=[[None, {"O", "I-VP"}, None], []]) == [allowed, []]


@pytest.mark.parametrize("algorithm", ["lbfgs", "sgd", "perceptron"])
@pytest.mark.parametrize("hidden", [0, 0.5])
def test_each_trainer_learns_and_gives_the_same_bytes_on_any_threads(algorithm, hidden):
    rng = random.Random(0)
    labels = [[None if rng.random() < hidden else label for label in true] for true in Y]
    one, three = (CRF(algorithm, threads=threads).fit(X * 3, labels * 3) for threads in (1, 3))
    assert one.evaluate(X_NEW, Y_NEW).f1 > 94
    assert saved(one) == saved(three)


@pytest.mark.parametrize(("c1", "c2"), [(0, 0.5), (0.3, 0), (5, 0.5)])
def test_no_nearby_weights_are_better_than_the_optimum(c1, c2):
    """Without transitions, each weight's slope follows from the marginals alone."""
    crf = CRF(template="U:%x[0,1]", c1=c1, c2=c2, scheme="none", all_possible_states=True, delta=1e-8).fit(
        X, Y
    )
    weights, slopes = crf.state_features_, {}
    for rows, labels, marginals in zip(X, Y, crf.predict_marginals(X), strict=True):
        for (_, tag), true, row in zip(rows, labels, marginals, strict=True):
            for label, share in row.items():
                slopes[f"U:{tag}", label] = slopes.get((f"U:{tag}", label), 0) + share - (label == true)
    for pair, slope in slopes.items():
        weight = weights.get(pair, 0)
        assert abs(slope + 2 * c2 * weight + math.copysign(c1, weight) * (weight != 0)) < 0.03 + c1 * (
            weight == 0
        )
    penalty = sum(c1 * abs(weight) + c2 * weight**2 for weight in weights.values())
    assert crf.info()["objective"] == pytest.approx(penalty - sum(crf.log_probabilities(X, Y)), rel=1e-4)
    assert (len(weights) < len(slopes)) == (c1 > 0)


def test_stochastic_steps_reach_the_optimum_with_large_values():
    features = [[{"v": 1}]] * 300 + [[{"v": 10}]] * 100
    labels = [["a"]] * 270 + [["b"]] * 90 + [["a"]] * 40
    exact, quick = (
        sum(
            CRF(algorithm, all_possible_transitions=False)
            .fit(features, labels)
            .log_probabilities(features, labels)
        )
        for algorithm in ("lbfgs", "sgd")
    )
    assert quick == pytest.approx(exact, rel=0.01)


def test_an_anchor_keeps_the_scheme():
    words, labels = [["Ann", "met", "Bob", "Carl"]], [["I-PER", "O", "I-PER", "B-PER"]]
    crf = CRF().fit(words, labels).set_params(warm_start=True, anchor=True, c2=10)
    assert crf.fit([["it", "rains"]], [["O", "O"]]).predict(words) == labels


def test_partial_labels_are_left_out_of_scores(crf):
    with pytest.warns(CorpuscleWarning, match="left out 1"):
        assert crf.evaluate(X[:2], [Y[0], [None] * len(Y[1])]).sentences == 1
    with pytest.raises(InputError, match="development set"):
        CRF().fit(X, Y, X[:1], [["other"] * len(Y[0])])


def test_a_weight_counts_as_repeats():
    weighted = CRF(delta=1e-7).fit(X[:30], Y[:30], sample_weight=[2] * 10 + [1] * 10 + [0] * 10)
    repeated = CRF(delta=1e-7).fit(X[:10] + X[:20], Y[:10] + Y[:20])
    assert weighted.state_features_ == pytest.approx(repeated.state_features_, abs=0.01)


def test_weights_follow_the_pairs_that_occur():
    features, labels = [[[f"f{number}"] for number in range(40)]], [[f"l{number}" for number in range(40)]]
    sizes = [
        len(CRF(all_possible_states=all_states).fit(features, labels).state_features_)
        for all_states in (False, None, True)
    ]
    assert sizes == [40, 40, 1600]
    assert CRF(min_freq=2).fit([[["a", "b"], ["a"], ["c"]]], [["x", "x", "y"]]).state_features_.keys() == {
        ("a", "x")
    }


def test_a_scheme_is_kept_to_only_if_the_data_do(crf):
    assert crf.info()["scheme"] == "bio"
    with pytest.raises(InputError, match=r"row 0: token 1: .*forbidden"):
        crf.predict([X[0][:1] * 2], constraints=[["O", "I-NP"]])
    words, loose = [["a", "b", "c"]], [["O", "I-NP", "B-NP"]]
    assert CRF().fit(words, loose).predict(words) == loose
    with pytest.raises(InputError, match="row 0: token 1: no labels"):
        CRF(scheme="bio").fit(words, loose)
    closed = CRF().fit([list("abcd")], [["B-x", "I-x", "L-x", "U-x"]])
    assert [labelling.labels for labelling in closed.predict_nbest([list("ab")])[0]] in (
        [["B-x", "L-x"], ["U-x"] * 2],
        [["U-x"] * 2, ["B-x", "L-x"]],
    )


def test_forbidden_transitions_never_come():
    crf = CRF(forbid=[("x", "x")]).fit([["a", "b", "a"]], [["x", "y", "x"]])
    assert sorted("".join(labelling.labels) for labelling in crf.predict_nbest([["a", "a"]])[0]) == [
        "xy",
        "yx",
        "yy",
    ]


def test_a_development_set_stops_training_at_its_best():
    wrong = [["O"] * len(labels) for labels in Y_NEW[:5]] + [["unseen"]]
    crf = CRF("sgd", patience=2, max_iterations=50).fit(X, Y, [*X_NEW[:5], [("w", "X")]], wrong)
    assert len(crf.trace_) == crf.info()["iterations"] + 2 < 50
    assert "unseen" not in crf.classes_


@pytest.mark.filterwarnings("ignore:.*that the model lacks")
@pytest.mark.parametrize("algorithm", ["lbfgs", "sgd"])
def test_a_warm_start_goes_on_and_an_anchor_remembers(crf, algorithm):
    crf.save("m")
    again = load("m").set_params(warm_start=True, max_iterations=1).fit(X[::-1], Y[::-1])
    assert again.info()["objective"] == pytest.approx(crf.info()["objective"], rel=2e-3)
    new_domain = [[("zap", "Z"), ("p1", "P")]] * 3, [["B-ZP", "O"]] * 3
    anchored = load("m").set_params(algorithm=algorithm, warm_start=True, anchor=True, c2=1).fit(*new_domain)
    assert anchored.predict(new_domain[0]) == new_domain[1]
    assert (
        anchored.score(X_NEW, Y_NEW)
        > 0.93
        > load("m").set_params(warm_start=True).fit(*new_domain).score(X_NEW, Y_NEW)
    )
    with pytest.raises(InputError, match="template"):
        load("m").set_params(warm_start=True, template="U:%x[0,0]").fit(X, Y)


def test_features_are_read_as_crfsuite_reads_them():
    token = {"w": "a", "n": 2.5, "yes": True, "in": {"k": "v", "l": ["p"]}, "s": {"q"}}
    crf = CRF(all_possible_states=False).fit([[token, ["z"]]], [["x", "y"]])
    assert {name for name, _ in crf.state_features_} == {"w:a", "n", "yes", "in:k:v", "in:l:p", "s:q", "z"}


def test_files_sequences_and_saved_models_agree(crf):
    from_file = CRF().fit(write("train", columns(chunked(150))))
    assert from_file.state_features_ == crf.state_features_
    crf.save("m")
    expected = crf.predict_marginals(X_NEW)
    assert load("m").predict_marginals(write("new", columns(X_NEW))) == expected
    assert pickle.loads(pickle.dumps(crf)).predict_marginals(X_NEW) == expected
    assert load("m").get_params() == crf.get_params()


def test_it_works_in_a_grid_search():
    selection = pytest.importorskip("sklearn.model_selection")
    search = selection.GridSearchCV(CRF(), {"c2": [0.1, 1e4]}, cv=2).fit(X, Y)
    assert search.best_params_ == {"c2": 0.1}


def test_empty_sequences_are_counted():
    with pytest.warns(CorpuscleWarning, match="2 empty sequence.* row 0"):
        assert CRF().fit([[], ["a", "b"], []], [[], ["x", "y"], []]).info()["training_sentences"] == 1


@pytest.mark.parametrize(
    ("sequences", "labels", "message"),
    [
        ([], [], "nothing to train on"),
        ([["a"]], [[None]], "nothing to train on"),
        ([["a", "b"]], [["x", "x"]], "only one label"),
        ([["a", "b"]], [["x"]], "row 0: 2 tokens but 1 labels"),
        ([["a"]], [["x"], ["y"]], "1 sequences but 2 lists"),
        (["a b"], [["x", "y"]], "row 0: expected a list of tokens"),
        ([["a", "b"]], [["x", 1]], "row 0: token 1: a label must be a str"),
        ([["a", "b"]], [["x", set()]], "token 1: an empty set"),
        ([[("a", "b"), ("c",)]], [["x", "y"]], "token 1 has 1 column"),
        ([[{"a": math.nan}]], [["x"]], "token 0: a is nan"),
        ([[{"a": None}]], [["x"]], "a is None"),
        ("train.txt", None, "a file is a Path"),
    ],
)
def test_bad_data(sequences, labels, message):
    with pytest.raises(InputError, match=message):
        CRF().fit(sequences, labels)


@pytest.mark.parametrize(
    ("template", "message"),
    [
        ("# note\nU:%x[0,2]", "line 2: there is no column 2"),
        ("U:%x[0]", "line 1: .* not a macro"),
        ("U:%x[999,0]", "more than 100"),
        ("U:%x[0,0]\nB1:%x[0,2]", "line 2: there is no column 2"),
        ("x", "starts with U"),
        ("B", "no features"),
    ],
)
def test_bad_templates(template, message):
    with pytest.raises(InputError, match=message):
        CRF(template=template).fit(X, Y)


@pytest.mark.parametrize(
    "options",
    [
        {"c2": -1},
        {"algorithm": "mira"},
        {"algorithm": "arow", "c2": 1},
        {"algorithm": "arow", "gamma": 0},
        {"algorithm": "pa", "variance": 2},
        {"algorithm": "pa", "pa_type": 3},
        {"algorithm": "pa", "pa_type": 0, "c": 2},
        {"epsilon": 0.1},
        {"algorithm": "ap", "c1": 1},
        {"algorithm": "sgd", "delta": 0.1},
        {"anchor": True},
        {"forbid": ["O", "I-NP"]},
        {"forbid": [("O", "nothing")]},
        {"max_iterations": 0},
    ],
)
def test_bad_options(options):
    with pytest.raises(OptionError):
        CRF(**options).fit(X, Y)


def test_a_list_of_floats_is_a_feature_for_each_place():
    vectors, labels = [[1.5, 0, -1.0], [0, 2.0, 0.5]], [["x", "y"]]
    named = [[{f"v:{place}": value for place, value in enumerate(vector)} for vector in vectors]]
    expected = CRF().fit(named, labels).state_features_
    for convert in (list, tuple, np.array, np.float32):
        assert CRF().fit([[{"v": convert(vector)} for vector in vectors]], labels).state_features_ == expected
    for tokens in (vectors, np.array(vectors)):
        crf = CRF().fit([tokens], labels)
        assert (set(crf.attributes_), crf.predict([tokens])) == ({"0", "1", "2"}, labels)
    for bad in ([1, 2], [0.5, "a"], [0.5, math.nan]):
        with pytest.raises(InputError, match="token 0"):
            CRF().fit([[{"v": bad}, {}]], labels)
