from collections import Counter, defaultdict
from math import log, log10

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import logsumexp

from corpuscle import ClassModel, CorpuscleWarning, InputError, MaxentModel, OptionError
from support import prose, templated, train

BANDS = (1, 2, 3, 5, 9, 17)


def kneser_ney(events, outcomes):
    """The smoothed probability of one factor of a class model.

    An event is a group, a context and an outcome. `outcomes` has the number of outcomes of each group.
    """
    raw = Counter(
        (group, context[:depth], outcome)
        for group, context, outcome in events
        for depth in range(len(context) + 1)
    )
    counts = Counter(raw)
    for (group, context, outcome), count in raw.items():
        if context:
            counts[group, context[:-1], outcome] -= count - 1
    counts_of_counts = Counter((len(context), count) for (_, context, _), count in counts.items())
    rows = defaultdict(dict)
    for (group, context, outcome), count in counts.items():
        rows[group, context][outcome] = count

    def discount(depth, count):
        ones, twos = counts_of_counts[depth, 1], counts_of_counts[depth, 2]
        y = min(max((ones + 1) / (ones + 2 * twos + 2), 0.1), 0.95)
        return y * (1 + 0.6 * log(max(band for band in BANDS if band <= count))) if count else 0

    def prob(group, context, outcome):
        lower = prob(group, context[:-1], outcome) if context else 1 / outcomes[group]
        row = rows[group, context]
        freed_mass = 0.3 + sum(discount(len(context), count) for count in row.values())
        count = row.get(outcome, 0)
        return (count - discount(len(context), count) + freed_mass * lower) / (sum(row.values()) + 0.3)

    return prob


@pytest.mark.filterwarnings("ignore:.*nothing is tuned")
def test_a_class_model_is_two_smoothed_factors():
    # From one sentence nothing can be held out, so the discounts are those that the counts suggest.
    text = " ".join(templated(300, kinds="ab")).replace("a0", "<unk>")
    model = ClassModel(3, predicted_level=1, class_levels=[1, "all"], word_levels=[1]).fit(text)
    classes = {word: word[0] for word in text.split()} | {"<unk>": "a", "<s>": "marker", "</s>": "marker"}

    def events(line):
        words = ["<s>", *line.split(), "</s>"]
        for position, word in enumerate(words[1:], 1):
            history = words[:position][:-3:-1]
            class_context = tuple(view for earlier in history for view in (classes[earlier], earlier))
            yield (0, class_context, classes[word]), (classes[word], tuple(map(classes.get, history)), word)

    sizes = Counter(word_class for word, word_class in classes.items() if word != "<s>")
    class_events, word_events = zip(*events(text), strict=True)
    class_prob, word_prob = kneser_ney(class_events, {0: len(sizes)}), kneser_ney(word_events, sizes)
    for line in [
        "b1 b2 a2 a3",
        *(line.replace("a0", "<unk>") for line in templated(20, seed=1, kinds="abab")),
    ]:
        expected = [
            log10(class_prob(*class_event) * word_prob(*word_event))
            for class_event, word_event in events(line)
        ]
        assert [word.log_prob for word in model.score_words(line)] == pytest.approx(expected, abs=0.03)


@pytest.mark.parametrize("prior", ["gaussian", "exponential"])
def test_maxent_weights_are_the_optimum(prior):
    lines = prose(60, words=8)
    options = {"class_features": False, "skip_features": False}
    model = MaxentModel(3, prior=prior, strength=0.6, classes=1, **options).fit(lines)
    # With one class, the word factor is a plain maximum-entropy model over the words.
    words = [word for word in model.vocabulary_ if word not in ("<s>", "</s>")]
    padded = [("<s>", *line.split()) for line in lines]
    events = [
        (tokens[max(position - 2, 0) : position], tokens[position])
        for tokens in padded
        for position in range(1, len(tokens))
    ]
    grams = {(*history[start:], word) for history, word in events for start in range(3)}
    feature_ids = {gram: feature for feature, gram in enumerate(sorted(grams | {(word,) for word in words}))}
    active = np.zeros((len(events), len(words), len(feature_ids)))
    for row, (history, _) in enumerate(events):
        for column, word in enumerate(words):
            fired = {(*history[start:], word) for start in range(3)} & feature_ids.keys()
            active[row, column, [feature_ids[gram] for gram in fired]] = 1
    observed = (range(len(events)), [words.index(word) for _, word in events])

    def log_probs(weights):
        scores = active @ weights
        return scores - logsumexp(scores, axis=1, keepdims=True)

    def loss(weights):
        gradient = np.tensordot(np.exp(log_probs(weights)), active) - active[observed].sum(0)
        penalty, prior_gradient = (
            (0.3 * weights @ weights, 0.6 * weights) if prior == "gaussian" else (0.6 * weights.sum(), 0.6)
        )
        return penalty - log_probs(weights)[observed].sum(), gradient + prior_gradient

    bounds = [(0 if prior == "exponential" else None, None)] * len(feature_ids)
    best = np.exp(log_probs(minimize(loss, np.zeros(len(feature_ids)), jac=True, bounds=bounds).x))
    for (history, _), expected in list(zip(events, best, strict=True))[::7]:
        predicted = dict(model.next_words(" ".join(history).removeprefix("<s>"), None))
        assert [predicted[word] / (1 - predicted["</s>"]) for word in words] == pytest.approx(
            expected, abs=0.02
        )


