import json
import math
import pickle
import random
from collections import Counter
from itertools import pairwise

import numpy as np
import pytest
from rapidfuzz.distance.Levenshtein import distance

from corpuscle import CorpuscleWarning, InputError, OptionError, Rescorer, SentenceModel, TextFile, load
from corpuscle.metrics.significance import paired_bootstrap
from support import prose, quietly, saved, write


def recognised(count, seed):
    """Lists with a noisy score and a useless one, and their references."""
    rng = random.Random(seed)
    lists, references = {}, {}
    for number, line in enumerate(prose(count, seed)):
        heard = [rng.choice([word] * 6 + ["w77"]) for word in line.split()]
        hypotheses = []
        for _ in range(rng.randint(1, 8)):
            words = " ".join(
                rng.choice([heard_word, word, word, f"w{rng.randrange(4000)}", ""])
                for heard_word, word in zip(heard, line.split(), strict=True)
            ).split()
            noisy_score = round(rng.gauss(-distance(words, line.split()), 3), 3)
            hypotheses.append((" ".join(words), noisy_score, round(rng.random(), 3)))
        lists[f"u{number}"] = sorted(hypotheses, key=lambda row: -row[1])
        references[f"u{number}"] = line
    return lists, references


def as_tsv(lists):
    return [
        "\t".join(map(str, [key, rank, *scores, text]))
        for key, rows in lists.items()
        for rank, (text, *scores) in enumerate(rows, 1)
    ]


DEV, TEST = recognised(200, 1), recognised(300, 2)


@pytest.fixture(scope="module")
def rescorer(model):
    return Rescorer([model]).fit(*DEV)


def bigrams(text):
    words = ["<s>", *text.split(), "</s>"]
    return Counter(pairwise(words))


def test_scores_and_figures_equal_the_obvious_ones(rescorer, model):
    lists, references = TEST
    ranked, totals = rescorer.rerank(lists), Counter()
    for key, rows in lists.items():

        def score(text, *scores, rows=rows):
            shared = sum(
                2 * (bigrams(text) & bigrams(other[0])).total() - bigrams(text).total() for other in rows
            )
            unknown = sum(word not in model for word in text.split())
            values = [
                *scores,
                model.score(text),
                unknown,
                len(text.split()),
                len(text.replace(" ", "")),
                shared / len(rows),
            ]
            return np.dot(values, list(rescorer.weights_.values()))

        assert [hypothesis.score for hypothesis in ranked[key]] == pytest.approx(
            sorted((score(*row) for row in rows), reverse=True)
        )
        before, after = (
            [distance(text.split(), references[key].split()) for text, *_ in order]
            for order in (rows, ranked[key])
        )
        totals.update(
            wer=after[0], first_pass_wer=before[0], oracle_wer=min(after), words=len(references[key].split())
        )
        totals.update(
            mean_rank=after.index(min(after)) + 1, first_pass_mean_rank=before.index(min(after)) + 1
        )
    rates = rescorer.evaluate(*TEST)
    for name in totals.keys() - {"words"}:
        assert getattr(rates, name) == pytest.approx(
            totals[name] / (totals["words"] / 100 if "wer" in name else 300)
        )
    assert 0 < rates.gain_low < rates.gain < rates.gain_high
    assert rates.p_value < 0.01


@pytest.mark.parametrize("tune", ["powell", "smooth"])
def test_tuning_gains_and_repeats(model, tune):
    tuned = Rescorer(model, tune=tune, threads=1).fit(*DEV)
    rates = tuned.evaluate(*TEST)
    assert rates.gain > 0.5 * (rates.first_pass_wer - rates.oracle_wer)
    assert (
        saved(tuned) == saved(Rescorer([model], tune=tune, threads=3).fit(*DEV)) == saved(load("saved.model"))
    )
    assert pickle.loads(pickle.dumps(tuned)).rescore(TEST[0]) == load("saved.model").rescore(TEST[0])


def test_the_interval_is_that_of_the_normal_approximation():
    rows = np.random.default_rng(0).integers(-3, 5, (2000, 1))
    low, high, _ = paired_bootstrap(rows, lambda sums: sums[0] / 2000)
    assert [low, high] == pytest.approx(
        rows.mean() + np.array([-1.96, 1.96]) * rows.std() / 2000**0.5, abs=0.01
    )


def odd(sentences):
    return [len(sentence) % 2 for sentence in sentences]


def test_models_of_any_kind_or_none(model, lines):
    with quietly():
        whole = SentenceModel(model, functions=[odd], samples=2000).fit(lines)
    both = Rescorer([whole, model]).fit(*DEV)
    saved(both)
    with pytest.raises(ValueError, match="odd"):
        load("saved.model")
    for again in (load("saved.model", functions=[odd]), pickle.loads(pickle.dumps(both))):
        assert again.rerank(TEST[0]) == both.rerank(TEST[0])
        assert again.info()["models"] == [
            "sentence",
            "ngram",
        ]
    bare = {key: [row[0] for row in rows] for key, rows in DEV[0].items()}
    assert Rescorer().fit(bare, DEV[1]).weights_["log rank"] < 0


