import pytest
from hypothesis import given
from hypothesis import strategies as st
from rapidfuzz.distance import Levenshtein

from corpuscle import InputError
from corpuscle.edit import Token, TokenErrors, render, tokenize
from corpuscle.jobs import running
from support import dictations


def errors(text, reference):
    with running() as job:
        return TokenErrors.between((text,), (reference,), job, with_diffs=True)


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
def test_errors_among_words_are_the_edit_distance(words, reference):
    scores, (diff,) = errors(" ".join(words), " ".join(reference))
    assert scores.substitutions + scores.deletions + scores.insertions == Levenshtein.distance(
        words, reference
    )
    assert scores.insertions - scores.deletions == len(words) - len(reference)
    assert " ".join(span.text for span in diff).split() == words
    assert (
        " ".join(span.text if span.reference is None else span.reference for span in diff).split()
        == reference
    )


def test_marks_and_headings_replace_only_their_own_kind():
    scores, _ = errors("PLAN: Rest and sleep. EXAM: Fine, well.", "PLAN: Rest, sleep. EYE EXAM: Fine; well.")
    assert (scores.substitutions, scores.deletions, scores.insertions, scores.tokens) == (2, 1, 1, 10)
    assert scores.token_error_rate == 40
    assert scores.punctuation == (pytest.approx(200 / 3), 50, 4)
    assert scores.headings == (50, 50, 2)
