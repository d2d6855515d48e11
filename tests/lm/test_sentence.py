import math
import pickle
import random
import re
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from itertools import groupby, pairwise, product
from pathlib import Path

import numpy as np
import pytest

import corpuscle
from corpuscle import CRF, CorpuscleWarning, InputError, ModelError, OptionError, SentenceModel, load
from corpuscle.lm.sentence import SAMPLERS
from support import chunked, prose, quietly, saved, split_labels, train


def talk(count, seed=0):
    """Short sentences over a and b that mostly end as they begin, which no bigram model can know."""
    rng = random.Random(seed)
    rows = [rng.choices("aab", k=rng.choice([1, 1, 1, 1, 1, 1, 3, 3, 4])) for _ in range(count)]
    return [" ".join([*row[:-1], row[0]] if rng.random() < 0.9 else row) for row in rows]


def framed(sentences):
    return [sentence[:1] == sentence[-1:] for sentence in sentences]


def balance(sentences):
    return [1000 + 50 * (sentence.count("b") - sentence.count("a")) for sentence in sentences]


TEXT = talk(3000)
ALL_SENTENCES = [" ".join(words) for size in range(16) for words in product("ab", repeat=size)]


def fit(base, text=TEXT, dev=None, **options):
    with quietly():
        return SentenceModel(base, **{"samples": 20_000, **options}).fit(text, dev=dev)


@pytest.fixture(scope="module")
def base():
    return train(TEXT, order=2)


@pytest.fixture(scope="module")
def tiny(base):
    return fit(base, functions=[framed, balance], samples=100_000, strength=1)


@pytest.fixture(scope="module")
def exact(tiny):
    return 10 ** tiny.score_batch(ALL_SENTENCES)


def test_z_agrees_with_enumeration(tiny, base, exact):
    assert (10 ** base.score_batch(ALL_SENTENCES)).sum() > 0.998
    error = tiny.info()["log10_z_error"]
    assert 0 < error < 0.004
    assert abs(math.log10(exact.sum())) < 4 * error
    result = tiny.evaluate(TEXT)
    moved = 10 ** (-(result.log_prob - error * result.sentences) / result.tokens)
    assert result.standard_error == pytest.approx(moved - result.perplexity, rel=0.01)
    assert base.evaluate(TEXT).standard_error is None


@pytest.mark.parametrize("sampler", [*SAMPLERS, None])
def test_each_sampler_agrees_with_enumeration(tiny, exact, sampler):
    if sampler is None:
        sentences, weights = tiny.sample(20_000, seed=1), [1 / 20_000] * 20_000
    else:
        sentences, weights = tiny.weighted_sample(
            30_000 if sampler == "gibbs" else 120_000, sampler=sampler, seed=1
        )
    sampled = Counter()
    for sentence, weight in zip(sentences, weights, strict=True):
        sampled[sentence] += weight
    assert (
        sum(
            abs(sampled[sentence] - share / exact.sum())
            for sentence, share in zip(ALL_SENTENCES, exact, strict=True)
        )
        < 0.07
    )


def test_word_samplers_move_between_lengths(base):
    model = fit(base, features=[], functions=[framed])
    for sampler in ("metropolis", "gibbs"):
        # So few sentences are those of one chain.
        chains = [model.weighted_sample(16, sampler=sampler, seed=seed)[0] for seed in range(20)]
        steps = {len(new.split()) - len(old.split()) for chain in chains for old, new in pairwise(chain)}
        assert steps >= {-1, 0, 1}


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_training_meets_its_constraints(base, sampler):
    options = {"features": ["length"], "functions": [framed, balance], "strength": 0.001, "threshold": 0}
    model = fit(base, sampler=sampler, samples=20_000 if sampler == "gibbs" else 60_000, **options)
    # Word by word, a chain hardly gets past the length 2, which the text never has.
    shares, slack = 10 ** model.score_batch(ALL_SENTENCES), 0.06 if sampler[0] == "i" else 0.15
    for feature in (
        framed,
        balance,
        *(lambda sentences, n=n: [len(sentence.split()) == n for sentence in sentences] for n in (1, 3, 4)),
    ):
        observed = np.array(feature(TEXT), float)
        assert shares @ feature(ALL_SENTENCES) / shares.sum() == pytest.approx(
            observed.mean(), abs=slack * observed.std()
        )
    row = next(row for row in model.explain() if row.feature == "framed")
    assert row.real == sum(framed(TEXT))
    assert row.z > 10
    assert row.model == pytest.approx(row.real, rel=0.02)


