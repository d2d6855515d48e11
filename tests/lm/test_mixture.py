import pytest
from hypothesis import given
from hypothesis import strategies as st

from corpuscle import ClassModel, InputError, MixtureModel, NgramModel, NotFittedError, OptionError, load
from support import arpa_table, corpora, prose, queries, train


@given(corpora, corpora, st.floats(0, 1), queries)
def test_it_is_the_weighted_sum_over_all_words(first, second, weight, lines):
    parts = [train(first, order=3), train([*second, "z"], order=2)]
    mixed = MixtureModel(parts, weights=[weight, 1 - weight]).fit()
    assert {*mixed.vocabulary_} == {*parts[0].vocabulary_, *parts[1].vocabulary_}
    for line in lines:
        rows = []
        for part in parts:
            sharing = len(mixed.vocabulary_) - len(part.vocabulary_) + 1
            rows.append([10**word.log_prob / (sharing if word.oov else 1) for word in part.score_words(line)])
        expected = [weight * one + (1 - weight) * other for one, other in zip(*rows, strict=True)]
        assert [10**word.log_prob for word in mixed.score_words(line)] == pytest.approx(expected, rel=1e-4)


def test_no_other_weights_fit_the_development_text_better(model):
    parts, dev = [model, train(prose(500, seed=5), order=2)], prose(300, seed=1)
    tuned = MixtureModel(parts).fit(dev)
    others = [MixtureModel(parts, weights=[step, 20 - step]).fit() for step in range(21)]
    best, *rest = (mixture.evaluate(dev).perplexity_excluding_oov for mixture in (tuned, *others))
    assert best <= min(rest) * 1.00001
    assert sum(tuned.weights_) == pytest.approx(1)


def test_flattening_keeps_every_ngram_at_its_mixed_probability():
    parts = [train(prose(40, words=30), order=3), train(prose(40, seed=1, words=50), order=2)]
    mixed = MixtureModel(parts, weights=[0.7, 0.3]).fit()
    table = arpa_table(mixed)
    assert table.keys() == arpa_table(parts[0]).keys() | arpa_table(parts[1]).keys()
    for gram in table.keys() - {("<s>",)}:
        state = mixed.start(bos=False)
        for word in gram:
            log_prob, state = mixed.advance(state, word)
        assert table[gram][0] == pytest.approx(log_prob, abs=1e-4)


def test_mixtures_nest_and_give_back_their_parts(model):
    inner = MixtureModel([model, ClassModel().fit(prose(50))], weights=[1, 1]).fit()
    MixtureModel([inner, model], weights=[3, 1]).fit().save("m")
    loaded = load("m")
    assert (loaded.weights_, loaded.info()["models"]) == ([0.75, 0.25], ["mixture", "ngram"])
    assert loaded.models[0].score("a w1") == inner.score("a w1")
    with pytest.raises(InputError, match="model 2 of the mixture is not an n-gram model"):
        inner.flatten()


def test_bad_mixtures(model):
    for models, weights, dev, error, message in [
        ([model], [1], None, OptionError, "at least two"),
        ([model, model], None, None, OptionError, "either"),
        ([model, model], [1, 1], "a", OptionError, "either"),
        ([model, model], [1], None, OptionError, "one weight for each"),
        ([model, model], [2, -1], None, OptionError, "none negative"),
        ([model, "m.arpa"], [1, 1], None, OptionError, "language model, not str"),
        ([model, NgramModel()], [1, 1], None, NotFittedError, "not fitted"),
        ([model, train("a", lowercase=True)], [1, 1], None, InputError, "same tokenize, lowercase"),
        ([model, model], None, "", InputError, "development text is empty"),
    ]:
        with pytest.raises(error, match=message):
            MixtureModel(models, weights=weights).fit(dev)
