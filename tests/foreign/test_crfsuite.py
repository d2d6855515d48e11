"""The files come from python-crfsuite, which is also the twin."""

import json
import pickle
import random
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from corpuscle import CRF, CorpuscleWarning, ModelError, load
from corpuscle.compat import pycrfsuite as stand_in
from support import chunked, write

real = pytest.importorskip("pycrfsuite")

RNG = random.Random(0)
X = [[{"w": word, "t": tag, "size": RNG.uniform(-1, 2)} for word, tag, _ in rows] for rows in chunked(150)]
Y = [[row[-1] for row in rows] for rows in chunked(150)]


def trained(sequences, labels, algorithm="lbfgs", **params):
    trainer = real.Trainer(algorithm, {"max_iterations": 20, **params}, verbose=False)
    for xseq, yseq in zip(sequences, labels, strict=True):
        trainer.append(xseq, yseq)
    trainer.train("m.crfsuite")
    return "m.crfsuite"


@pytest.mark.parametrize(
    "options", [{}, {"c1": 1}, {"feature.possible_states": True}, {"algorithm": "pa"}, {"algorithm": "arow"}]
)
def test_tags_marginals_and_weights_are_crfsuites(options):
    path = trained(X[:100], Y[:100], **options)
    crf, ours, theirs = load(path), stand_in.Tagger(), real.Tagger()
    ours.open_inmemory(Path(path).read_bytes())
    theirs.open(path)
    assert crf.classes_ == ours.labels() == theirs.labels()
    assert crf.predict(X[100:]) == list(map(ours.tag, X[100:])) == list(map(theirs.tag, X[100:]))
    for xseq, yseq, rows in zip(X[100:], Y[100:], crf.predict_marginals(X[100:]), strict=True):
        ours.set(xseq)
        theirs.set(xseq)
        assert ours.probability(yseq) == pytest.approx(theirs.probability(yseq), abs=1e-5)
        for position, row in enumerate(rows):
            assert row == pytest.approx({label: theirs.marginal(label, position) for label in row}, abs=1e-5)
            assert ours.marginal("O", position) == row["O"]
    assert crf.state_features_ == pytest.approx(theirs.info().state_features, abs=2e-6)
    assert ours.info().transitions == pytest.approx(theirs.info().transitions, abs=2e-6)
    assert ours.info().attributes.keys() == theirs.info().attributes.keys()


def test_odd_names_are_listed_and_one_label_is_enough():
    names = ["line\nbreak", "", "<s>", "<unk>", "a --> b: 1", "é"]
    crf = load(trained([[[name] for name in names]], [["x", "y"] * 3]))
    assert set(crf.attributes_) == set(names)
    assert crf.predict_single([[name] for name in names]) == ["x", "y"] * 3
    assert load(trained([[["a"]]], [["only"]])).predict([[["a"], ["b"]], []]) == [["only", "only"], []]


def test_names_that_are_not_utf8():
    with pytest.warns(CorpuscleWarning, match="1 of CRFsuite's attributes"):
        assert load(trained([[[b"caf\xe9"], ["tea"]]], [["x", "y"]])).attributes_ == ["tea"]
    with pytest.raises(ModelError, match="labels that are not UTF-8"):
        load(trained([[["a"], ["b"]]], [[b"\xe9", b"y"]]))
    with pytest.raises(ModelError, match="has 0 labels"):
        load(trained([], []))


def test_it_is_saved_pickled_and_trained_on():
    crf = load(trained(X[:20], Y[:20]))
    crf.save("own.model")
    tagger = stand_in.Tagger()
    tagger.open("m.crfsuite")
    assert load("own.model").predict(X) == pickle.loads(pickle.dumps(crf)).predict(X) == crf.predict(X)
    assert pickle.loads(pickle.dumps(tagger)).tag(X[0]) == crf.predict_single(X[0])
    before = crf.score(X, Y)
    assert isinstance(crf, CRF)
    assert crf.set_params(warm_start=True).fit(X, Y).score(X, Y) > before


@given(
    st.lists(st.text(st.characters(min_codepoint=1, codec="utf-8"), max_size=40), max_size=30), st.booleans()
)
def test_crfsuite_opens_what_the_stand_in_writes(names, is_sparse):
    sequences = [*X[:20], *([[name], [name, "x"]] for name in names)]
    trainer = stand_in.Trainer(params={"max_iterations": 5, "c1": 99 * is_sparse}, verbose=False)
    for number, xseq in enumerate(sequences):
        trainer.append(xseq, Y[number] if number < 20 else ["é", Y[number][0]])
    trainer.train("m.crfsuite")
    ours, theirs = stand_in.Tagger(), real.Tagger()
    with ours.open("m.crfsuite"), theirs.open("m.crfsuite"):
        assert ours.labels() == theirs.labels()
        for xseq in sequences:
            labels = ours.tag(xseq)
            theirs.set(xseq)
            assert theirs.probability(labels) == pytest.approx(ours.probability(labels), rel=1e-3)


def test_a_pickle_of_sklearn_crfsuite_loads_on_the_stand_in():
    crf = pytest.importorskip("sklearn_crfsuite").CRF(max_iterations=5).fit(X, Y, X[:9], Y[:9])
    write("crf.pickle", pickle.dumps((crf, X[0])))
    program = """
import pickle, sys
from corpuscle.compat import pycrfsuite
sys.modules.update(pycrfsuite=pycrfsuite)
crf, tokens = pickle.load(open("crf.pickle", "rb"))
print(isinstance(crf.tagger_, pycrfsuite.Tagger), crf.training_log_.last_iteration["num"])
print(*crf.predict_single(tokens))
"""
    printed = subprocess.check_output([sys.executable, "-c", program], text=True)
    assert printed.split() == ["True", "5", *crf.predict_single(X[0])]


def test_commands(cli):
    crf = load(trained(X, Y))
    lines = [
        f"{label}\tw\\:{item['w']}\tt\\:{item['t']}\tsize:{item['size']}"
        for item, label in zip(X[0], Y[0], strict=True)
    ]
    assert cli("tag", "run", "m.crfsuite", write("x", lines)).stdout.split() == crf.predict_single(X[0])
    scores = json.loads(cli("tag", "eval", "m.crfsuite", "x", "--json").stdout)
    assert scores["accuracy"] == pytest.approx(100 * crf.score(X[:1], Y[:1]))
    assert "\tt:V\n" in cli("tag", "explain", "m.crfsuite").stdout
    assert json.loads(cli("info", "m.crfsuite", "--json").stdout)["trained_by"] == "CRFsuite"
    assert (
        "not in CRFsuite's format" in cli("tag", "run", "m.crfsuite", stdin="plain words\n", status=1).stderr
    )
