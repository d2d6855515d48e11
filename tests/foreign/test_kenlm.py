"""The files come from KenLM's `build_binary`, and the twins are the `kenlm` module and the ARPA file."""

import json
import multiprocessing
import pickle
import random
import shutil
import subprocess
from collections import Counter
from multiprocessing.reduction import ForkingPickler
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from corpuscle import MixtureModel, ModelError, Rescorer, Translator, load
from corpuscle.compat import kenlm as stand_in
from support import arpa_table, corpora, prose, train, write

real = pytest.importorskip("kenlm")
pytestmark = pytest.mark.skipif(not shutil.which("build_binary"), reason="needs build_binary")

LAYOUTS = ["", "-p 1.1", "-v", "trie", "-v trie", "-q 8 -b 7 trie", "-a 2 trie", "-q 4 -a 255 trie"]
TRAIN = prose(1500)
TEST = [*prose(150, seed=1), *TRAIN[:150], "unknown zzz w1", ""]


def built(layout, arpa="m.arpa", name="m.bin"):
    Path(name).unlink(missing_ok=True)
    # `-s` allows a file without the markers, and `-S` keeps the memory for sorting small.
    options = layout.split() if isinstance(layout, str) else layout
    subprocess.run(["build_binary", "-s", "-S", "1M", *options, arpa, name], check=True, capture_output=True)
    return name


def write_arpa(table):
    orders = [[ngram for ngram in table if len(ngram) == size] for size in range(1, max(map(len, table)) + 1)]
    lines = ["\\data\\", *(f"ngram {size}={len(ngrams)}" for size, ngrams in enumerate(orders, 1))]
    for size, ngrams in enumerate(orders, 1):
        lines += ["", f"\\{size}-grams:"]
        for ngram in ngrams:
            prob, backoff = table[ngram]
            lines.append(f"{prob}\t{' '.join(ngram)}" + f"\t{backoff}" * (size < len(orders)))
    write("m.arpa", [*lines, "", "\\end\\"])


def assert_as_kenlm(path, lines):
    ours, theirs = stand_in.Model(path), real.Model(path)
    for line in lines:
        assert list(ours.full_scores(line)) == list(theirs.full_scores(line))
        assert ours.perplexity(line) == pytest.approx(theirs.perplexity(line), rel=1e-4)
    model = load(path)
    assert model.score_batch(lines) == pytest.approx([theirs.score(line) for line in lines], abs=1e-3)
    for line in lines[::5]:
        state, scores = model.start(), []
        for word in [*line.split(), "</s>"]:
            score, state = model.advance(state, word)
            scores.append(score)
        assert scores == [score for score, _, _ in theirs.full_scores(line)]


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("order", [2, 5])
def test_every_score_has_kenlms_bits(order, layout):
    train(TRAIN, order=order).export("m.arpa")
    assert_as_kenlm(built(layout), TEST)


@settings(max_examples=25)
@given(corpora, st.integers(2, 6), st.sampled_from(["-p 3", *LAYOUTS[3:]]))
def test_tiny_models(corpus, order, layout):
    write_arpa(arpa_table(train(corpus, order=order)))
    assert_as_kenlm(built(layout), [*corpus, "a z b", "c c c c c c c"])


def test_rest_costs():
    for order in (1, 2, 3):
        train(TRAIN, order=order).export(f"{order}.arpa")
    assert_as_kenlm(built(["-r", "1.arpa 2.arpa", "probing"], "3.arpa"), TEST)
    assert load("m.bin").info()["rest_costs"]


