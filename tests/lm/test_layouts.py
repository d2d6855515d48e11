import pytest
from hypothesis import given
from hypothesis import strategies as st

from corpuscle import OptionError, load
from support import corpora, prose, queries, saved, train


@given(corpora, queries, st.integers(1, 6))
def test_sixteen_bits_lose_next_to_nothing(corpus, queries, order):
    model = train(corpus, order=order)
    assert model.compile("compact", bits=16).score_batch(queries) == pytest.approx(
        model.score_batch(queries), abs=0.01
    )


def test_compact_is_small_close_and_convertible():
    model, held_out = train(prose(30_000, words=20_000), order=4), prose(2000, seed=1, words=20_000)
    compact = model.compile("compact")
    assert len(saved(compact, "compact")) == compact.info()["bytes"] < model.info()["bytes"] / 3
    assert compact.evaluate(held_out).perplexity == pytest.approx(
        model.evaluate(held_out).perplexity, rel=0.005
    )
    assert (
        compact.score_words_batch(held_out)[0]
        == load("compact").compile("fast").score_words_batch(held_out)[0]
    ).all()
    assert saved(model.set_params(threads=1, memory=1).compile("compact")) == saved(compact)


@pytest.mark.parametrize(("layout", "bits"), [("fast", 8), ("compact", 1), ("compact", 17), ("trie", None)])
def test_bad_options(model, layout, bits):
    with pytest.raises(OptionError):
        model.compile(layout, bits=bits)
