"""Learning punctuation and capitals from written documents alone."""

import pytest

from corpuscle import Editor, InputError
from corpuscle.edit.unwriting import transcript_of
from support import annotated_names, saved, write

DOCUMENTS, _ = annotated_names(200)


def test_a_transcript_keeps_the_marks_of_words_and_numbers():
    document = "PLAN:<nl>1. Don't pay $4.50 (5%) at 10:30 - a well-known “fee”, -3. 好\uff0c走。"
    assert transcript_of(document) == "plan don't pay $4.50 5% at 10:30 a well known fee -3 好走"


def test_it_restores_what_was_taken_out(cli):
    cli("edit", "train", write("written", DOCUMENTS), "-o", "m")
    assert (
        cli("edit", "run", "m", write("spoken", ["yesterday bob in new york they say"])).stdout
        == "Yesterday, Bob in New York, they say.\n"
    )
    assert saved(Editor().fit(DOCUMENTS)) == saved(
        Editor().fit(list(map(transcript_of, DOCUMENTS)), DOCUMENTS)
    )


def test_transcripts_alone_are_refused():
    with pytest.raises(InputError, match="no punctuation and no capitals"):
        Editor().fit(["we met bob", "in oslo"])
