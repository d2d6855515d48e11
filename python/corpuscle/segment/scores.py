"""The precision and recall of a segmenter's words, and its consistency with markup."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

from corpuscle.errors import InputError
from corpuscle.metrics import ClassScores


class SegmentationScores(NamedTuple):
    """The scores of a segmenter, in percent. A word is correct if both its ends are."""

    f1: float
    precision: float
    recall: float
    #: The recall of the words that the segmented training text lacks; `None` if there are none.
    oov_recall: float | None
    #: The share of the words that it lacks.
    oov_rate: float
    words: int
    sentences: int

    @classmethod
    def between(
        cls, pairs: Iterable[tuple[Sequence[str], Sequence[str]]], vocabulary: Collection[str] = ()
    ) -> "SegmentationScores":
        """From the predicted and the true words of each sentence, and the words of the training text."""
        correct = predicted = words = oov_words = oov_correct = sentences = 0
        for predicted_words, true_words in pairs:
            predicted_spans = set(_spans(predicted_words))
            hits = [span in predicted_spans for span in _spans(true_words)]
            oov_hits = [hit for hit, word in zip(hits, true_words, strict=True) if word not in vocabulary]
            correct += sum(hits)
            predicted += len(predicted_words)
            words += len(true_words)
            oov_correct += sum(oov_hits)
            oov_words += len(oov_hits)
            sentences += 1
        if not words:
            raise InputError("there is no text to evaluate: no line has a word")
        overall = ClassScores.of(correct, predicted, words)
        return cls(
            f1=overall.f1,
            precision=overall.precision,
            recall=overall.recall,
            oov_recall=100 * oov_correct / oov_words if oov_words else None,
            oov_rate=100 * oov_words / words,
            words=words,
            sentences=sentences,
        )


class Consistency(NamedTuple):
    """How well a segmenter agrees with the boundaries of marked-up text, in percent."""

    #: The characters whose label contradicts a boundary.
    inconsistency: float
    #: The share of all characters' labels that the boundaries rule out. It says how much the text can teach.
    label_reduction: float
    #: The characters whose label is consistent.
    accuracy: float
    #: The same among the characters beside a boundary.
    constrained_accuracy: float
    #: A number, a word in an alphabet with case or a URL counts as one.
    characters: int

    @classmethod
    def of(cls, characters: int, constrained: int, inconsistent: int, removed_labels: int) -> "Consistency":
        """From the counts of characters, and of the labels, four to a character, that are ruled out."""
        if not constrained:
            raise InputError("there is nothing to evaluate: the text has no markup or punctuation in a line")
        return cls(
            inconsistency=100 * inconsistent / characters,
            label_reduction=100 * removed_labels / (4 * characters),
            accuracy=100 - 100 * inconsistent / characters,
            constrained_accuracy=100 - 100 * inconsistent / constrained,
            characters=characters,
        )


def _spans(words: Sequence[str]) -> Iterator[tuple[int, int]]:
    """Where each word starts and ends in the text without spaces."""
    return pairwise(accumulate(map(len, words), initial=0))