def test_every_form_of_list_gives_the_same(rescorer, model):
    lists, references = DEV
    lines, expected = as_tsv(lists), list(rescorer.weights_.values())
    moses = [
        f"{int(key[1:]) + 1} ||| {text} ||| A0= {a} {b} |||"
        for key, rows in lists.items()
        for text, a, b in rows
    ]
    backwards = sorted(lines, key=lambda line: (int(line.split()[0][1:]), -int(line.split()[1])))
    for list_lines, reference_lines, names in [
        (
            ["ID\tRank\tam\tx\ttext", *lines],
            [f"{key} {text}" for key, text in references.items()],
            ["am", "x"],
        ),
        (
            [line.rstrip() for line in backwards],
            [f"{key}\t{text}" for key, text in references.items()],
            ["score1", "score2"],
        ),
        (
            [f"{line}\t" for line in lines],
            [f"{text} ({key})" for key, text in references.items()],
            ["score1", "score2"],
        ),
        (moses, references.values(), ["A0.1", "A0.2"]),
    ]:
        weights = Rescorer(model).fit(write("n", list_lines), write("r", reference_lines)).weights_
        assert list(weights.values()) == expected
        assert list(weights)[:2] == names
    assert rescorer.rescore(iter(lines)) == rescorer.rescore(lists)
    assert rescorer.rescore({7: [("", 0, 0)]}) == {7: ""}
    assert rescorer.rescore([]) == {}


@pytest.mark.parametrize(
    ("dense", "sparse"),
    [("A0= {a} {b}", "{name}= 1"), ("LM_0= {a} {b}", "{name}= 1"), ("A={a} B={b}", "{name}=1")],
)
def test_sparse_features_count_through_the_total(model, dense, sparse):
    lists, references = DEV

    def moses(has_sparse):
        for key, rows in lists.items():
            for text, a, b in rows:
                names = [f"wt_{word}~:" for word in text.split()[:2] * has_sparse]
                features = [sparse.format(name=name) for name in names]
                features.insert(1, dense.format(a=a, b=b))
                yield f"{key[1:]} ||| {text} ||| {' '.join(features)} ||| {a + len(text)}"

    gold = write("r", list(references.values()))
    plain = Rescorer(model).fit(write("n", list(moses(False))), gold)
    with pytest.warns(CorpuscleWarning, match="sparse features, such as wt_"):
        rescorer = Rescorer(model).fit(write("n", list(moses(True))), gold)
    assert rescorer.weights_ == plain.weights_
    assert rescorer.rescore(moses(True)) == plain.rescore(moses(False))
    # The hypotheses of one sentence may all have the same sparse feature.
    assert len(rescorer.rescore(list(moses(True))[:1])) == 1
    with pytest.raises(InputError, match="sparse features, but not the total"):
        Rescorer().fit(write("n", [line.rpartition("|||")[0] for line in moses(True)]), gold)


def test_infinite_scores_lose(rescorer, model):
    lists = {"a": [("w1", -math.inf, 0), ("x y z", -99, 0)], "b": [("x", -math.inf, 0), ("w1", -math.inf, 0)]}
    with pytest.warns(CorpuscleWarning, match=r"3 hypothesis.*utterance a"):
        assert rescorer.rescore(lists) == {"a": "x y z", "b": "w1"}
    with pytest.warns(CorpuscleWarning, match="infinite"):
        weights = Rescorer(model).fit(DEV[0] | lists, DEV[1] | {"a": "w1", "b": "w1"}).weights_
    assert all(map(math.isfinite, weights.values()))


@pytest.mark.parametrize("score", [-1e5, -1e30])
def test_one_huge_score_does_not_set_the_scale(model, score):
    with quietly():
        clean, spoiled = (
            Rescorer(model, tune="smooth").fit(DEV[0] | {"u0": DEV[0]["u0"] + outlier}, DEV[1])
            for outlier in ([], [("x", score, 0)])
        )
    assert spoiled.weights_["score1"] == pytest.approx(clean.weights_["score1"], rel=0.1)


def test_lists_in_another_case_than_the_model_are_noticed(rescorer):
    with pytest.warns(CorpuscleWarning, match="language model 1 lacks most words"):
        rescorer.rescore(line.upper() for line in as_tsv(TEST[0]))


