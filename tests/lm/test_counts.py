import pytest
from hypothesis import given
from hypothesis import strategies as st

import reference
from corpuscle import CorpuscleWarning, InputError, NgramModel
from corpuscle.lm.ngram import SMOOTHINGS
from support import corpora, queries, train, write


def count_lines(counts, scale=1):
    return [f"{' '.join(gram)}\t{count * scale}" for gram, count in counts.items()]


@given(corpora, queries, st.integers(1, 3), st.integers(0, 1), st.sampled_from(SMOOTHINGS))
def test_counts_give_the_model_of_their_text(corpus, queries, order, extra_order, smoothing):
    halves = count_lines(reference.count(corpus[::2], order + extra_order)) + count_lines(
        reference.count(corpus[1::2], order)
    )
    counted, direct = (
        train(halves, True, order=order, smoothing=smoothing),
        train(corpus, order=order, smoothing=smoothing),
    )
    assert counted.vocabulary_ == direct.vocabulary_
    assert counted.score_batch(queries).tolist() == direct.score_batch(queries).tolist()


@given(corpora, st.sampled_from(SMOOTHINGS), st.sampled_from([1, 2**40]), st.randoms())
def test_any_part_of_the_counts_gives_a_distribution(corpus, smoothing, scale, rng):
    rows = count_lines(reference.count(corpus, 4), scale)
    model = train(rng.sample(rows, len(rows) // 3 + 1), True, order=4, smoothing=smoothing)
    for context in ("", "a", corpus[0]):
        assert sum(p for _, p in model.next_words(context, top=None)) == pytest.approx(1, abs=2e-3)


def test_upper_case_markers_and_top_orders_alone():
    model = train(["<S> The <UNK> 9", "The <UNK> sat 9", "<UNK> sat </S> 9"], True, order=3, min_count=2)
    assert model.vocabulary_ == ["<unk>", "<s>", "</s>", "The", "sat"]


def test_what_is_mended_is_reported():
    with pytest.warns(CorpuscleWarning) as caught:
        model = NgramModel(order=5).fit_counts(["a 1", "a b 4"])
    assert model.info()["order"] == 2
    assert [str(warning.message)[:14] for warning in caught[:2]] == ["the counts end", "raised 1 count"]


@pytest.mark.parametrize("line", ["a b", "7", "a -1", "a 1.5", "a <s> 3", "</s> a 3"])
def test_a_bad_line_is_named(line):
    with pytest.raises(InputError, match="counts, line 2: "):
        NgramModel().fit_counts(write("counts", ["a 1", line]))
