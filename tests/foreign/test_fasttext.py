import gzip
import json
import pickle
import struct
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from corpuscle import InputError, ModelError, load
from corpuscle.compat import fasttext as stand_in
from fasttext_files import LOSSES, WORDS, Model
from support import prose, topics, write

tokens = st.sampled_from([*WORDS, "__label__l0", "__label__new", "<", ">"]) | st.text("abé日😀", max_size=20)
spaces = st.sampled_from([" ", " ", "  ", "\t", "\r", "\v", "\f", "\0", "\u00a0"])
texts = st.lists(st.tuples(tokens, spaces).map("".join), max_size=12).map("".join)
storages = st.just({}) | st.fixed_dictionaries(
    {
        "part_length": st.integers(1, 4),
        "has_norms": st.booleans(),
        "quantised_output": st.booleans(),
        "kept": st.none() | st.integers(0, 60),
    }
)
models = storages.flatmap(
    lambda storage: st.builds(
        Model,
        loss=st.sampled_from(list(LOSSES)),
        dimension=st.sampled_from([1, 2, 5, 16, 20, 33]),
        word_ngrams=st.integers(1, 3),
        min_chars=st.integers(0, 3),
        max_chars=st.integers(0, 6),
        buckets=st.sampled_from([64, 97, 1000]),
        label_count=st.sampled_from([1, 2, 5, 40]),
        seed=st.integers(0, 99),
        words=st.sampled_from([WORDS, WORDS[1:]]),
        prefix=st.sampled_from(["__label__", "#"]),
        **{name: st.just(value) for name, value in storage.items()},
    )
)
SUBWORDS = Model("hs", dimension=16, word_ngrams=2, min_chars=2, max_chars=4, buckets=5000, label_count=9)


def opened(model, name="m.bin"):
    Path(name).unlink(missing_ok=True)
    return load(write(name, model.data))


@given(models, st.lists(texts, min_size=1, max_size=5))
def test_the_twin_agrees(model, lines):
    classifier = opened(model)
    probabilities = classifier.predict_proba(lines)
    assert probabilities == pytest.approx(np.array([model.probabilities(line) for line in lines]), abs=1e-4)
    assert classifier.classes_.tolist() == [label.removeprefix("__label__") for label in model.labels]
    best = [classifier.classes_.tolist().index(label) for label in classifier.predict(lines)]
    assert probabilities[range(len(lines)), best].tolist() == probabilities.max(1).tolist()
    assert classifier.evaluate(lines, classifier.predict(lines)).accuracy == 100
    assert classifier.score(lines, [model.labels[label_id] for label_id in best]) == 1


@given(
    models, st.lists(texts, min_size=1, max_size=4), st.sampled_from([1, 3, -1]), st.sampled_from([0, 0.21])
)
def test_the_real_module_agrees(model, lines, k, threshold):
    real = pytest.importorskip("fasttext")
    opened(model)
    ours, theirs = (module.load_model("m.bin") for module in (stand_in, real))
    for text in (lines[0], lines):
        answers = [side.predict(text, k, threshold) for side in (ours, theirs)]
        assert [*map(type, answers[0])] == [*map(type, answers[1])]
        rows = [zip(*answer, strict=True) if text is lines else [answer] for answer in answers]
        for (labels, shares), (real_labels, real_shares) in zip(*rows, strict=True):
            assert (type(labels), shares.dtype) == (type(real_labels), real_shares.dtype)
            assert shares == pytest.approx(np.minimum(real_shares, 1), abs=1e-5)
            assert all(shares <= 1)
            if k == 1 and model.rows(lines[0]) and text is not lines:
                assert labels == real_labels
    pairs, real_pairs = (side.f.predict(lines[0] + "\n", k, threshold, "strict") for side in (ours, theirs))
    assert [share for share, _ in pairs] == pytest.approx([share for share, _ in real_pairs], abs=2e-3)
    assert ours.get_sentence_vector(lines[0]) == pytest.approx(theirs.get_sentence_vector(lines[0]), abs=1e-5)
    for word in ("café", "new", "</s>"):
        assert ours[word] == pytest.approx(theirs[word], abs=1e-5)
        assert (ours.get_word_id(word), word in ours) == (theirs.get_word_id(word), word in theirs)
    assert (ours.words, ours.labels, ours.get_dimension(), ours.is_quantized()) == (
        (theirs.words, theirs.labels, theirs.get_dimension(), theirs.is_quantized())
    )


