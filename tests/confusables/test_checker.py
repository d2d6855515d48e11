import pytest

from corpuscle import (
    ConfusableChecker,
    CorpuscleWarning,
    DecisionList,
    InputError,
    MarginPerceptron,
    OptionError,
    load,
)
from support import CHOICES, saved, write

SETS = ["then/than", ["its", "it's"]]


@pytest.fixture(scope="module")
def checker():
    return ConfusableChecker(SETS).fit(CHOICES)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("It was  better THEN that,\tsaid he ", "It was  better THAN that,\tsaid he "),
        ("Than we left\r\nbetter then that", "Then we left\r\nbetter than that"),
        ("I think its raining, don’t you", "I think it’s raining, don’t you"),
        ("the dog wagged it’s tail", "the dog wagged its tail"),
        ("better than that; strengthen Athens", "better than that; strengthen Athens"),
        ("", ""),
    ],
)
def test_only_the_word_changes(checker, text, expected):
    assert checker.correct(text, confidence=0.7) == expected


def test_a_change_needs_confidence(checker):
    assert checker.correct_batch(["better then that"], confidence=1) == ["better then that"]
    with pytest.raises(OptionError):
        checker.correct("", confidence=98)


def test_evaluation_hides_each_member(checker):
    scores = checker.evaluate(["better than that", "better then that", "and then we left", "wagged its tail"])
    assert (scores.error_rate, scores.instances, scores.sets["then/than"].instances) == (25, 4, 3)
    assert scores.geometric_mean == pytest.approx((100 / 3 * 50) ** 0.5)
    assert scores.sets["then/than"].baseline == pytest.approx(200 / 3)


@pytest.mark.parametrize("classifier", [DecisionList(), MarginPerceptron()])
def test_other_methods_and_files(classifier):
    sets = write("sets", "# mine\nThen, than\n\npeace piece\n")
    with pytest.warns(CorpuscleWarning, match="peace/piece"):
        original = saved(ConfusableChecker(sets, classifier=classifier).fit(CHOICES))
    model = load("saved.model")
    assert (saved(model), type(model.classifier), list(model.classifiers_)) == (
        original,
        type(classifier),
        ["then/than"],
    )
    assert model.correct("a piece is far better then that") == "a piece is far better than that"


@pytest.mark.parametrize("sets", [["then"], ["a/b", "b/c"], [["a lot", "allot"]], [], ["peace/piece"]])
def test_bad_sets(sets):
    with pytest.raises(InputError):
        ConfusableChecker(sets).fit(CHOICES)


def test_clusters_carry_over_to_words_never_seen_beside_a_member():
    adjectives, verbs = [f"j{number}x" for number in range(12)], [f"v{number}x" for number in range(12)]
    text = [f"it is {word} now" for word in adjectives] + [f"we all {word} here" for word in verbs]
    text += [f"{word} than so" for word in adjectives[:8]] + [f"{word} then so" for word in verbs[:8]]
    test = [f"{word} than so" for word in adjectives[8:]] + [f"{word} then so" for word in verbs[8:]]
    models = [ConfusableChecker(["then/than"], classes=classes).fit(text * 9) for classes in (0, 10)]
    assert [model.evaluate(test).error_rate for model in models] == [50, 0]
    saved(models[1])
    assert (load("saved.model").classes, load("saved.model").evaluate(test).error_rate) == (10, 0)


def test_addresses_stay_and_phrases_are_refused(checker):
    text = "far better.then.that@x.org http://x.org/better/then/that"
    assert checker.correct(f"{text} better then that", confidence=0.5) == f"{text} better than that"
    with pytest.raises(InputError, match='"a lot" must be a single word'):
        ConfusableChecker(["a lot/alot"]).fit(["a lot"])
