from collections import defaultdict
from math import log10

import pytest
from hypothesis import given
from hypothesis import strategies as st

from corpuscle import OptionError, load
from reference import back_off, count
from support import arpa_table, corpora, prose, saved, train


def stolcke(table, counts, size):
    """The `size` dearest bigrams by Stolcke's formula, with `p(h)` from counts."""
    followers = defaultdict(list)
    for gram in (gram for gram in table if len(gram) == 2):
        followers[gram[:1]].append(gram)

    def spare(grams):
        return 1 - sum(10 ** table[gram][0] for gram in grams), 1 - sum(
            10 ** table[gram[1:]][0] for gram in grams
        )

    def cost(gram):
        (mass, lower), own, shorter = spare(followers[gram[:1]]), table[gram][0], table[gram[1:]][0]
        backoff = log10((mass + 10**own) / (lower + 10**shorter))
        return -counts[gram[:1]] * (
            10**own * (shorter + backoff - own) + (backoff - table[gram[:1]][1]) * mass
        )

    kept = set(sorted((gram for grams in followers.values() for gram in grams), key=cost)[-size:])
    pruned = {gram: table[gram] for gram in kept}
    for gram in (gram for gram in table if len(gram) == 1):
        mass, lower = spare(kept.intersection(followers[gram]))
        pruned[gram] = (table[gram][0], log10(mass / lower))
    return pruned


def test_it_keeps_what_stolckes_formula_does_and_loses_less():
    lines = prose(1500, words=60)
    whole = train(lines, order=2)
    table, ours = arpa_table(whole), arpa_table(whole.prune(max_params=400))
    theirs = stolcke(table, counts := count(lines, 2), sum(len(gram) == 2 for gram in ours))
    assert len(ours.keys() & theirs.keys()) > 0.9 * len(ours)

    def divergence(other):
        words = [gram[0] for gram in table if len(gram) == 1]
        pairs = [((last,), word) for last in words if last != "</s>" for word in words if word != "<s>"]
        logs = [(counts[pair[0]], back_off(table, *pair), back_off(other, *pair)) for pair in pairs]
        return sum(weight * 10**true * (true - own) for weight, true, own in logs)

    assert 0 < divergence(ours) < divergence(theirs)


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
    sizes = [own.info()["parameters"] for own in models]
    assert sizes == sorted(set(sizes), reverse=True)
    assert (sizes[0], sizes[-1]) == (model.info()["parameters"], model.ngrams_[0])
    perplexities = [own.evaluate(lines).perplexity for own in models]
    assert perplexities == sorted(perplexities)
    assert models[1].info()["pruned_to_threshold"] == 1e-5


@pytest.mark.parametrize("layout", ["fast", "compact"])
def test_a_file_size_is_met_closely(model, layout):
    most = model.compile(layout).info()["bytes"] * 3 // 4
    assert 0.95 * most < len(saved(model.prune(max_size=most, layout=layout))) <= most


def test_an_arpa_file_prunes_as_its_model_does(model, lines):
    model.save("whole.arpa")
    found, usual = (
        own.prune(max_params=5000).evaluate(lines).perplexity for own in (load("whole.arpa"), model)
    )
    assert found == pytest.approx(usual, rel=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "one of"),
        ({"threshold": 1e-7, "max_params": 9000}, "one of"),
        ({"threshold": -1}, "at least 0"),
        ({"max_params": 10}, "unigrams alone need .* parameters.*vocab-size"),
        ({"max_size": "1K"}, "unigrams alone need .* bytes"),
        ({"max_params": 9000, "bits": 8}, "compact"),
    ],
)
def test_bad_targets(model, options, message):
    with pytest.raises(OptionError, match=message):
        model.prune(**options)
