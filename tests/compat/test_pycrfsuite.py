import random
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from corpuscle import CorpuscleWarning, load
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
        (lambda: stand_in.Trainer("mira"), "one of lbfgs"),
        (lambda: stand_in.Trainer().set("c3", 1), "not found"),
        (lambda: stand_in.Trainer().append([["a"]], []), "differ"),
        (lambda: stand_in.Tagger().open(write("m", b"lCRF" + bytes(99))), "CRFsuite file is damaged"),
        (lambda: stand_in.Tagger().open(write("m", b"")), "m"),
    ):
        with pytest.raises(ValueError, match=message):
            call()


class Recorder(stand_in.Trainer):
    """It skips `__init__`, as python-crfsuite allows."""

    def __init__(self):
        self.verbose, self.events = True, []

    def __getattribute__(self, name):
        if name.startswith("on_"):
            return lambda *arguments: self.events.append((name, *arguments))
        return super().__getattribute__(name)


@pytest.mark.parametrize("algorithm", ["lbfgs", "l2sgd", "ap", "pa", "arow"])
def test_the_log_has_what_python_crfsuite_parses_from_it(algorithm):
    parser = pytest.importorskip("pycrfsuite._logparser").TrainLogParser()
    trainer = Recorder()
    trainer.select(algorithm)
    trainer.set("max_iterations", 3)
    for index, (xseq, yseq) in enumerate(DATA[:60]):
        trainer.append(xseq, yseq, index % 4)
    trainer.train("m", holdout=1)
    names = [
        "start",
        "featgen_progress",
        "featgen_end",
        "prepared",
        *["iteration"] * 3,
        "optimization_end",
        "end",
    ]
    assert [event[0] for event in trainer.events] == [f"on_{name}" for name in names]
    assert "".join(event[1] for event in trainer.events) == "".join(trainer.logparser.log)
    for line in trainer.logparser.log:
        parser.feed(line)
    assert parser.featgen_num_features == trainer.logparser.featgen_num_features
    for record, parsed in zip(trainer.logparser.iterations, parser.iterations, strict=True):
        scores, parsed_scores = record.pop("scores"), parsed.pop("scores")
        assert record == pytest.approx(parsed, abs=1e-3)
        assert [*scores.values()] == [pytest.approx(score, abs=1e-4) for score in parsed_scores.values()]
    # The held-out group is scored under the last weights, and stops nothing.
    held_out = zip(*DATA[1:60:4], strict=True)
    assert trainer.logparser.last_iteration["item_accuracy_float"] == pytest.approx(
        load("m").score(*held_out)
    )


def test_an_exception_in_a_callback_stops_the_training():
    class Impatient(stand_in.BaseTrainer):
        def message(self, message):
            if "Iteration #2" in message:
                raise KeyError

    trainer = Impatient("ap", {"max_iterations": 10**9})
    trainer.append(*DATA[0])
    with pytest.raises(KeyError):
        trainer.train("m")
    assert not Path("m").exists()


@pytest.mark.parametrize("algorithm", ["lbfgs", "l2sgd", "ap", "pa", "arow"])
def test_one_label_and_no_data(algorithm):
    trainer = stand_in.Trainer(algorithm, verbose=False)
    trainer.append([["a"], ["b"]], ["O", "O"])
    trainer.train("m")
    assert load("m").predict([[["c"]]]) == [["O"]]
    trainer.clear()
    with pytest.warns(CorpuscleWarning, match="no sequences"):
        trainer.train("m")
    assert Path("m").read_bytes() == b""


def test_sklearn_crfsuite_runs_on_it():
    pytest.importorskip("sklearn_crfsuite")
    script = """
import pickle, sys, corpuscle.compat.pycrfsuite
sys.modules["pycrfsuite"] = corpuscle.compat.pycrfsuite
from sklearn_crfsuite import CRF
X, y = [[{"w": "a"}, {"w": "b"}]] * 3, [["x", "y"]] * 3
crf = pickle.loads(pickle.dumps(CRF("pa", c=0.5, max_iterations=2, verbose=True).fit(X, y, X, y)))
assert (crf.score(X, y), "w:b" in crf.attributes_, crf.size_ > 0) == (1, True, True)
"""
    assert (
        "Iter 2 "
        in subprocess.run([sys.executable, "-c", script], check=True, capture_output=True, text=True).stdout
    )
