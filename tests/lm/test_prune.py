from collections import defaultdict
from math import log10

import pytest
from hypothesis import given
from hypothesis import strategies as st

from corpuscle import OptionError, load
from reference import back_off, count
from support import arpa_table, corpora, prose, saved, train


def stolcke(table, counts, size):
    """Keeps the `size` bigrams whose removal costs most by Stolcke's formula, with `p(h)` from counts."""
    followers = defaultdict(list)
    for gram in (gram for gram in table if len(gram) == 2):
        followers[gram[:1]].append(gram)

    def log_prob(gram):
        return table[gram][0]

    def left_over(bigrams):
        """The mass that these bigrams of one history leave, and that their unigrams leave."""
        return (
            1 - sum(10 ** log_prob(gram) for gram in bigrams),
            1 - sum(10 ** log_prob(gram[1:]) for gram in bigrams),
        )

    def cost(gram):
        history = gram[:1]
        mass, lower_mass = left_over(followers[history])
        bigram, unigram = log_prob(gram), log_prob(gram[1:])
        _, old_backoff = table[history]
        backoff = log10((mass + 10**bigram) / (lower_mass + 10**unigram))
        return -counts[history] * (10**bigram * (unigram + backoff - bigram) + (backoff - old_backoff) * mass)

    kept = set(sorted((gram for grams in followers.values() for gram in grams), key=cost)[-size:])
    pruned = {gram: table[gram] for gram in kept}
    for gram in (gram for gram in table if len(gram) == 1):
        mass, lower_mass = left_over(kept.intersection(followers[gram]))
        pruned[gram] = (log_prob(gram), log10(mass / lower_mass))
    return pruned


def test_it_keeps_what_stolckes_formula_does_and_loses_less():
    lines = prose(1500, words=60)
    whole = train(lines, order=2)
    counts = count(lines, 2)
    table, pruned = arpa_table(whole), arpa_table(whole.prune(max_params=400))
    by_formula = stolcke(table, counts, sum(len(gram) == 2 for gram in pruned))
    assert len(pruned.keys() & by_formula.keys()) > 0.9 * len(pruned)

    def divergence(other):
        words = [gram[0] for gram in table if len(gram) == 1]
        pairs = [((last,), word) for last in words if last != "</s>" for word in words if word != "<s>"]
        terms = [
            (counts[history], back_off(table, history, word), back_off(other, history, word))
            for history, word in pairs
        ]
        return sum(weight * 10**true * (true - approximate) for weight, true, approximate in terms)

    assert 0 < divergence(pruned) < divergence(by_formula)


@given(corpora, st.integers(2, 5), st.integers(0, 60), st.sampled_from(["modified-kneser-ney", "katz"]))
def test_the_result_is_a_closed_subset_within_the_size(corpus, order, extra, smoothing):
    whole = train(corpus, order=order, smoothing=smoothing)
    pruned = whole.prune(max_params=whole.ngrams_[0] + extra)
    table = arpa_table(pruned)
    assert pruned.info()["parameters"] <= whole.ngrams_[0] + extra
    assert table.keys() <= arpa_table(whole).keys()
    assert all(gram[1:] in table and gram[:-1] in table for gram in table if len(gram) > 1)
    assert pruned.vocabulary_ == whole.vocabulary_


def test_higher_thresholds_give_smaller_and_worse_models(model, lines):
    models = [model.prune(threshold=threshold) for threshold in (0, 1e-5, 1e-4, 1e-3, 1e30)]
    sizes = [pruned.info()["parameters"] for pruned in models]
    assert sizes == sorted(set(sizes), reverse=True)
    assert (sizes[0], sizes[-1]) == (model.info()["parameters"], model.ngrams_[0])
    perplexities = [pruned.evaluate(lines).perplexity for pruned in models]
    assert perplexities == sorted(perplexities)
    assert models[1].info()["pruned_to_threshold"] == 1e-5


@pytest.mark.parametrize("layout", ["fast", "compact"])
def test_a_file_size_is_met_closely(model, layout):
    max_size = model.compile(layout).info()["bytes"] * 3 // 4
    assert 0.95 * max_size < len(saved(model.prune(max_size=max_size, layout=layout))) <= max_size


def test_an_arpa_file_prunes_as_its_model_does(model, lines):
    model.save("whole.arpa")
    from_arpa, from_model = (
        whole.prune(max_params=5000).evaluate(lines).perplexity for whole in (load("whole.arpa"), model)
    )
    assert from_arpa == pytest.approx(from_model, rel=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "one of"),
        ({"threshold": 1e-7, "max_params": 9000}, "one of"),
        ({"threshold": -1}, "at least 0"),
        ({"max_params": 10}, "unigrams alone need .* parameters.*vocab_size"),
        ({"max_size": "1K"}, "unigrams alone need .* bytes"),
        ({"max_params": 9000, "bits": 8}, "compact"),
    ],
)
def test_bad_targets(model, options, message):
    with pytest.raises(OptionError, match=message):
        model.prune(**options)
