"""How well chunks and words were found."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

from corpuscle.errors import InputError
from corpuscle.metrics.classification import ClassScores

#: The letters of chunk labels, as BIOES writes them.
_LETTERS = {"B": "B", "I": "I", "M": "I", "E": "E", "L": "E", "S": "S", "U": "S"}


class Tagging(NamedTuple):
    """The scores of a tagger, in percent, as `conlleval` gives them.

    A label that marks no chunk, such as a part of speech, is a chunk of one token; `O` is none.
    """

    #: Of the tokens.
    accuracy: float
    #: Of the chunks, which must have the right type and both ends.
    precision: float
    recall: float
    f1: float
    tokens: int
    sentences: int
    #: By the type of the chunk.
    types: dict[str, ClassScores]

    @classmethod
    def of(cls, true: Sequence[Sequence[str]], predicted: Sequence[Sequence[str]]) -> "Tagging":
        """Compares the labels of some sentences."""
        if [*map(len, true)] != [*map(len, predicted)]:
            raise InputError("there must be as many labels as tokens, in as many sequences")
        if not (tokens := sum(map(len, true))):
            raise InputError("there is nothing to evaluate: no token has a label")
        parts = _parts({label for labels in (*true, *predicted) for label in labels})
        wanted, found = (
            {
                (number, *chunk)
                for number, own in enumerate(side)
                for chunk in _chunks(parts[label] for label in own)
            }
            for side in (true, predicted)
        )
        right, picks, supports = (
            Counter(chunk[-1] for chunk in side) for side in (wanted & found, found, wanted)
        )
        same = sum(a == b for pair in zip(true, predicted, strict=True) for a, b in zip(*pair, strict=True))
        return cls(
            100 * same / tokens,
            *ClassScores.of(right.total(), len(found), len(wanted))[:3],
            tokens,
            sum(len(own) > 0 for own in true),
            {
                kind: ClassScores.of(right[kind], picks[kind], supports[kind])
                for kind in sorted(picks | supports)
            },
        )


def _parts(labels: Collection[str]) -> dict[str, tuple[str, str]]:
    """The letter and the type of each label. A letter alone marks a chunk if every label marks one."""
    typed = {label for label in labels if label[:1] in _LETTERS and label[1:2] in ("-", "_") and label[2:]}
    marking = set(labels) if set(labels) - typed <= {*_LETTERS, "O"} else typed
    return {
        label: ("O", "")
        if label == "O"
        else (_LETTERS[label[0]], label[2:])
        if label in marking
        else ("S", label)
        for label in labels
    }


def _chunks(labels: Iterable[tuple[str, str]]) -> Iterator[tuple[int, int, str]]:
    start, (before, kind) = 0, ("O", "")
    for at, (letter, own) in enumerate([*labels, ("O", "")]):
        if not (letter in "IE" and before in "BI" and own == kind):
            if before != "O":
                yield start, at, kind
            start = at
        before, kind = letter, own


class Segmentation(NamedTuple):
    """The scores of a segmenter, in percent. A word is right if both its ends are."""

    f1: float
    precision: float
    recall: float
    #: Of the words that the segmented training text lacks; `None` if there are none.
    oov_recall: float | None
    #: Their share of the words.
    oov_rate: float
    words: int
    sentences: int

    @classmethod
    def between(
        cls, pairs: Iterable[tuple[Sequence[str], Sequence[str]]], known: Collection[str] = ()
    ) -> "Segmentation":
        """From the words that were found in each sentence, and its true ones."""
        right = picks = words = new = new_right = sentences = 0
        for found, true in pairs:
            spans = set(_spans(found))
            hits = [span in spans for span in _spans(true)]
            unknown = [hit for hit, word in zip(hits, true, strict=True) if word not in known]
            right, picks, words, sentences = (
                right + sum(hits),
                picks + len(found),
                words + len(true),
                sentences + 1,
            )
            new, new_right = new + len(unknown), new_right + sum(unknown)
        if not words:
            raise InputError("there is no text to evaluate: no line has a word")
        precision, recall, f1, _ = ClassScores.of(right, picks, words)
        return cls(
            f1, precision, recall, 100 * new_right / new if new else None, 100 * new / words, words, sentences
        )


def _spans(words: Sequence[str]) -> Iterator[tuple[int, int]]:
    return pairwise(accumulate(map(len, words), initial=0))
