from collections import Counter

import pytest

from support import train


@pytest.mark.parametrize("options", [{}, {"smoothing": "katz"}, {"min_count": [1, 1, 2]}, {"order": 1}])
def test_sentences_come_as_often_as_their_scores_say(options):
    model, total = train(["a b", "a b c", "b a", "c", "a b"], **{"order": 3, **options}), 60_000
    for sentence, count in Counter(model.sample(total, seed=1)).most_common(25):
        expected = total * 10 ** model.score(sentence)
        assert abs(count - expected) < 4.5 * expected**0.5


def test_the_seed_alone_decides(model):
    sentences = model.sample(50, seed=3)
    assert (
        sentences
        == model.compile().set_params(threads=1).sample(20_000, seed=3)[:50]
        != model.sample(50, seed=4)
    )
    assert model.sample(50, seed=3, max_length=2) == [
        " ".join(sentence.split()[:2]) for sentence in sentences
    ]


def test_characters_are_joined_with_nothing():
    assert Counter(train(["ab c"] * 50, tokenize="chars").sample(40)).most_common(1)[0][0] == "ab c"