def within(bin_name, value):
    low, high = (*bin_name.replace("+", "-99999").split("-"), bin_name)[:2]
    return int(low) <= value <= int(high)


def occurrences(name, words, lengths):
    """How often the feature of this name stands in a sentence, if each word is a class of its own."""
    name, marked = re.sub(r"[][{}]", "", name), ["<s>", *words, "</s>"]
    if match := re.fullmatch(r"length (.*)", name):
        return within(match[1], len(words))
    if match := re.fullmatch(r"(\S+) again after (.*)", name):
        positions = [position for position, word in enumerate(words) if word == match[1]]
        return sum(within(match[2], later - earlier) for earlier, later in pairwise(positions))
    pattern, _, backoff = name.partition(" (")
    pattern, count = pattern.split(), 0
    for end in range(max(1, len(pattern) - 1), len(marked)):
        actual = "no back-off)" if lengths[end - 1] == min(3, end + 1) else f"back-off to {lengths[end - 1]})"
        window = zip(pattern, marked[end + 1 - len(pattern) :], strict=False)
        count += all(expected in ("_", word) for expected, word in window) and backoff in ("", actual)
    return count


def letters(count, seed):
    return [
        " ".join(f"w{len(word) * sum(word.encode()) % 14}" for word in line.split())
        for line in prose(count, seed)
    ]


@pytest.mark.parametrize("base_saw_only_the_text", [True, False])
def test_scores_and_counts_equal_a_reading_of_the_features_names(base_saw_only_the_text):
    text = letters(150, 0)
    base = train(text if base_saw_only_the_text else text + letters(20, 1), order=3)
    model = fit(base, text, strength=50, threshold=1.5, max_features=600, rounds=2)
    rows = model.explain(None)
    assert {row.kind for row in rows} == {"ngram", "skip", "class", "repeat", "length"}
    assert any("back-off" in row.feature for row in rows) == base_saw_only_the_text

    def residual(line):
        lengths = [word.ngram_length for word in base.score_words(line)]
        exponent = sum(row.weight * occurrences(row.feature, line.split(), lengths) for row in rows)
        return model.score(line) - base.score(line) - exponent

    assert np.ptp([residual(line) for line in ["", *letters(25, 2)]]) < 1e-4

    marked = [["<s>", *line.split(), "</s>"] for line in text]
    counts = Counter(
        tuple(words[start : start + n])
        for words in marked
        for n in (2, 3)
        for start in range(len(words) - n + 1)
    )

    def lengths_leaving_one_out(words):
        return [
            1 + sum(counts[tuple(words[end + 1 - n : end + 1])] > 1 for n in (2, 3) if n <= end + 1)
            for end in range(1, len(words))
        ]

    for row in rows[::15]:
        assert row.real == sum(
            occurrences(row.feature, words[1:-1], lengths_leaving_one_out(words)) > 0 for words in marked
        )
        pooled = (row.real + row.base / 150 * 5000) / 5150
        spread = math.sqrt(pooled * (1 - pooled) * (1 / 150 + 1 / 5000))
        assert row.z == pytest.approx((row.real - row.base) / 150 / spread, abs=1e-3)


