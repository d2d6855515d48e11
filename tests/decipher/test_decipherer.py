import contextlib
import json
import pickle
import random
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from corpuscle import CorpuscleWarning, Decipherer, InputError, OptionError, load, on_progress
from corpuscle.cli import run
from support import saved, write


def language(seed, words):
    """Draws sentences of a random bigram model, in which a word has few successors."""
    rng = random.Random(seed)
    weights = [1 / (rank + 3) for rank in range(len(words))]
    successors = {word: rng.choices(words, weights, k=4) for word in words}

    def sentence():
        drawn = rng.choices(words, weights)
        while len(drawn) < 3 or rng.random() > 0.15:
            drawn += rng.choices(successors[drawn[-1]], [8, 4, 2, 1])
        return drawn

    return lambda count: [sentence() for _ in range(count)]


def cipher(seed, size=80, count=1500):
    """A text in cipher, the same in clear, another text, and the key."""
    words = [f"e{number}" for number in range(size)]
    draw = language(seed, words)
    codes = random.Random(seed).sample(range(size), size)
    encrypted = {word: f"f{code}" for word, code in zip(words, codes, strict=True)}
    clear, other = draw(count), draw(count)
    secret = [[encrypted[word] for word in sentence] for sentence in clear]
    key = {code: word for word, code in encrypted.items()}
    return *(list(map(" ".join, text)) for text in (secret, clear, other)), key


SECRET, CLEAR, OTHER, KEY = cipher(0)
QUICK = {"rounds": 3, "candidates": 10, "iterations": 4}


def accuracy(outputs, truth):
    pairs = [
        pair
        for lines in zip(outputs, truth, strict=True)
        for pair in zip(*map(str.split, lines), strict=False)
    ]
    return sum(a == b for a, b in pairs) / sum(len(line.split()) for line in truth)


@pytest.fixture(scope="module")
def decipherer():
    return Decipherer(**QUICK).fit(SECRET, OTHER)


@settings(max_examples=5)
@given(st.integers(0, 1000))
def test_a_random_word_for_word_cipher_is_recovered(seed):
    secret, clear, other, _ = cipher(seed)
    model = Decipherer(edits=False, candidates=10, iterations=8).fit(secret, other)
    assert accuracy(model.translate_batch(secret[:300]), clear[:300]) > 0.95


def test_a_short_substitution_cipher_is_solved():
    draw = language(1, list("abcdefghijklmnopqrst "))
    clear, other = (["".join(letters).strip() for letters in draw(count)] for count in (60, 2000))
    secret = [line.translate(str.maketrans("abcdefghijklmnopqrst", "TSRQPONMLKJIHGFEDCBA")) for line in clear]
    model = Decipherer(tokenize="chars").fit(secret, other)
    assert sum(map(str.__eq__, model.translate_batch(secret), clear)) >= 54
    assert {entry.probability for entry in model.lexicon()} == {1}
    assert model.log_likelihoods_ == sorted(model.log_likelihoods_)
    wrong = Decipherer(tokenize="chars", restarts=1).fit(secret, other, dictionary=["T\t ", " \tb"])
    assert wrong.translate("T T") == " b "
    with pytest.warns(CorpuscleWarning, match='needs tokenize="chars"'):
        Decipherer(rounds=1).fit(secret, other)


@pytest.mark.parametrize("form", ["{} {}", "{}\t{}\t0.5", '"{}"\t"{}"', "{},{}", "{}, {}", '"{}";"{}"'])
def test_a_dictionary_may_be_saved_in_many_forms(decipherer, form):
    lines = ["", *(form.format(*pair) for pair in KEY.items())]
    assert decipherer.evaluate_lexicon(write("key", lines)) == decipherer.evaluate_lexicon(KEY)


def test_words_are_dropped_added_and_swapped():
    def garble(line):
        words = [word for word in line.split() if word != "e0"]
        for position in [position for position, word in enumerate(words[:-1]) if word == "e2"][::2]:
            words[position : position + 2] = words[position + 1], words[position]
        return " ".join(["uh", *map(str.upper, words)])

    secret, known = list(map(garble, CLEAR)), {word.upper(): word for word in KEY.values()}
    with_edits, without = (
        Decipherer(**QUICK, edits=edits).fit(secret, OTHER, dictionary=known) for edits in (True, False)
    )
    assert (
        with_edits.evaluate(secret[:300], CLEAR[:300]).bleu
        > without.evaluate(secret[:300], CLEAR[:300]).bleu + 15
    )
    assert next(entry.target for entry in with_edits.lexicon() if entry.source == "uh") == ""


