import pytest
from hypothesis import given
from hypothesis import strategies as st
from rapidfuzz.distance import Levenshtein

from corpuscle import InputError
from corpuscle.edit import Token, render, tokenize
from corpuscle.edit.scores import TokenErrors
from corpuscle.jobs import running
from support import dictations


def errors(found, wanted):
    with running() as job:
        return TokenErrors.between((found,), (wanted,), job, listed=True)


@given(st.text() | st.text("aB1 \n.,:-") | st.sampled_from(dictations(5)[1]))
def test_rendering_inverts_tokenising(text):
    assert render(tokenize(text)) == text


def test_case_is_a_mark_on_a_word():
    assert tokenize("PLAN OF CARE:\n1. Check pH, 7.4") == [
        Token("heading", "plan of care:", "upper", ""),
        Token("break", "\n", space=""),
        Token("item", "1.", space=""),
        Token("word", "check", "capital"),
        Token("word", "pH"),
        Token("punctuation", ",", space=""),
        Token("number", "7.4"),
    ]
    with pytest.raises(InputError, match="Token objects"):
        render(["a"])


@given(st.lists(st.sampled_from("abA")), st.lists(st.sampled_from("abA"), min_size=1))
def test_errors_among_words_are_the_edit_distance(found, wanted):
    scores, (changes,) = errors(" ".join(found), " ".join(wanted))
    assert scores.substitutions + scores.deletions + scores.insertions == Levenshtein.distance(found, wanted)
    assert scores.insertions - scores.deletions == len(found) - len(wanted)
    assert " ".join(own for own, _ in changes).split() == found
    assert " ".join(own if other is None else other for own, other in changes).split() == wanted


def test_marks_and_headings_replace_only_their_own_kind():
    scores, _ = errors("PLAN: Rest and sleep. EXAM: Fine, well.", "PLAN: Rest, sleep. EYE EXAM: Fine; well.")
    assert scores[1:5] == (2, 1, 1, 10)
    assert scores.token_error_rate == 40
    assert scores.punctuation == (pytest.approx(200 / 3), 50, 4)
    assert scores.headings == (50, 50, 2)