def test_chunk_features_count_what_the_taggers_find():
    sentences = chunked(300)
    tokens, labels = split_labels(sentences)
    chunker = CRF().fit(tokens, labels)
    tagger = CRF().fit(
        [[row[:1] for row in rows] for rows in sentences], [[row[1] for row in rows] for rows in sentences]
    )
    text = [" ".join(row[0] for row in rows) for rows in sentences]
    model = fit(
        train(text, order=1),
        text,
        features=["chunk"],
        chunker=chunker,
        tagger=tagger,
        strength=1,
        samples=5000,
    )
    words = [[[word] for word in line.split()] for line in text]
    tagged = [
        [(*word, tag) for word, tag in zip(rows, tags, strict=True)]
        for rows, tags in zip(words, tagger.predict(words), strict=True)
    ]
    shown = Counter()
    for chunk_labels in chunker.predict(tagged):
        runs = [
            label
            for label, run in groupby(chunk_labels)
            for _ in (run if label[0] == "B" else [0])
            if label[0] != "I"
        ]
        types = ["<s>", *(label.removeprefix("B-") for label in runs), "</s>"]
        shown.update({" ".join(types[max(0, end - 3) : end]) for end in range(2, len(types) + 1)})
        shown.update([f"exactly {' '.join(types[1:-1])}", frozenset(types[1:-1])])
    rows = model.explain(None)
    assert {row.feature.split()[0] for row in rows} >= {"only", "exactly", "<s>", "NP"}
    for row in rows:
        assert (
            row.real
            == shown[frozenset(row.feature[5:].split(", ")) if row.feature[:4] == "only" else row.feature]
        )
    saved(model)
    again = pickle.loads(pickle.dumps(load("saved.model")))
    assert list(again.score_batch(text)) == list(model.score_batch(text))
    assert again.chunker.predict(tagged) == chunker.predict(tagged)
    for options, message in [
        ({"chunker": chunker}, "for those as tagger"),
        ({"tagger": tagger}, "give chunker"),
        ({"chunker": tagger, "tagger": tagger}, "needs no tagger"),
        ({"chunker": chunker, "tagger": chunker}, "one column"),
        ({"chunker": tagger, "features": ["ngram"]}, "add chunk"),
    ]:
        with pytest.raises(OptionError, match=message):
            fit(None, text, **options)


@pytest.mark.parametrize("kind", ["given", "none", "class", "mixture"])
def test_it_beats_any_base_on_new_text(base, kind):
    with quietly():
        other = corpuscle.ClassModel(2).fit(TEXT)
    mixture = corpuscle.MixtureModel([base, other], weights=[1, 1]).fit()
    base_of_kind = {"given": base, "none": None, "class": other, "mixture": mixture}[kind]
    model = fit(base_of_kind, iter(TEXT), talk(500, 1) if kind == "given" else None)
    assert model.evaluate(talk(2000, 2)).perplexity < 0.97 * model.base_.evaluate(talk(2000, 2)).perplexity


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_the_seed_alone_decides(base, sampler):
    options = {"sampler": sampler, "samples": 5000, "rounds": 2}
    model = fit(base, threads=1, **options)
    assert saved(model) == saved(fit(base, threads=3, **options)) == saved(load("saved.model"))
    assert saved(model) != saved(fit(base, seed=1, **options))
    assert model.sample(40, seed=3)[:21] == model.set_params(threads=2).sample(21, seed=3)


def test_a_collapsed_sample_is_drawn_again():
    def rare(sentences):
        calls.append(len(sentences))
        return [sentence.count("b") >= 5 for sentence in sentences]

    calls, base = [], train(TEXT, order=1)
    model = fit(base, ["b b b b b", "a"] * 500, features=[], functions=[rare], samples=200_000)
    assert sum(calls) > 4 * 200_000
    shares = 10 ** model.score_batch(ALL_SENTENCES)
    assert (
        shares @ rare(ALL_SENTENCES)
        > 0.3
        > 30 * (10 ** base.score_batch(ALL_SENTENCES) @ rare(ALL_SENTENCES))
    )


