"""What every kind of language model must do."""

import pickle
from collections import Counter

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from corpuscle import ClassModel, MaxentModel, MixtureModel, OptionError, load
from corpuscle.compat import kenlm
from support import corpora, prose, queries, saved, train

pytestmark = pytest.mark.filterwarnings("ignore::corpuscle.CorpuscleWarning")


def pruned(lines, order, **options):
    whole = train(lines, order=order, **options)
    return whole.prune(max_params=(whole.info()["parameters"] + 2 * whole.ngrams_[0]) // 3)


def mixed(lines, order, **options):
    parts = [train(["a x y", *lines[::2]], order=2), ClassModel(order, **options).fit(lines)]
    return MixtureModel(parts, **options).fit(lines)


def flattened(lines, order, **options):
    parts = [train(["a x y", *lines[::2]], order=2), train(lines, order=order)]
    return MixtureModel(parts, weights=[1, 2], **options).fit().flatten()


def fitted(kind, **fixed):
    return lambda lines, order, **options: kind(order, **fixed, **options).fit(lines)


def small_class(lines, order, **options):
    return ClassModel(order, max_params=len({*" ".join(lines).split()}) * 2 + 20, **options).fit(lines)


KINDS = {
    "ngram": lambda lines, order, **options: train(lines, order=order, **options),
    "pruned": pruned,
    "mixture": mixed,
    "flattened": flattened,
    "small class": small_class,
    **{form: fitted(ClassModel, form=form) for form in ("asymmetric", "predictive", "conditional", "ibm")},
    **{
        prior: fitted(MaxentModel, prior=prior)
        for prior in ("gaussian", "exponential", "laplace", "good-turing")
    },
    "plain maxent": fitted(MaxentModel, class_features=False, skip_features=False),
}
MAIN = ["pruned", "mixture", "asymmetric", "gaussian"]


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=15)
@given(corpora, st.integers(1, 4), queries)
def test_probabilities_sum_to_one_and_steps_equal_batches(kind, corpus, order, lines):
    model = KINDS[kind](corpus, order)
    for line in lines:
        assert sum(prob for _, prob in model.next_words(line, None)) == pytest.approx(1, abs=1e-4)
        for bos in (True, False):
            state = model.start(bos=bos)
            for word in model.score_words(line, bos=bos):
                log_prob, state = model.advance(state, word.word)
                assert log_prob == word.log_prob


@pytest.mark.parametrize("kind", ["asymmetric", "gaussian"])
@pytest.mark.parametrize("bos", [True, False])
def test_steps_equal_batches_where_rows_are_hashed(kind, bos):
    model, lines = KINDS[kind](prose(4000, words=30_000), 4), prose(150, seed=1, words=30_000)
    stepped = []
    for line in lines:
        state = model.start(bos=bos)
        for word in [*line.split(), "</s>"]:
            log_prob, state = model.advance(state, word)
            stepped.append(log_prob)
    assert stepped == model.score_words_batch(lines, bos=bos)[0].tolist()
    assert sum(prob for _, prob in model.next_words(lines[0], None)) == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("kind", MAIN)
def test_sentences_come_as_often_as_their_scores_say(kind):
    model, total = KINDS[kind](["a b", "a b c", "b a", "c", "a b"], 3), 30_000
    for sentence, count in Counter(model.sample(total, seed=1)).most_common(15):
        expected = total * 10 ** model.score(sentence)
        assert abs(count - expected) < 4.5 * expected**0.5


@pytest.mark.parametrize("kind", MAIN)
def test_files_pickles_threads_and_the_kenlm_module(kind, lines):
    model = KINDS[kind](lines, 3, threads=3)
    data, scores = saved(model), model.score_batch(lines[:50]).tolist()
    assert saved(KINDS[kind](lines, 3, threads=1), "other") == data
    loaded = load("saved.model")
    assert (type(loaded), loaded.info(), saved(loaded, "other")) == (type(model), model.info(), data)
    for copy in (loaded, pickle.loads(pickle.dumps(model)), pickle.loads(pickle.dumps(loaded))):
        assert copy.score_batch(lines[:50]).tolist() == scores
    assert [kenlm.Model("saved.model").score(line) for line in lines[:50]] == scores
    assert len(list(loaded.filter(lines[:50], keep=0.2))) == 10


def test_factored_models_have_no_arpa_form():
    with pytest.raises(OptionError, match="no ARPA form"):
        ClassModel().fit(["a b"]).save("m.arpa")
