import random
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from corpuscle import CorpuscleWarning
from corpuscle.compat import pycrfsuite as stand_in
from support import chunked, write


def items(rows, rng):
    return [
        {
            "w": word,
            "near": {"tag": tag, "before": [rows[position - 1][1]]},
            "first": position == 0,
            "size": rng.uniform(-1, 2),
        }
        for position, (word, tag, _) in enumerate(rows)
    ]


RNG = random.Random(0)
DATA = [(items(rows, RNG), [row[-1] for row in rows]) for rows in chunked(200)]


def trained(module, algorithm="lbfgs", holdout=-1, **params):
    trainer = module.Trainer(algorithm, params, verbose=False)
    for index, (xseq, yseq) in enumerate(DATA[:100]):
        trainer.append(module.ItemSequence(xseq) if index % 2 else xseq, yseq, index % 5)
    trainer.train(module.__name__, holdout)
    tagger = module.Tagger()
    tagger.open(module.__name__)
    return trainer, tagger


@pytest.fixture
def python_crfsuite():
    return pytest.importorskip("pycrfsuite")


@pytest.mark.parametrize(
    "params",
    [
        {},
        {"c1": 0.5, "c2": 0.01},
        {"feature.possible_transitions": True, "feature.possible_states": True},
        {"feature.minfreq": 3, "feature.possible_transitions": True},
        {"holdout": 2},
    ],
)
def test_the_same_objective_weights_and_tags(python_crfsuite, params):
    (trainer, tagger), (reference_trainer, reference) = (
        trained(module, delta=1e-8, **params) for module in (stand_in, python_crfsuite)
    )
    last, expected = trainer.logparser.last_iteration, reference_trainer.logparser.last_iteration
    assert last["loss"] == pytest.approx(expected["loss"], rel=1e-4)
    assert last.get("item_accuracy_float", 0) == pytest.approx(expected.get("item_accuracy_float", 0))
    assert tagger.labels() == reference.labels()
    for name in ("transitions", "state_features"):
        weights, reference_weights = getattr(tagger.info(), name), getattr(reference.info(), name)
        assert (
            max(
                abs(weights.get(pair, 0) - reference_weights.get(pair, 0))
                for pair in weights | reference_weights
            )
            < 0.03
        )
    for xseq, yseq in DATA[100:]:
        assert tagger.tag(xseq) == reference.tag(xseq)
        assert tagger.probability(yseq) == pytest.approx(reference.probability(yseq), abs=0.01)
        assert tagger.marginal("O", 0) == pytest.approx(reference.marginal("O", 0), abs=0.01)


@pytest.mark.parametrize("algorithm", ["lbfgs", "l2sgd", "ap"])
def test_the_same_parameters_and_items(python_crfsuite, algorithm):
    assert stand_in.Trainer(algorithm).get_params() == python_crfsuite.Trainer(algorithm).get_params()
    assert stand_in.ItemSequence(DATA[0][0]).items() == [
        pytest.approx(features) for features in python_crfsuite.ItemSequence(DATA[0][0]).items()
    ]


@pytest.mark.parametrize("algorithm", ["lbfgs", "l2sgd", "ap"])
def test_threads_share_a_tagger(algorithm):
    tagger = trained(stand_in, algorithm)[1]
    with ThreadPoolExecutor(4) as pool:
        predictions = list(pool.map(tagger.tag, [xseq for xseq, _ in DATA]))
    assert sum(labels == yseq for labels, (_, yseq) in zip(predictions, DATA, strict=True)) > 170
    assert tagger.tag([]) == []


def test_memory_dumps_and_closing(capsys):
    trained(stand_in)
    tagger = stand_in.Tagger()
    with tagger.open_inmemory(Path(stand_in.__name__).read_bytes()):
        tagger.dump()
    assert "B-NP --> I-NP" in capsys.readouterr().out
    with pytest.raises(ValueError, match="not opened"):
        tagger.tag(DATA[0][0])


def test_what_cannot_be_done_is_said():
    with pytest.warns(CorpuscleWarning, match="linesearch.*no effect"):
        stand_in.Trainer(params={"linesearch": "Backtracking"})
    for call, message in (
        (lambda: stand_in.Trainer("arow"), "one of lbfgs"),
        (lambda: stand_in.Trainer().set("c3", 1), "not found"),
        (lambda: stand_in.Trainer().append([["a"]], []), "differ"),
        (lambda: stand_in.Trainer().train("m"), "nothing to train on"),
        (lambda: stand_in.Tagger().open(write("m", b"lCRF" + bytes(99))), "CRFsuite's own"),
        (lambda: stand_in.Tagger().open(write("m", b"")), "m"),
    ):
        with pytest.raises(ValueError, match=message):
            call()
