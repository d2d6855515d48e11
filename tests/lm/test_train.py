import math
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import reference
from corpuscle import CorpuscleWarning, InputError, NgramModel, NotFittedError, OptionError
from corpuscle.lm.ngram import SMOOTHINGS
from support import corpora, prose, queries, saved, train, write

smoothings = st.sampled_from(SMOOTHINGS)


@given(corpora, queries, st.integers(1, 7), smoothings, st.integers(1, 3))
def test_small_corpora_follow_the_formulas(corpus, queries, order, smoothing, min_count):
    model = train(corpus, order=order, smoothing=smoothing, min_count=[1, min_count][:order])
    slow, texts = reference.Smoothed(corpus, order, smoothing, min_count), queries + corpus
    assert model.score_batch(texts) == pytest.approx([slow.score(text) for text in texts], rel=1e-3, abs=1e-4)


@pytest.mark.parametrize("smoothing", SMOOTHINGS)
@pytest.mark.parametrize("min_count", [1, 2])
def test_estimated_discounts_follow_the_formulas(lines, smoothing, min_count):
    model = train(lines, order=3, smoothing=smoothing, min_count=[1, min_count])
    slow, texts = reference.Smoothed(lines, 3, smoothing, min_count), prose(20, seed=1)
    assert slow.discounts[3] not in ([0.5], [0.5, 1, 1.5])
    assert model.score_batch(texts) == pytest.approx([slow.score(text) for text in texts], rel=1e-5)


@given(corpora, queries, st.integers(1, 20), smoothings, st.integers(1, 3))
def test_next_words_sum_to_one(corpus, contexts, order, smoothing, min_count):
    model = train(corpus, order=order, smoothing=smoothing, min_count=min_count)
    for context in [*contexts, corpus[0]]:
        assert sum(p for _, p in model.next_words(context, top=None)) == pytest.approx(1, abs=2e-3)


def test_bytes_depend_on_neither_threads_nor_memory_nor_the_order_of_lines():
    corpus = prose(40_000, words=50_000)
    expected = saved(train(corpus))
    for options in ({"threads": 1}, {"threads": 7}, {"memory": 1, "temp_dir": "."}):
        assert saved(train(write("text", corpus[::-1]), **options)) == expected
    assert sorted(path.name for path in Path().iterdir()) == ["saved.model", "text"]


def test_every_kind_of_data_gives_the_same_model(lines, model):
    first, second = write("a", lines[:700]), write("b", lines[700:])
    with write("all", lines).open(encoding="utf-8") as file:
        for data in (
            iter(lines),
            "\n".join(lines),
            "\r\n".join(lines),
            [first, second],
            file,
            ["\n".join(lines)],
        ):
            assert saved(train(data, order=3)) == saved(model)


def test_markers_at_the_edges_and_blank_lines_change_nothing():
    assert saved(train(["<s> a b </s>", " ", "c </s>"])) == saved(train(["a b", "c"]))
    assert train(["a", ""], keep_empty=True).score("") > train(["a", ""]).score("")


@pytest.mark.parametrize("options", [{"vocab_size": 2}, {"min_count": [2, 2]}, {"vocab": ["b", "a", "<s>"]}])
def test_words_outside_the_vocabulary_are_trained_as_unk(options):
    model = train(["a b c", "a b d a"], order=2, **options)
    plain = train(["a b <unk>", "a b <unk> a"], order=2, min_count=options.get("min_count", 1))
    assert model.vocabulary_ == ["<unk>", "<s>", "</s>", "a", "b"]
    assert model.score("a c b") == plain.score("a x b")


@pytest.mark.parametrize("content", ["a\nnew\n", "a new", "a\t7\nnew\t1\n", "A\nNew"])
def test_a_fixed_vocabulary_keeps_unseen_words(content):
    model = train(["a b"], vocab=write("words", content), lowercase=True)
    assert model.vocabulary_[3:] == ["a", "new"]
    assert math.isfinite(model.score("new"))


def test_text_options_apply_when_scoring():
    words = train(["Café, s'il vous plaît!"], lowercase=True, tokenize="words")
    assert [w.word for w in words.score_words("CAFE\u0301,") if not w.oov] == ["café", ",", "</s>"]
    letters = train(["ab c"], order=20, tokenize="chars")
    assert [w.ngram_length for w in letters.score_words("ab c")] == [2, 3, 4, 5, 6]
    assert "<space>" in letters.vocabulary_


def test_a_tiny_corpus_warns_once():
    with pytest.warns(CorpuscleWarning, match="fallback discounts") as caught:
        NgramModel().fit("a b")
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"order": 21}, "from 1 to 20"),
        ({"order": 2.5}, "whole number"),
        ({"smoothing": "good"}, "witten-bell"),
        ({"min_count": [2, 1]}, "must not fall"),
        ({"min_count": [0, 1]}, "--prune"),
        ({"order": 1, "min_count": [1, 1]}, "too many"),
        ({"vocab": ["a"], "vocab_size": 1}, "not both"),
        ({"memory": "lots"}, "300M"),
        ({"threads": 0}, "threads"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(OptionError, match=message):
        NgramModel(**options).fit(["a"])


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ([], "no text"),
        (["", " "], "no text"),
        (b"a", "bytes"),
        ([["a"]], "not list"),
        (["\ud800"], "surrogate"),
    ],
)
def test_bad_data(data, message):
    with pytest.raises(InputError, match=message):
        NgramModel().fit(data)


def test_an_untrained_model_says_so():
    with pytest.raises(NotFittedError, match="fit"):
        NgramModel().score("a")