@pytest.mark.parametrize("layout", ["", "trie", "-q 6 -a 9 trie"])
@pytest.mark.parametrize("lacks", ["suffixes", "<unk>", "<s>", "</s>"])
def test_arpa_files_with_gaps(lacks, layout):
    table, rng = arpa_table(train(TRAIN, order=4)), random.Random(0)
    if lacks == "suffixes":
        for size in (3, 2):
            contexts = {ngram[:-1] for ngram in table}
            gone = [ngram for ngram in table if len(ngram) == size and ngram not in contexts]
            table = {ngram: table[ngram] for ngram in sorted(table.keys() - rng.sample(gone, len(gone) // 4))}
    write_arpa({ngram: scores for ngram, scores in table.items() if lacks not in ngram})
    path = built(layout)
    if lacks == "</s>":
        # KenLM calls the missing marker unknown.
        assert load(path).score_batch(TEST) == pytest.approx(
            list(map(real.Model(path).score, TEST)), abs=1e-3
        )
    else:
        assert_as_kenlm(path, TEST)
    if layout:
        assert load(path).compile().score_batch(TEST) == pytest.approx(load(path).score_batch(TEST), abs=1e-3)


@pytest.mark.parametrize("layout", ["-p 9", "trie", "-q 6 trie"])
@pytest.mark.parametrize("seed", range(4))
def test_models_that_lack_most_suffixes(seed, layout):
    """A trie then has contexts that it marks as dead ends."""
    rng, words = random.Random(seed), [*"abcdefgh", "</s>"]
    ngrams = [(word,) for word in ("<unk>", "<s>", *words)]
    for ngram in ngrams:
        if len(ngram) < 5 and ngram[-1] != "</s>":
            ngrams += [(*ngram, word) for word in rng.sample(words, 2)]
    write_arpa({ngram: (-rng.uniform(0.1, 3), -rng.random() * rng.randrange(2)) for ngram in ngrams})
    lines = [" ".join(rng.choice(ngrams[11:])).removeprefix("<s>").removesuffix("</s>") for _ in range(300)]
    assert_as_kenlm(built(layout), lines + [f"{line} {rng.choice(words[:-1])} a" for line in lines])


@pytest.mark.parametrize("layout", ["", "trie"])
def test_a_word_that_is_listed_twice_is_refused(layout):
    table = arpa_table(train(["a b", "b c"], order=2))
    write_arpa(table | {("twin",): (-2, 0)})
    write("m.arpa", Path("m.arpa").read_text().replace("twin", "a"))
    with pytest.raises(ModelError, match="lists a word twice"):
        load(built(layout))


@pytest.fixture
def original():
    model = train(TRAIN, order=3)
    model.export("m.arpa")
    return model


def test_a_trie_converts_to_the_model_that_it_was(original, command):
    command("lm", "export", built("-a 5 trie"), "-o", "back.arpa")
    expected = arpa_table(original)
    assert arpa_table(load("back.arpa")) == expected
    command("lm", "compile", "m.bin", "-o", "fast.model")
    command("lm", "prune", "m.bin", "--max-params", 9000, "-o", "small.model")
    facts = load("fast.model").info()
    assert (facts["layout"], facts["parameters"]) == ("fast", original.info()["parameters"])
    assert "structure" not in facts
    assert load("small.model").info()["parameters"] <= 9000


@pytest.mark.parametrize(("layout", "reason"), [("", "only the hashes of its n-grams"), ("-v trie", "-v")])
def test_what_cannot_be_converted_says_why(original, command, layout, reason):
    for verb in ("export", "compile"):
        assert reason in command("lm", verb, built(layout), "-o", "out", status=1)
    assert not Path("out").exists()


def test_a_file_without_words_scores_and_filters_but_lists_nothing(original):
    # DeepSpeech's scorers have more bytes after the model.
    model = load(write("scorer", Path(built("-v trie")).read_bytes() + b"TRIE" * 9))
    assert ("w1" in model, "zzz" in model, model.info()["has_words"]) == (True, False, False)
    assert list(model.filter([TRAIN[0], "qqqq zzzz"], keep=0.5)) == TRAIN[:1]
    for call in (
        model.next_words,
        model.sample,
        lambda: model.vocabulary_,
        MixtureModel([model] * 2, weights=[1, 1]).fit,
    ):
        with pytest.raises(ModelError, match="only their hashes"):
            call()


def test_words_that_are_not_utf8_are_not_converted():
    train(["café noir", "thé noir"], order=2).export("m.arpa")
    write("m.arpa", Path("m.arpa").read_text("utf-8").encode("latin-1"))
    model = load(built("trie"))
    assert model.score("noir") == pytest.approx(real.Model("m.bin").score("noir"))
    with pytest.raises(ModelError, match="not UTF-8"):
        model.export("out.arpa")


@pytest.mark.parametrize("layout", ["", "trie"])
def test_it_serves_wherever_its_arpa_file_does(original, layout):
    lists = {str(key): [(TEST[key + 1], -1), (TEST[key], -2)] for key in range(40)}
    references = {key: TEST[int(key)] for key in lists}
    other = train(prose(200, seed=2), order=2)

    def uses(model):
        mixture = MixtureModel([model, other]).fit(TEST)
        mixture.save("mixture.model")
        translator = Translator(model, tune="none", lexicons=()).fit(TRAIN[:50], TRAIN[:50])
        return (
            model.evaluate(TEST).perplexity,
            *model.filter_measures(TEST[:50]),
            *load("mixture.model").score_batch(TEST),
            *dict(model.next_words("w1", 5)).values(),
            *Rescorer(model).fit(lists, references).weights_.values(),
            *map(hash, translator.translate_batch(TRAIN[:5])),
        )

    assert uses(load(built(layout))) == pytest.approx(uses(load("m.arpa")), rel=1e-5)


def test_a_probing_file_is_sampled_by_its_probabilities():
    train(["a b", "a c", "a b", "b"], order=2).export("m.arpa")
    model = load(built(""))
    firsts = Counter((line.split() or ["</s>"])[0] for line in model.sample(4000))
    assert {word: count / 4000 for word, count in firsts.items()} == pytest.approx(
        dict(model.next_words()), abs=0.03
    )


def test_commands_and_processes(original, cli):
    path = built("-q 8 -b 7 -a 22 trie")
    facts = json.loads(cli("info", path, "--json").stdout)
    expected = {"kind": "ngram", "structure": "trie", "backoff_bits": 7, "ngrams": original.ngrams_}
    assert facts.items() >= expected.items()
    model = load(path)
    assert float(cli("lm", "run", path, stdin="w1 w2\n").stdout) == pytest.approx(
        model.score("w1 w2"), abs=1e-4
    )
    assert len(ForkingPickler.dumps(model)) < 1000
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        assert pool.map(model.score, TEST[:2]) == list(map(model.score, TEST[:2]))
    pickled = pickle.dumps(model)
    built("")
    assert pickle.loads(pickled).score_batch(TEST).tolist() == model.score_batch(TEST).tolist()


def test_copying_another_file_over_it_is_noticed(original):
    train(TRAIN, order=3, smoothing="witten-bell").export("other.arpa")
    model = load(built(""))
    shutil.copyfile(built("", "other.arpa", "other.bin"), "m.bin")
    with pytest.raises(ModelError, match="overwritten"):
        model.score("w1")