@pytest.mark.parametrize("loss", LOSSES)
def test_files_that_fasttext_trained(loss):
    real = pytest.importorskip("fasttext")
    lines, labels = topics(400)
    rows = str(write("rows", [f"__label__{label} {line}" for line, label in zip(lines, labels, strict=True)]))
    # On one thread, fastText leaves most of its first weights unset.
    options = {"dim": 10, "wordNgrams": 2, "minn": 2, "maxn": 3, "bucket": 900, "thread": 12, "verbose": 0}
    theirs = real.train_supervised(rows, loss=loss, lr=0.5, **options)
    for name in ("m.bin", "m.ftz"):
        if name == "m.ftz":
            theirs.quantize(cutoff=400, qnorm=True, dsub=3, verbose=0)
        theirs.save_model(name)
        ours = stand_in.load_model(name)
        shares, real_shares = (np.array(side.predict(lines[:50], 2)[1]) for side in (ours, theirs))
        assert np.median(abs(shares - real_shares)) < 1e-5
        assert ours.test(rows, 2) == pytest.approx(theirs.test(rows, 2), abs=0.01)


def test_neither_the_cache_nor_the_threads_change_a_bit():
    # There are more words than the cache has slots.
    lines = [" ".join(f"w{word}" for word in range(start, start + 300)) for start in range(0, 60_000, 200)]
    classifier = opened(SUBWORDS)
    first = classifier.predict_proba(lines)
    assert first[7] == pytest.approx(SUBWORDS.probabilities(lines[7]), abs=1e-5)
    assert classifier.predict_proba(lines[::-1]).tolist() == first[::-1].tolist()
    assert load("m.bin", threads=1).predict_proba(lines[100:]).tolist() == first[100:].tolist()
    model = stand_in.load_model("m.bin")
    with ThreadPoolExecutor(4) as pool:
        assert [labels[0] for labels, _ in pool.map(model.predict, lines)] == [
            f"__label__{label}" for label in classifier.predict(lines)
        ]


def test_a_large_quantised_matrix_is_read_row_by_row():
    model = Model(dimension=64, max_chars=3, min_chars=3, buckets=40_000, part_length=2, has_norms=True)
    lines = prose(5)
    assert opened(model).predict_proba(lines) == pytest.approx(
        np.array([*map(model.probabilities, lines)]), abs=1e-5
    )


def test_line_breaks_and_very_long_words():
    classifier = opened(SUBWORDS)
    assert classifier.predict_proba(["a\nb c\n"]).tolist() == classifier.predict_proba(["a b c"]).tolist()
    text = "é" * 5000
    assert classifier.predict_proba([text])[0] == pytest.approx(SUBWORDS.probabilities(text), abs=1e-3)
    with pytest.raises(ValueError, match="one line at a time"):
        stand_in.load_model("m.bin").predict("a\nb")


@pytest.mark.parametrize("loss", ["softmax", "hs"])
def test_reasons_add_up_to_the_lead(loss):
    classifier = opened(Model(loss, word_ngrams=2, min_chars=2, max_chars=3, label_count=2))
    [explanation] = classifier.explain(["the café is open the"], None)
    assert {"the", "café", "the café", "</s>"} <= dict(explanation.reasons).keys()
    odds = explanation.probability / (1 - explanation.probability)
    assert sum(score for _, score in explanation.reasons) == pytest.approx(np.log(odds), abs=1e-4)