def test_samples_have_rare_heavy_sentences_and_are_only_cut(base):
    def rare(sentences):
        return [sentence == "b b b b b" for sentence in sentences]

    model = fit(base, TEXT + ["b b b b b"] * 300, features=[], functions=[rare], samples=400_000)
    drawn = model.sample(2000)
    assert np.mean(rare(drawn)) == pytest.approx(10 ** model.score("b b b b b"), abs=0.015)
    assert np.mean(rare(drawn)) > 0.03
    assert model.sample(50, max_length=2) == [sentence[:3] for sentence in drawn[:50]]


def test_a_base_that_has_seen_the_text_is_noticed_and_new_words_stay_likely(lines, model):
    with pytest.warns(CorpuscleWarning, match="seems to have seen this text"):
        whole = SentenceModel(model, samples=60_000).fit(lines[:500])
    new = prose(1000, 5)
    assert whole.evaluate(new).perplexity < 1.05 * model.evaluate(new).perplexity


def test_a_feature_that_never_fires_in_the_sample_is_named_and_does_no_harm(base):
    functions = {
        "long": lambda sentences: [500 * (len(sentence) > 150) for sentence in sentences],
        "flat": lambda sentences: [7] * len(sentences),
    }
    with pytest.warns(CorpuscleWarning) as caught:
        model = SentenceModel(base, features=[], functions=functions, samples=20_000).fit(
            [*TEXT, "a b " * 50]
        )
    assert [re.search(r'"(.*)".*(guess|nothing)', str(warning.message)).groups() for warning in caught] == [
        ("long", "guess"),
        ("flat", "nothing"),
    ]
    assert model.score("a b a") == pytest.approx(base.score("a b a"), abs=1e-3)
    assert 0 < model.score("a b " * 50) - base.score("a b " * 50) < 2.2


def test_a_file_names_its_functions(tiny):
    saved(tiny)
    assert tiny.info()["functions"] == ["framed", "balance"]
    with pytest.raises(OptionError, match=r"function\(s\) balance,"):
        load("saved.model", functions=[framed])
    again = load("saved.model", functions={"balance": balance, "framed": framed})
    for model in (again, pickle.loads(pickle.dumps(again)), pickle.loads(pickle.dumps(tiny))):
        assert list(model.score_batch(ALL_SENTENCES[:99])) == list(tiny.score_batch(ALL_SENTENCES[:99]))
        assert model.base.score("a") == tiny.base.score("a")
    assert tiny.score("a b\nb") == pytest.approx(tiny.score("a b") + tiny.score("b"))


def test_a_function_may_call_other_models(base):
    other = train(TEXT, order=4)
    with ThreadPoolExecutor(1) as pool:
        gap = {
            "gap": lambda sentences: (
                pool.submit(other.score_batch, sentences).result() - base.score_batch(sentences)
            )
        }
        model = fit(base, features=[], functions=gap)
    assert model.explain()[0].weight == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize(
    ("function", "error", "message"),
    [
        (lambda sentences: 1 / 0, ZeroDivisionError, "division"),
        (lambda sentences: True, InputError, "'f' must take a list"),
        (lambda sentences: sentences, InputError, "'f' must take a list"),
        (lambda sentences: [1], InputError, '"f" gave 1 values for'),
        (lambda sentences: [math.nan] * len(sentences), InputError, '"f" gave NaN for "[ab]'),
    ],
)
def test_a_faulty_function(base, tiny, function, error, message):
    with pytest.raises(error, match=message):
        fit(base, functions={"f": function})
    saved(tiny)
    with pytest.raises(error):
        load("saved.model", functions={"framed": function, "balance": balance}).score_batch(["a", "b"])


