import copy
import json
import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from corpuscle import InputError
from support import corpora, prose, queries, train, write


@given(
    corpora, queries, st.integers(1, 8), st.booleans(), st.booleans(), st.sampled_from(["fast", "compact"])
)
def test_states_single_calls_and_batches_agree_exactly(corpus, queries, order, bos, eos, layout):
    model, texts = train(corpus, order=order).compile(layout), corpus[:2] + queries
    flat, starts = model.score_words_batch(texts, bos=bos, eos=eos)
    for index, (text, total) in enumerate(
        zip(texts, model.score_batch(texts, bos=bos, eos=eos), strict=True)
    ):
        state, steps = model.start(bos=bos), []
        for word in text.split() + ["</s>"] * eos:
            step, state = model.advance(state, word)
            steps.append(step)
        assert steps == [word.log_prob for word in model.score_words(text, bos=bos, eos=eos)]
        assert steps == flat[starts[index] : starts[index + 1]].tolist()
        assert total == model.score(text, bos=bos, eos=eos) == pytest.approx(sum(steps))


def test_large_batches_and_long_lines(model):
    texts = [*prose(8000, seed=2), " ".join(prose(8000, seed=3)), ""] + ["w1"] * 70_000
    expected = [model.score(text) for text in texts]
    for data in (texts, iter(texts), write("text", texts), np.array(texts, dtype=object)):
        assert model.score_batch(data).tolist() == expected
    assert model.score_batch([]).shape == (0,)


def test_one_model_serves_many_threads(model, lines):
    with ThreadPoolExecutor(6) as pool:
        results = list(pool.map(model.score_batch, [lines] * 12))
    assert all((result == model.score_batch(lines)).all() for result in results)


def test_a_document_is_the_sum_of_its_lines(model):
    document, parts = "w1 w2\r\n\nw3\n", ["w1 w2", "w3"]
    assert model.score(document) == pytest.approx(sum(map(model.score, parts)))
    assert model.perplexity(document) == pytest.approx(model.evaluate(parts).perplexity)
    assert model.score_batch(write("records", [json.dumps({"text": document})])) == [model.score(document)]


def test_evaluation_passes_over_blank_lines(model):
    result, words = model.evaluate(["w1 new", "", "w2"]), model.score_words("w1 new\nw2")
    assert (result.tokens, result.oov, result.sentences) == (5, 1, 2)
    assert result.perplexity == pytest.approx(10 ** (-sum(w.log_prob for w in words) / 5))
    assert result.perplexity_excluding_oov == pytest.approx(
        10 ** (-sum(w.log_prob for w in words if not w.oov) / 4)
    )
    assert math.isnan(model.perplexity(" "))
    with pytest.raises(InputError, match="no text"):
        model.evaluate([""])


def test_histories_that_cannot_differ_share_a_state():
    model = train(["a b c", "d b e"], order=2)

    def after(text):
        state = model.start()
        for word in text.split():
            state = model.advance(state, word)[1]
        return state

    assert (
        len({after("a b"), after("d b"), copy.copy(after("b")), pickle.loads(pickle.dumps(after("b")))}) == 1
    )
    assert after("a") != after("b")
    assert after("a zzz") == model.start(bos=False)


def test_next_words_are_sorted_and_match_the_scores(model):
    rows = model.next_words("w1 w2", top=None)
    assert sorted(word for word, _ in rows) == sorted(set(model.vocabulary_) - {"<s>"})
    assert rows[:3] == model.next_words("w1 w2", 3) == sorted(rows, key=lambda row: -row[1])[:3]
    assert math.log10(dict(rows)["w3"]) == pytest.approx(model.score_words("w1 w2 w3")[2].log_prob)
    assert ("w1" in model, "new" in model, "<unk>" in model) == (True, False, False)
