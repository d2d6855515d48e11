"""A damaged table gives some rows or a `CorpuscleError`."""

from contextlib import suppress
from functools import cache

import pytest
from hypothesis import given
from hypothesis import strategies as st

from corpuscle import CRF, CorpuscleError, MaxentClassifier, TextFile, Trends
from forms import FORMS, saved_as, wet
from kinds import golden
from support import quietly, write

TEXTS = ["one two three", 'say "x", y', "two\nlines\there", "é"]
pieces = st.sampled_from(
    [b"", b'"', b",", b"\t", b"\n", b"\\", b"[", b"]", b"{", b"}", b"null", b"\0", b"\xff", b"9"]
)


@cache
def undamaged(form):
    if form == "wet":
        return wet(TEXTS).encode()
    return saved_as(form, date=["14.05.2006"] * 4, text=TEXTS, label=list("abab")).read_bytes()


@pytest.mark.parametrize("form", [*FORMS, "wet"])
@given(
    st.lists(st.tuples(st.floats(0, 1), st.integers(0, 3), pieces), max_size=4),
    st.sampled_from(["strict", "skip"]),
)
def test_damage(form, edits, errors):
    data = bytearray(undamaged(form))
    for relative_position, length, piece in edits:
        start = int(relative_position * len(data))
        data[start : start + length] = piece
    file = TextFile(write(f"damaged.{form}", bytes(data)), errors=errors)
    model = golden("v1-pruned")
    calls = (
        lambda file: list(model.filter(file, keep=1)),
        MaxentClassifier(strength=1).fit,
        Trends().fit,
        CRF(max_iterations=1).fit,
    )
    for call in calls:
        with quietly(), suppress(CorpuscleError):
            assert call(file) is not None
