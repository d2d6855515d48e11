"""An output is no more readable than the inputs that it was made from."""

import os
import pickle
import stat
from pathlib import Path

import pytest

import corpuscle
import kinds
from corpuscle import cli
from support import (
    CHOICES,
    PAIRS,
    as_lines,
    bilingual,
    chunked,
    columns,
    conllu,
    dictations,
    posts,
    prose,
    quietly,
    segmented,
    topics,
    treebank,
    write,
)

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs the modes of POSIX")

#: For each class of model, the content of the files that it is trained on.
TRAINING = {
    "NgramModel": [prose(50)],
    "ClassModel": [prose(50)],
    "MaxentModel": [prose(50, words=20)],
    "WordClusters": [prose(50)],
    "Converter": [PAIRS],
    "MaxentClassifier": [[f"{label}\t{text}" for text, label in zip(*topics(40), strict=True)]],
    "CRF": [columns(chunked(20))],
    "Segmenter": [segmented(20)],
    "Parser": [conllu(treebank(20))],
    "Aligner": bilingual(20)[:2],
    "Translator": bilingual(40)[:2],
    "Decipherer": bilingual(20)[:2],
    "Editor": [as_lines(side) for side in dictations(10)],
    "Trends": [[f"{day}\t{text}" for day, text in posts(3)]],
}


@pytest.fixture(autouse=True)
def _default_umask():
    earlier = os.umask(0o022)
    yield
    os.umask(earlier)


def mode(path):
    return stat.S_IMODE(Path(path).stat().st_mode)


def with_mode(name, content, bits):
    path = write(name, content)
    path.chmod(bits)
    return path


@pytest.mark.parametrize("name", TRAINING)
def test_a_model_of_private_text_is_private(name):
    *others, last = TRAINING[name]
    files = [
        *(write(f"public{number}", text) for number, text in enumerate(others)),
        with_mode("private", last, 0o600),
    ]
    with quietly():
        model = getattr(corpuscle, name)().fit(*files)
    model.save("m")
    pickle.loads(pickle.dumps(model)).save("unpickled")
    assert (mode("m"), mode("unpickled")) == (0o600, 0o600)


@pytest.mark.parametrize("name", kinds.NAMES)
def test_a_copy_of_a_private_model_is_private(name):
    kinds.load(with_mode("m", (kinds.GOLDEN / f"{name}.model").read_bytes(), 0o600)).save("copy")
    assert mode("copy") == 0o600


def test_whatever_is_made_of_a_private_model_is_private(model_file):
    model = corpuscle.load(with_mode("m", model_file.read_bytes(), 0o600))
    model.export("exported.arpa")
    model.prune(threshold=1e-3).save("pruned")
    model.compile("compact").save("compiled.gz")
    corpuscle.MixtureModel([model, model], weights=[1, 1]).fit().save("mixed")
    assert set(map(mode, Path().iterdir())) == {0o600}


@pytest.mark.parametrize("bits", [0o600, 0o640, 0o644])
@pytest.mark.parametrize(
    "line",
    [
        "lm train text -o out",
        "lm train text -o out.gz",
        "lm run m text -o out",
        "lm filter m text --keep 0.5 -o out --rejected out.rest",
        "confusables train text -o out",
    ],
)
def test_a_command_gives_its_outputs_the_mode_of_its_inputs(model_file, line, bits):
    with_mode("m", model_file.read_bytes(), 0o644)
    with_mode("text", CHOICES, bits)
    with_mode("out", "", 0o644)
    assert cli.run(line.split()) == 0
    assert {mode(path) for path in Path().glob("out*") if path.stat().st_size} == {bits}


def test_a_private_output_stays_private(model):
    model.save(with_mode("m", "", 0o600))
    assert mode("m") == 0o600