def test_the_ibm_form_ranks_the_words_of_a_cluster_alike_everywhere(lines):
    model = ClassModel(form="ibm", predicted_level=3).fit(lines)
    one, other = (dict(model.next_words(context, None)) for context in ("w1 w2", "w3"))
    assert len({round(log(one[word] / other[word]), 3) for word in one}) in range(5, 12)


def test_the_search_keeps_to_its_size_and_a_larger_one_is_better(lines):
    dev = prose(300, seed=1)
    models = [ClassModel(max_params=size).fit(lines, dev=dev) for size in (2500, 6000)]
    assert [model.info()["parameters"] for model in models] == pytest.approx([2450, 5950], abs=50)
    small, large = (model.evaluate(prose(300, seed=2)).perplexity for model in models)
    assert large < small


@pytest.mark.parametrize("kind", [ClassModel, MaxentModel])
def test_classes_beat_kneser_ney_where_words_have_them(kind):
    lines, test = templated(600), templated(200, seed=1)
    with_classes, with_words = (
        model.evaluate(test).perplexity for model in (kind().fit(lines), train(lines, order=3))
    )
    assert with_classes < 0.9 * with_words


@pytest.mark.parametrize("kind", [ClassModel, MaxentModel])
def test_vocabulary_and_text_options(kind):
    options = {"lowercase": True, "tokenize": "words", "vocab": ["a", "b", "z"], "keep_empty": True}
    model = kind(2, **options).fit(["A b.", "", "b c"])
    assert model.vocabulary_ == train(["A b.", "", "b c"], order=2, **options).vocabulary_
    assert (model.info()["training_sentences"], model.score("A.")) == (3, model.score("a <unk>"))


def test_curves_fall_and_are_drawn(tmp_path):
    model = ClassModel().fit(prose(400, words=200), curves=True)
    assert list(model.curves_) == ["asymmetric", "predictive", "conditional", "ibm", "words"]
    for curve in model.curves_.values():
        assert curve == sorted(curve)
        assert curve[-1][1] <= curve[0][1] < 200
    model.plot("sizes.svg")
    drawn = (tmp_path / "sizes.svg").read_text("utf-8")
    assert "predictive" in drawn
    assert "$" not in drawn


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (ClassModel(21), "order"),
        (ClassModel(max_params=3), "need .* parameters.*vocab_size"),
        (ClassModel(word_levels=["all", 3]), "coarse to fine"),
        (ClassModel(predicted_level=400), "from 1 to 16"),
        (ClassModel(class_levels="6,all"), "list of levels"),
        (ClassModel(form="ibm", word_levels=[3]), "leave those out"),
        (MaxentModel(prior="none"), "prior must be one of"),
        (MaxentModel(strength=-1), "strength"),
        (MaxentModel(prior="good-turing", strength=1), "strength"),
    ],
)
def test_bad_options(model, message):
    with pytest.raises(OptionError, match=message):
        model.fit(["a b c d"])


def test_bad_texts():
    with pytest.raises(InputError, match="no text to train on"):
        MaxentModel().fit([""])
    with pytest.raises(InputError, match="development text is empty"):
        ClassModel().fit(["a"], dev=[" "])
    with pytest.raises(OptionError, match="nothing to tune"):
        MaxentModel(strength=1).fit(["a"], dev=["a"])


@pytest.mark.parametrize("kind", [ClassModel, MaxentModel])
def test_a_text_of_one_line_is_tuned_too(kind):
    text, test = templated(3000), " ".join(templated(500, seed=1))
    one, many = " ".join(text), [" ".join(text[start : start + 100]) for start in range(0, 3000, 100)]
    from_one, from_many = (kind().fit(lines).evaluate(test).perplexity for lines in (one, many))
    assert from_one == pytest.approx(from_many, rel=0.03)
    with pytest.warns(CorpuscleWarning, match="nothing is tuned"):
        kind().fit("a b")
