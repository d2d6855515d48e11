import random
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from corpuscle import CorpuscleWarning
from corpuscle.compat import pycrfsuite as ours
from support import chunked, write


def items(rows, rng):
    return [
        {
            "w": word,
            "near": {"tag": tag, "before": [rows[at - 1][1]]},
            "first": at == 0,
            "size": rng.uniform(-1, 2),
        }
        for at, (word, tag, _) in enumerate(rows)
    ]


RNG = random.Random(0)
DATA = [(items(rows, RNG), [row[-1] for row in rows]) for rows in chunked(200)]


def trained(module, algorithm="lbfgs", holdout=-1, **params):
    trainer = module.Trainer(algorithm, params, verbose=False)
    for at, (xseq, yseq) in enumerate(DATA[:100]):
        trainer.append(module.ItemSequence(xseq) if at % 2 else xseq, yseq, at % 5)
    trainer.train(module.__name__, holdout)
    tagger = module.Tagger()
    tagger.open(module.__name__)
    return trainer, tagger


@pytest.fixture
def theirs():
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
def test_the_same_objective_weights_and_tags(theirs, params):
    (own_trainer, own), (real_trainer, real) = (
        trained(module, delta=1e-8, **params) for module in (ours, theirs)
    )
    last, expected = own_trainer.logparser.last_iteration, real_trainer.logparser.last_iteration
    assert last["loss"] == pytest.approx(expected["loss"], rel=1e-4)
    assert last.get("item_accuracy_float", 0) == pytest.approx(expected.get("item_accuracy_float", 0))
    assert own.labels() == real.labels()
    for name in ("transitions", "state_features"):
        mine, wanted = getattr(own.info(), name), getattr(real.info(), name)
        assert max(abs(mine.get(pair, 0) - wanted.get(pair, 0)) for pair in mine | wanted) < 0.03
    for xseq, yseq in DATA[100:]:
        assert own.tag(xseq) == real.tag(xseq)
        assert own.probability(yseq) == pytest.approx(real.probability(yseq), abs=0.01)
        assert own.marginal("O", 0) == pytest.approx(real.marginal("O", 0), abs=0.01)


@pytest.mark.parametrize("algorithm", ["lbfgs", "l2sgd", "ap"])
def test_the_same_parameters_and_items(theirs, algorithm):
    assert ours.Trainer(algorithm).get_params() == theirs.Trainer(algorithm).get_params()
    assert ours.ItemSequence(DATA[0][0]).items() == [
        pytest.approx(own) for own in theirs.ItemSequence(DATA[0][0]).items()
    ]


@pytest.mark.parametrize("algorithm", ["lbfgs", "l2sgd", "ap"])
def test_threads_share_a_tagger(algorithm):
    tagger = trained(ours, algorithm)[1]
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(tagger.tag, [xseq for xseq, _ in DATA]))
    assert sum(own == yseq for own, (_, yseq) in zip(found, DATA, strict=True)) > 170
    assert tagger.tag([]) == []


def test_memory_dumps_and_closing(capsys):
    trained(ours)
    tagger = ours.Tagger()
    with tagger.open_inmemory(Path(ours.__name__).read_bytes()):
        tagger.dump()
    assert "B-NP --> I-NP" in capsys.readouterr().out
    with pytest.raises(ValueError, match="not opened"):
        tagger.tag(DATA[0][0])


def test_what_cannot_be_done_is_said():
    with pytest.warns(CorpuscleWarning, match="linesearch.*no effect"):
        ours.Trainer(params={"linesearch": "Backtracking"})
    for call, message in (
        (lambda: ours.Trainer("arow"), "one of lbfgs"),
        (lambda: ours.Trainer().set("c3", 1), "not found"),
        (lambda: ours.Trainer().append([["a"]], []), "differ"),
        (lambda: ours.Trainer().train("m"), "nothing to train on"),
        (lambda: ours.Tagger().open(write("m", b"lCRF" + bytes(99))), "CRFsuite's own"),
        (lambda: ours.Tagger().open(write("m", b"")), "m"),
    ):
        with pytest.raises(ValueError, match=message):
            call()
