"""What all models share: files of every format version, pickling, mapping, and progress."""

import copy
import json
import multiprocessing
import os
import pickle
import subprocess
import sys
from multiprocessing.reduction import ForkingPickler
from pathlib import Path

import pytest

import corpuscle
import kinds
from corpuscle import ModelError, NgramModel, load
from corpuscle.registry import TASKS
from kinds import GOLDEN, NAMES, golden
from support import saved, train, write


def recorded(file):
    """The outputs that a JSON file in the golden folder records, by the name of the model's file."""
    return json.loads((GOLDEN / file).read_text("utf-8"))


@pytest.mark.parametrize("name", sorted(recorded("expected.json")))
def test_files_of_every_format_version_open_whole(name):
    expected = recorded("expected.json")[name]
    model = load(GOLDEN / name)
    assert model.info().items() >= expected["info"].items()
    assert {text: model.score(text) for text in expected["scores"]} == expected["scores"]
    assert saved(model, "m.arpa").decode().splitlines() == expected["arpa"]


@pytest.mark.parametrize("name", sorted(recorded("classifiers.json")))
def test_classifiers_of_every_format_version_open_whole(name):
    expected = recorded("classifiers.json")[name]
    model = load(GOLDEN / name)
    assert model.info().items() >= expected["info"].items()
    classifier = model.classifiers_["then/than"] if model.kind == "confusables" else model
    assert (
        json.loads(json.dumps(list(classifier.explain(expected["input"], top=None)))) == expected["explained"]
    )
    if model.kind == "confusables":
        assert model.correct("Better then that", confidence=0.5) == "Better than that"


@pytest.mark.parametrize("name", sorted(recorded("calls.json")))
def test_other_kinds_of_every_format_version_open_whole(name):
    expected = recorded("calls.json")[name]
    model = golden(Path(name).stem)
    assert model.info().items() >= expected["info"].items()
    for method, arguments, result in expected["calls"]:
        assert json.loads(json.dumps(getattr(model, method)(*arguments), default=str)) == result


def test_every_kind_has_a_golden_file_and_every_file_its_output():
    stored_kinds = {golden(name)._model.kind() for name in NAMES}
    assert stored_kinds == {kind for task in TASKS.values() for kind in task.kinds}
    with_outputs = [name for path in GOLDEN.glob("*.json") for name in recorded(path.name)]
    assert sorted(Path(name).stem for name in with_outputs) == NAMES


@pytest.mark.parametrize("name", ["m.model", "m.model.gz"])
def test_a_loaded_model_has_its_options_and_saves_the_same_bytes(name):
    model = train(["A b", "b c"], order=2, smoothing="katz", min_count=[1, 2], lowercase=True)
    original = saved(model, name)
    assert load(name).get_params() == model.get_params()
    assert saved(load(name), name) == original


def test_repr():
    model = train(["a"], order=2, lowercase=True)
    assert repr(model) == "<NgramModel(order=2, lowercase=True) with 8 parameters>"
    assert repr(NgramModel()) == "NgramModel()"


@pytest.mark.parametrize("name", NAMES)
def test_a_pickle_outlives_the_file(name):
    original = (GOLDEN / f"{name}.model").read_bytes()
    model = kinds.load(write("m", original))
    pickled = pickle.dumps(model)
    expected = saved(model)
    Path("m").unlink()
    assert saved(pickle.loads(pickled)) == expected


def test_a_pickle_is_not_misled_by_another_model_in_the_file(model):
    model.save("m")
    pickled = pickle.dumps(load("m"))
    train(["other"]).save("m")
    assert pickle.loads(pickled).score("w1") == copy.deepcopy(model).score("w1") == model.score("w1")


def test_workers_get_only_the_path(model, model_file):
    mapped = load(model_file)
    assert len(ForkingPickler.dumps(mapped)) < 1000 < len(ForkingPickler.dumps(model))
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        assert pool.map(mapped.score, ["w1 w2"]) == pool.map(model.score, ["w1 w2"]) == [model.score("w1 w2")]


COPY_OVER = """
import sys
import corpuscle, kinds
from pathlib import Path

for name in kinds.NAMES:
    original = (kinds.GOLDEN / f"{name}.model").read_bytes()
    Path("m").unlink(missing_ok=True)
    Path("m").write_bytes(original)
    expected = kinds.USES[name](kinds.golden(name))
    model = kinds.load("m")
    calls = [call for group in (kinds.common_calls, kinds.calls_of(name)) for call in group(model)]
    Path("m").write_bytes(Path(sys.argv[1]).read_bytes())
    for call, answer in zip(calls, expected, strict=True):
        try:
            assert kinds.plain(call()) == answer, name
        except corpuscle.ModelError:
            pass
"""


@pytest.mark.skipif(sys.platform == "win32", reason="Windows does not let a mapped file be overwritten")
@pytest.mark.parametrize("is_empty", [False, True])
def test_copying_over_a_loaded_model_gives_the_old_answers_or_an_error(model_file, is_empty):
    other = write("empty", "") if is_empty else model_file
    environment = {**os.environ, "PYTHONPATH": str(GOLDEN.parent)}
    subprocess.run([sys.executable, "-Wignore", "-c", COPY_OVER, other], check=True, env=environment)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_datasets_map(model_file, lines):
    datasets = pytest.importorskip("datasets")

    def scored(model):
        return datasets.Dataset.from_dict({"text": lines}).map(
            lambda batch: {"score": model.score_batch(batch["text"])}, batched=True, num_proc=2
        )

    model = load(model_file)
    expected = model.score_batch(lines).tolist()
    assert list(scored(model)["score"]) == expected
    # The cache of `datasets` recognises a model that is loaded again.
    assert datasets.fingerprint.Hasher.hash(load(model_file)) == datasets.fingerprint.Hasher.hash(model)


def test_damage_is_named(model_file):
    data = model_file.read_bytes()
    cases = {"cut short": data[:-1], "checksum": data[:-99] + b"?" + data[-98:], "follow": data + b"?"}
    for message, content in cases.items():
        with pytest.raises(ModelError, match=f"^bad: .*{message}"):
            load(write("bad", content))


def test_progress_is_reported_and_can_stop_the_work(lines):
    def stop(stage, done, total):
        raise RuntimeError(stage, done, total)

    size = write("text", lines).stat().st_size
    with corpuscle.on_progress(stop), pytest.raises(RuntimeError) as stopped:
        NgramModel().fit(Path("text"))
    assert stopped.value.args == ("reading", size, size)


def test_importing_leaves_heavy_packages_alone():
    code = "import sys, corpuscle.lm.commands; print([*sys.modules.keys() & {'numpy', 'rich', 'xopen'}])"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_every_public_name_can_be_reached():
    code = "import corpuscle; from corpuscle import *; print(corpuscle.compat.kenlm.Model.__name__)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "Model"