def test_it_repeats_resumes_and_travels(decipherer):
    whole = saved(decipherer)
    assert load("saved.model").get_params() == decipherer.get_params()
    assert pickle.loads(pickle.dumps(decipherer)).lexicon() == decipherer.lexicon()
    assert load("saved.model").translate_batch(SECRET[:50]) == decipherer.translate_batch(SECRET[:50])
    saved(Decipherer(**{**QUICK, "rounds": 1}, threads=1).fit(SECRET, OTHER))
    rounds = Decipherer(**QUICK, threads=3).fit_rounds(SECRET, OTHER, resume=load("saved.model"))
    assert [saved(model, "later") == whole for model in rounds] == [False, True]
    assert saved(Decipherer(**QUICK).fit(SECRET, OTHER, resume=decipherer)) == whole
    assert Decipherer(**QUICK, beam=6).fit(SECRET, OTHER, resume=decipherer).lexicon() == decipherer.lexicon()


def test_the_lexicon_and_its_precision(decipherer):
    best = {entry.source: entry.target for entry in decipherer.lexicon(1)}
    assert decipherer.evaluate_lexicon(best, words=20) == (100, 100, 20)
    first, five, words = decipherer.evaluate_lexicon(
        [f"{word}\t{target}\t0.5" for word, target in KEY.items()]
    )
    assert first == pytest.approx(
        100 * sum(KEY[word] == target for word, target in best.items()) / words, abs=2
    )
    assert 60 < first <= five
    commonest = decipherer.lexicon(99)[0].source
    entries = [entry for entry in decipherer.lexicon(99) if entry.source == commonest]
    assert sum(entry.probability for entry in entries) == pytest.approx(1, abs=1e-4)
    assert sum(entry.expected_count for entry in entries) == pytest.approx(
        " ".join(SECRET).split().count(commonest), rel=0.05
    )


def test_seeds_serve_where_the_texts_are_silent():
    source, target = ["a b", "b a", "paris roma"] * 2, ["x y", "y x", "roma paris"] * 2
    with pytest.warns(CorpuscleWarning, match="left out 1 pair"):
        model = Decipherer(seed_identical=True, edits=False).fit(
            source, target, dictionary=["a y", "b\tx", "", "new\tnouveau", "c\t", "two words\tz"]
        )
    with pytest.warns(CorpuscleWarning, match="source word comes first"):
        Decipherer().fit(source, target, dictionary={"y": "a"})
    assert model.translate("a b\nparis roma\n\nnew other") == "y x\nparis roma\n\nnouveau other"


def test_every_line_gets_an_answer(decipherer):
    translations = decipherer.translate_batch(["", "Zürich", "<s> </s>", " ".join(SECRET[:100])])
    assert translations[0] == translations[2] == ""
    assert "Zürich" in translations[1]
    assert len(translations[3].split()) == pytest.approx(len(" ".join(CLEAR[:100]).split()), rel=0.15)


@pytest.mark.filterwarnings("ignore:.*too rare to match")
@pytest.mark.parametrize(
    "options", [{}, {"candidates": 1}, {"vocab_size": 1}, {"order": 1}, {"beam": 1}], ids=str
)
def test_the_smallest_texts_serve(options):
    for texts in (["a"], ["x"]), (["a b a", "b"], ["x y z z y x"]):
        model = Decipherer(**options).fit(*texts)
        assert -50 < model.log_likelihoods_[-1] <= 0
        assert "q" in model.translate("a q")


def test_ordinary_text_goes_in_and_comes_out():
    model = Decipherer(tokenize="words", edits=False).fit(
        ["Le chat dort !", "Il voit le chat !"] * 3,
        ["The cat sleeps!", "He sees the cat!"] * 3,
        dictionary={"le": "the", "chat": "cat", "dort": "sleeps", "!": "!"},
    )
    assert model.translate("Le chat dort !") == "The cat sleeps!"


