"""What a search finds, and how `ctc run` prints it."""

import json
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from corpuscle.io.table_output import JSON, Shape


class Word(NamedTuple):
    """A word of a transcript. Frames count from 0."""

    word: str
    #: The first frame of its first label.
    start: int
    #: The frame after the last one of its last label.
    end: int
    #: From 0 to 1: the recogniser's probability of the word's labels, as a mean for each letter.
    confidence: float


class Transcript(NamedTuple):
    """One reading of an utterance. The search ranks by the sum of the two scores, which are in nats."""

    text: str
    words: list[Word]
    #: The log probability of the text's alignments.
    acoustic_score: float
    #: What the language model, the bonuses and the penalties add.
    language_score: float


def transcripts_from(rows: Sequence[Any]) -> list[Transcript]:
    """From the rows that the core gives for one utterance."""
    return [Transcript(text, list(map(Word._make, words)), *scores) for text, words, *scores in rows]


def shape_of_output(is_list: bool, as_json: bool) -> Shape:
    """What `lines_of` gives. With `is_list` that is an N-best list."""
    scores: dict[str, Any] = {"rank": int, "acoustic_score": float, "language_score": float}
    return JSON if as_json else Shape({"id": str, **(scores if is_list else {}), "words": str})


def lines_of(
    utterance: str | int, ranked: Sequence[Transcript], is_list: bool, as_json: bool
) -> Iterator[str]:
    """A line of JSON or of an N-best list for each transcript."""
    for rank, (text, words, acoustic, language) in enumerate(ranked, 1):
        if not as_json:
            yield f"{utterance}\t{rank}\t{acoustic:.4f}\t{language:.4f}\t{text}"
            continue
        scores = {"rank": rank, "acoustic_score": round(acoustic, 4), "language_score": round(language, 4)}
        timed = [word._asdict() | {"confidence": round(word.confidence, 4)} for word in words]
        record = {"id": utterance, **(scores if is_list else {}), "text": text, "words": timed}
        yield json.dumps(record, ensure_ascii=False)