def test_what_needs_a_left_to_right_model_says_so(tiny, base):
    for call in (
        lambda: tiny.next_words("a"),
        lambda: tiny.score_words("a"),
        lambda: tiny.score_words_batch(["a"]),
        lambda: tiny.score("a", eos=False),
        lambda: tiny.score_batch(["a"], bos=False),
        tiny.start,
        lambda: corpuscle.MixtureModel([base, tiny], weights=[1, 1]).fit(),
        lambda: corpuscle.Converter(tiny).fit(["a_あ"]),
        lambda: fit(tiny),
    ):
        with pytest.raises(ModelError, match="needs a left-to-right model"):
            call()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"features": "ngram"}, "must be a list"),
        ({"features": ["parse"]}, "one of ngram"),
        ({"features": [framed]}, "as functions"),
        ({"features": []}, "at least one"),
        ({"features": ["chunk"]}, "need a chunker"),
        ({"functions": [lambda sentences: sentences]}, "name of its own"),
        ({"chunker": "chunks.model"}, "fitted CRF"),
        ({"order": 4}, "its own order"),
        ({"strength": 0}, "strength"),
        ({"samples": 5}, "from 100"),
        ({"threshold": -1}, "threshold"),
    ],
)
def test_bad_options(base, options, message):
    with pytest.raises(OptionError, match=message):
        fit(base, **options)


def test_little_or_no_text(base):
    with pytest.raises(InputError, match="no text to train on"):
        fit(base, ["", " "])
    assert math.isfinite(fit(None, ["a"]).score("a z"))
    assert fit(base, threshold=1e9).score("a b") == pytest.approx(base.score("a b"), abs=1e-3)


def test_commands(cli, base):
    base.save("base")
    Path("text").write_text("\n".join(TEXT))
    Path("features.py").write_text(
        "def framed(all): return [s[:1] == s[-1:] for s in all]\ndef bad(all): 1 / 0"
    )
    function_flag = ("--function", "features.py:framed")
    cli(
        "lm",
        "train",
        "text",
        "--kind",
        "sentence",
        "--base",
        "base",
        "--samples",
        9000,
        *function_flag,
        "-o",
        "m",
        "--plot",
        "p.svg",
    )
    assert "framed" in Path("p.svg").read_text()
    assert "framed" in cli("info", "m").stdout
    assert cli("lm", "explain", "m", "--kind", "function").stdout.split("\n")[1].startswith("framed")
    scores = cli("lm", "run", "m", *function_flag, stdin="a b a\n\na b b\n").stdout.split("\n")
    assert scores[1] == ""
    assert float(scores[0]) == pytest.approx(load("m", functions=[framed]).score("a b a"))
    assert "standard error" in cli("lm", "eval", "m", "text", "--function", "features:framed").stdout
    assert cli("lm", "filter", "m", "--keep", 0.5, *function_flag, stdin="a b\na\n").stdout == "a\n"
    assert cli("lm", "sample", "m", "--count", 7, *function_flag).stdout.count("\n") == 7
    assert "--function FILE.py:framed" in cli("lm", "run", "m", "text", status=2).stderr
    assert (
        "ZeroDivisionError"
        in cli("lm", "run", "m", "text", "--function", "framed=features.py:bad", status=1).stderr
    )
    assert "left-to-right" in cli("lm", "next", "m", status=1).stderr
    assert "left-to-right" in cli("lm", "run", "m", "text", "--words", *function_flag, status=1).stderr
    assert "no model has" in cli("lm", "run", "base", "text", *function_flag).stderr
    assert (
        "--rounds is not an option" in cli("lm", "train", "text", "--rounds", 2, "-o", "x", status=2).stderr
    )


@pytest.mark.filterwarnings("ignore::corpuscle.CorpuscleWarning")
def test_features_alone_learn_the_words_over_a_uniform_base():
    text = ["a a b", "a a a", "a c a", "a a a"] * 50
    model = SentenceModel(uniform_base=True, features=["ngram"], samples=20_000).fit(text)
    assert model.base_.score("a b") == pytest.approx(model.base_.score("c z"))
    assert sum(probability for _, probability in model.base_.next_words("", 10)) == pytest.approx(1, abs=1e-4)
    assert model.evaluate(text).perplexity < 0.7 * model.base_.evaluate(text).perplexity
    for conflict in ({"order": 2}, {"base": model.base_}):
        with pytest.raises(OptionError, match="uniform"):
            SentenceModel(uniform_base=True, **conflict).fit(text)