def test_missing_references_are_named(rescorer):
    references = {key: text for key, text in TEST[1].items() if key != "u7"} | {"extra": "a"}
    with pytest.warns(CorpuscleWarning) as caught:
        assert rescorer.evaluate(TEST[0], references).utterances == 299
    assert [str(warning.message).split(": ")[1] for warning in caught] == ["u7", "extra"]
    with pytest.raises(InputError, match=r"lists have u0, u1, u2, \.\.\., and the references have x"):
        rescorer.evaluate(TEST[0], {"x": "a"})
    with pytest.raises(InputError, match="u0 has two references"):
        rescorer.evaluate(TEST[0], ["u0\ta", "u0\tb"])
    with pytest.raises(InputError, match="line 1: more than two columns"):
        rescorer.evaluate(TEST[0], ["u0\tspeaker\ta"])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("b\t1\t-1\tx y", "utterance b has 1 score, but the others have 2"),
        ("b\t1\t-1\t2\t3\tx", "utterance b has 3 scores"),
        ("b\t1\tnan\t2\tx", 'the score "nan"'),
        ("b\t-1.5\t1\t2\tx", "whole number"),
        ("b\t1\t-1\t1984", "utterance b has 1 score"),
        ("just words", "with tabs between"),
    ],
)
def test_a_malformed_line(rescorer, line, message):
    path = write("n", ["a\t1\t0\t0\tx", "a\t2\t0\t0\ty", line, "c\t1\t0\t0\tz"])
    with pytest.raises(InputError, match=f"n, line 3: .*{message}"):
        rescorer.rescore(path)
    with pytest.warns(CorpuscleWarning, match="skipped 1 line"):
        assert list(rescorer.rescore(TextFile(path, errors="skip"))) == ["a", "c"]


@pytest.mark.parametrize(
    ("lists", "message"),
    [
        (["a\t1\t0\tx"], "have 1 score, but the model takes 2"),
        (["a\t1\t0\t0\tx", "b\t1\t0\t0\tx", "a\t2\t0\t0\tx"], "line 3: utterance a came earlier"),
        (["a cat"], "not an N-best list"),
        ({"a": []}, "a has no hypothesis"),
        ({"a": [(1, 2, "x")]}, "its words and then its scores"),
        ({"a": [("x", 1, 2)], "b": [("x", 1)]}, "b has 1 score"),
    ],
)
def test_bad_lists(rescorer, lists, message):
    with pytest.raises(InputError, match=message):
        rescorer.rescore(lists)


def test_nothing_to_tune_on():
    with pytest.raises(InputError, match="no N-best list"):
        Rescorer().fit([], {})
    with pytest.raises(InputError, match="nothing to tune"):
        Rescorer().fit({"a": ["x"], "b": ["y", "z"]}, {"a": "x", "b": "x"})


def test_errors_in_characters_and_without_case():
    lists, references = {"a": ["abcd", "abxx"], "b": ["ef", "e"]}, {"a": "ABCX", "b": "EF"}
    rates = Rescorer(lowercase=True, tokenize="chars").fit(lists, references).training_
    assert (rates.errors, rates.words) == (1, 6)


def test_commands(cli, rescorer, model_file):
    for name, (lists, references) in (("dev", DEV), ("test", TEST)):
        write(name, as_tsv(lists)), write(f"{name}.ref", map("\t".join, references.items()))
    cli("rescore", "train", "dev", "--references", "dev.ref", "--lm", model_file, model_file, "-o", "m")
    assert json.loads(cli("info", "m", "--json").stdout)["features"]["model2"]["weight"] == 0
    best = cli("rescore", "run", "m", stdin="\n".join(as_tsv(TEST[0]))).stdout
    assert best == "".join(f"{key}\t{text}\n" for key, text in rescorer.rescore(TEST[0]).items())
    assert cli("rescore", "run", "m", "test", "--nbest", 9).stdout.count("\n") == len(as_tsv(TEST[0]))
    printed = cli("rescore", "eval", "m", "test", "--references", "test.ref", "--json").stdout
    assert json.loads(printed) == rescorer.evaluate(*TEST)._asdict()


@pytest.mark.filterwarnings("ignore::corpuscle.CorpuscleWarning")
def test_a_sentence_feature_is_tuned_for_word_errors():
    """The recogniser takes `b` for `a`, which the text has about as often."""
    rng = random.Random(0)
    text = [" ".join(rng.choices("abc", [10, 10, 1], k=5)) for _ in range(300)]
    model = SentenceModel(uniform_base=True, features=["ngram"], samples=5000).fit(text)
    references = dict(enumerate(text[:60]))
    lists = {
        number: [(words.replace("a", "b", 1), 0.1 + rng.random()), (words, rng.random())]
        for number, words in references.items()
    }
    plain, tuned = (Rescorer(model, sentence_features=count).fit(lists, references) for count in (0, 10))
    assert len(tuned.weights_) == len(plain.weights_) + 10
    assert tuned.training_.errors < plain.training_.errors
    saved(tuned)
    assert load("saved.model").rerank(lists) == tuned.rerank(lists)
    with pytest.raises(OptionError, match="needs a whole-sentence model"):
        Rescorer(model.base_, sentence_features=1).fit(lists, references)
