import copy
import json
import pickle
import subprocess
import sys
from pathlib import Path

import pytest

import corpuscle
from corpuscle import ModelError, NgramModel, load, loading
from kinds import GOLDEN, NAMES, golden
from support import saved, train, write


@pytest.mark.parametrize("name", sorted(json.loads((GOLDEN / "expected.json").read_text(encoding="utf-8"))))
def test_files_of_every_format_version_open_whole(name):
    expected, model = (
        json.loads((GOLDEN / "expected.json").read_text(encoding="utf-8"))[name],
        load(GOLDEN / name),
    )
    assert model.info().items() >= expected["info"].items()
    assert {text: model.score(text) for text in expected["scores"]} == expected["scores"]
    assert saved(model, "m.arpa").decode().splitlines() == expected["arpa"]


@pytest.mark.parametrize("name", sorted(json.loads((GOLDEN / "classifiers.json").read_text("utf-8"))))
def test_classifiers_of_every_format_version_open_whole(name):
    expected, model = json.loads((GOLDEN / "classifiers.json").read_text("utf-8"))[name], load(GOLDEN / name)
    assert model.info().items() >= expected["info"].items()
    classifier = model.classifiers_["then/than"] if model.kind == "confusables" else model
    assert (
        json.loads(json.dumps(list(classifier.explain(expected["input"], top=None)))) == expected["explained"]
    )
    if model.kind == "confusables":
        assert model.correct("Better then that", confidence=0.5) == "Better than that"


@pytest.mark.parametrize("name", sorted(json.loads((GOLDEN / "calls.json").read_text("utf-8"))))
def test_other_kinds_of_every_format_version_open_whole(name):
    expected, model = json.loads((GOLDEN / "calls.json").read_text("utf-8"))[name], golden(Path(name).stem)
    assert model.info().items() >= expected["info"].items()
    for method, arguments, result in expected["calls"]:
        assert json.loads(json.dumps(getattr(model, method)(*arguments), default=str)) == result


def test_every_kind_has_a_golden_file_and_every_file_its_output():
    assert {golden(name).kind for name in NAMES} == loading._CLASSES.keys()
    told = [name for path in GOLDEN.glob("*.json") for name in json.loads(path.read_text("utf-8"))]
    assert sorted(Path(name).stem for name in told) == NAMES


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


def test_a_mapped_model_pickles_as_its_path(model):
    model.save("m")
    mapped = load("m")
    small = pickle.dumps(mapped)
    assert len(small) < 1000
    assert pickle.loads(small).score("w1") == copy.deepcopy(model).score("w1") == model.score("w1")
    train(["other"]).save("m")
    assert pickle.loads(pickle.dumps(mapped)).score("w1") == mapped.score("w1") == model.score("w1")
    with pytest.raises(ModelError, match="another model"):
        pickle.loads(small)


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_datasets_map(model_file, lines):
    datasets = pytest.importorskip("datasets")

    def scored(model):
        return datasets.Dataset.from_dict({"text": lines}).map(
            lambda batch: {"score": model.score_batch(batch["text"])}, batched=True, num_proc=2
        )

    model = load(model_file)
    expected, first = model.score_batch(lines).tolist(), scored(model)
    assert list(first["score"]) == expected
    # Its cache knows a model again.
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
    code = "import sys, corpuscle.cli.lm; print([*sys.modules.keys() & {'numpy', 'rich', 'xopen'}])"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_every_public_name_can_be_reached():
    code = "import corpuscle; from corpuscle import *; print(corpuscle.compat.kenlm.Model.__name__)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "Model"