def test_version_11_has_no_subwords():
    data = Model(min_chars=2, max_chars=4).data
    old = load(write("old", data[:4] + struct.pack("<i", 11) + data[8:]))
    assert old.predict_proba(["the new café"])[0] == pytest.approx(
        Model().probabilities("the new café"), abs=1e-5
    )


def test_commands(cli):
    classifier = opened(SUBWORDS)
    write("m.gz", gzip.compress(SUBWORDS.data))
    best = classifier.predict(["the café", "x"]).tolist()
    assert cli("classify", "run", "m.gz", stdin="the café\n\nx\n").stdout.split("\n") == [
        best[0],
        "",
        best[1],
        "",
    ]
    cells = cli("classify", "run", "m.bin", "--top", 99, stdin="x\n").stdout.split()
    assert (cells[0], len(cells), sum(map(float, cells[1::2]))) == (best[1], 18, pytest.approx(1, abs=1e-4))
    gold = f"__label__{best[0]} the café\n__label__{best[1]} x\n"
    assert json.loads(cli("classify", "eval", "m.bin", "--json", stdin=gold).stdout)["accuracy"] == 100
    assert "the café" in cli("classify", "explain", "m.bin", "-", stdin="the café\n").stdout
    assert "name a file" in cli("classify", "explain", "m.bin", status=2).stderr
    facts = json.loads(cli("info", "m.bin", "--json").stdout)
    assert (
        facts.items()
        >= {"kind": "classifier", "loss": "hs", "classes": 9, "bytes": len(SUBWORDS.data)}.items()
    )
    assert "of kind classifier" in cli("lm", "run", "m.bin", status=1).stderr
    assert "a fastText model; check the order" in cli("classify", "run", "m.bin", "m.bin", status=1).stderr
    assert "is a model" in cli("classify", "run", "m.gz", "-o", "m.bin", stdin="x\n", status=2).stderr


def test_saving_and_pickling():
    classifier = opened(SUBWORDS)
    classifier.save("saved.model")
    pickles = [pickle.dumps(model) for model in (classifier, stand_in.load_model("m.bin"))]
    Path("m.bin").unlink()
    pickle.loads(pickles[1]).save_model("again.bin")
    assert Path("again.bin").read_bytes() == SUBWORDS.data
    for copy in (load("saved.model"), pickle.loads(pickles[0])):
        assert copy.predict_proba(["the café"]).tolist() == classifier.predict_proba(["the café"]).tolist()


def test_libraries_find_the_stand_in_under_fasttexts_names():
    opened(SUBWORDS)
    script = """
import sys, corpuscle.compat.fasttext
sys.modules["fasttext"] = corpuscle.compat.fasttext
import fasttext
fasttext.FastText.eprint = lambda text: None
from fasttext.FastText import _FastText
assert _FastText("m.bin").predict("x")[0] == fasttext.load_model("m.bin").predict("x")[0]
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_refusals():
    classifier = opened(SUBWORDS)
    for instances in ([[1, 2]], [{"a": 1}]):
        with pytest.raises(InputError):
            classifier.predict(instances)
    with pytest.raises(ValueError, match="k needs"):
        stand_in.load_model("m.bin").predict("x", k=0)
    with pytest.raises(ValueError, match="missing"):
        stand_in.load_model("missing")
    with pytest.raises(ModelError, match="not a number"):
        load(write("nan", Model().data[:-4] + struct.pack("<f", np.nan))).predict(["x"])


def test_a_model_that_judges_labels_alone_gives_all_that_pass_a_threshold():
    model = opened(Model("ova"))
    lines = ["the a", "open café", "x"]
    expected = [set(model.classes_[row >= 0.4].tolist()) for row in model.predict_proba(lines)]
    assert max(map(len, expected)) > 1
    assert list(map(set, model.predict(lines, threshold=0.4))) == expected
    assert model.evaluate(lines, expected, threshold=0.4).micro_f1 == 100
