"""The accuracy of labels and the F1 of chunks, as `conlleval` computes them."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from corpuscle import _core
from corpuscle.errors import InputError
from corpuscle.metrics import ClassScores

#: For each sentence, the start, the end and the type of each chunk.
Chunks = Sequence[Sequence[tuple[int, int, str]]]


class TaggingScores(NamedTuple):
    """The scores of a tagger, in percent, as `conlleval` gives them.

    A label that marks no chunk, such as a part of speech, is a chunk of one token; `O` is none.
    """

    #: The share of the tokens that have the right label; `None` where the truth is spans of characters.
    accuracy: float | None
    #: This and the next two count chunks, which must have the right type and both ends.
    precision: float
    recall: float
    f1: float
    tokens: int
    sentences: int
    #: The scores of each type of chunk.
    types: dict[str, ClassScores]

    @classmethod
    def of(cls, true: Sequence[Sequence[str]], predicted: Sequence[Sequence[str]]) -> "TaggingScores":
        """Compares the labels of some sentences."""
        if [*map(len, true)] != [*map(len, predicted)]:
            raise InputError("there must be as many labels as tokens, in as many sequences")
        if not (tokens := sum(map(len, true))):
            raise InputError("there is nothing to evaluate: no token has a label")
        ids = {
            label: index
            for index, label in enumerate({label for labels in (*true, *predicted) for label in labels})
        }
        true_chunks, predicted_chunks = (
            _core.find_chunks(list(ids), [[ids[label] for label in labels] for labels in side])
            for side in (true, predicted)
        )
        correct_tokens = sum(
            true_label == label
            for true_labels, labels in zip(true, predicted, strict=True)
            for true_label, label in zip(true_labels, labels, strict=True)
        )
        scores = cls.of_chunks(true_chunks, predicted_chunks, tokens)
        return scores._replace(
            accuracy=100 * correct_tokens / tokens, sentences=sum(len(labels) > 0 for labels in true)
        )

    @classmethod
    def of_chunks(cls, true: Chunks, predicted: Chunks, tokens: int) -> "TaggingScores":
        """Compares the chunks of some sentences or texts."""
        true_chunks, predicted_chunks = (
            {(number, *chunk) for number, chunks in enumerate(side) for chunk in chunks}
            for side in (true, predicted)
        )
        correct, predictions, supports = (
            Counter(label for *_, label in chunks)
            for chunks in (true_chunks & predicted_chunks, predicted_chunks, true_chunks)
        )
        overall = ClassScores.of(correct.total(), len(predicted_chunks), len(true_chunks))
        return cls(
            accuracy=None,
            precision=overall.precision,
            recall=overall.recall,
            f1=overall.f1,
            tokens=tokens,
            sentences=len(true),
            types={
                name: ClassScores.of(correct[name], predictions[name], supports[name])
                for name in sorted(predictions | supports)
            },
        )