def test_it_can_be_stopped():
    def listen(stage, done, total):
        if stage == "matching words":
            raise TimeoutError

    with on_progress(listen), pytest.raises(TimeoutError):
        Decipherer(iterations=100_000).fit(SECRET, OTHER)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda _: Decipherer().fit([""], ["x"]), InputError, "source text has no words"),
        (lambda _: Decipherer(rounds=0).fit(["a"], ["x"]), OptionError, "rounds must be from 1"),
        (lambda _: Decipherer(edits="no").fit(["a"], ["x"]), OptionError, "True or False"),
        (lambda _: Decipherer().fit(["a"], ["x"], dictionary=["a x", "a,x"]), InputError, "line 2: 'a,x'"),
        (lambda _: Decipherer().fit(["a"], ["x"], dictionary={"a": ["x"]}), InputError, "to one word"),
        (lambda _: Decipherer().fit(["a"], ["x"], dictionary=[""]), InputError, "has no words"),
        (lambda model: Decipherer().fit(SECRET, OTHER, resume=model), OptionError, "with candidates=10"),
        (lambda model: Decipherer(**QUICK).fit(SECRET, CLEAR, resume=model), InputError, "other texts"),
        (
            lambda model: Decipherer(**{**QUICK, "rounds": 2}).fit(SECRET, OTHER, resume=model),
            OptionError,
            "3 rounds",
        ),
        (lambda _: Decipherer().fit(["a"], ["x"], resume="m"), OptionError, "fitted Decipherer"),
        (lambda model: model.evaluate_lexicon({"e1": "f1"}), InputError, "source word comes first"),
        (
            lambda _: Decipherer(candidates=9000).fit(*[list(map(str, range(6000))) * 2] * 2),
            OptionError,
            "lower cand",
        ),
        (lambda model: model.evaluate(["a"], ["b", "c"]), InputError, "reference 1 has 2"),
    ],
)
def test_bad_input_is_named(decipherer, call, error, message):
    with pytest.raises(error, match=message):
        call(decipherer)


def test_the_command_line(cli, decipherer):
    write("s", SECRET)
    write("t", OTHER)
    write("clear", CLEAR)
    write("key", list(map("\t".join, KEY.items())))
    train = ("decipher", "train", "s", "t", "-o", "m", "--candidates", 10, "--iterations", 4, "--rounds")
    assert "round 2: log-likelihood" in cli(*train, 2).stderr
    assert "round 2" not in cli(*train, 3, "--resume").stderr
    assert Path("m").read_bytes() == saved(decipherer)
    assert (
        cli("decipher", "run", "m", stdin=f"{SECRET[0]}\n\n").stdout
        == f"{decipherer.translate(SECRET[0])}\n\n"
    )
    scores = json.loads(cli("decipher", "eval", "m", "s", "clear", "--dictionary", "key", "--json").stdout)
    assert scores["bleu"] > 70
    assert scores["precision_at_5"] == decipherer.evaluate_lexicon(KEY).precision_at_5
    cli("decipher", "lexicon", "m", "--top", 1, "-o", "lexicon")
    assert decipherer.evaluate_lexicon(Path("lexicon")).precision_at_1 == 100
    assert "or a --dictionary" in cli("decipher", "eval", "m", "s", status=2).stderr
    assert "destroy" in cli("decipher", "train", "s", "t", "-o", "s", status=2).stderr


def test_an_interrupted_run_leaves_the_finished_model(decipherer, monkeypatch):
    finished, fit_rounds = saved(decipherer, "m"), Decipherer.fit_rounds

    def one_round(*arguments, **options):
        yield next(fit_rounds(*arguments, **options))
        raise KeyboardInterrupt

    write("s", SECRET), write("t", OTHER)
    arguments = ["decipher", "train", "s", "t", "-o", "m", *(f"--{name}={n}" for name, n in QUICK.items())]
    with monkeypatch.context() as patch:
        patch.setattr(Decipherer, "fit_rounds", one_round)
        with contextlib.suppress(KeyboardInterrupt):
            assert run(arguments) == 130
        with pytest.raises(KeyboardInterrupt):
            decipherer.fit(SECRET, OTHER)
    assert Path("m").read_bytes() == saved(decipherer) == finished
    assert len(load("m.rounds").log_likelihoods_) == 1
    assert run([*arguments, "--resume"]) == 0
    assert (Path("m").read_bytes(), Path("m.rounds").exists()) == (finished, False)
