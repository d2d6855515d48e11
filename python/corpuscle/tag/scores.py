"""The accuracy of labels and the F1 of chunks, as `conlleval` computes them."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

from corpuscle.errors import InputError
from corpuscle.metrics import ClassScores

#: For each prefix that a scheme of chunk labels may have, the one that BIOES has for it.
_BIOES_PREFIXES = {"B": "B", "I": "I", "M": "I", "E": "E", "L": "E", "S": "S", "U": "S"}


class TaggingScores(NamedTuple):
    """The scores of a tagger, in percent, as `conlleval` gives them.

    A label that marks no chunk, such as a part of speech, is a chunk of one token; `O` is none.
    """

    #: The share of the tokens that have the right label.
    accuracy: float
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
        chunk_labels = _chunk_labels({label for labels in (*true, *predicted) for label in labels})
        true_chunks = set(_chunks(true, chunk_labels))
        predicted_chunks = set(_chunks(predicted, chunk_labels))
        correct, predictions, supports = (
            Counter(chunk.type for chunk in chunks)
            for chunks in (true_chunks & predicted_chunks, predicted_chunks, true_chunks)
        )
        correct_tokens = sum(
            true_label == label
            for true_labels, labels in zip(true, predicted, strict=True)
            for true_label, label in zip(true_labels, labels, strict=True)
        )
        overall = ClassScores.of(correct.total(), len(predicted_chunks), len(true_chunks))
        return cls(
            accuracy=100 * correct_tokens / tokens,
            precision=overall.precision,
            recall=overall.recall,
            f1=overall.f1,
            tokens=tokens,
            sentences=sum(len(labels) > 0 for labels in true),
            types={
                name: ClassScores.of(correct[name], predictions[name], supports[name])
                for name in sorted(predictions | supports)
            },
        )


class _ChunkLabel(NamedTuple):
    """A label such as `B-NP`, taken apart."""

    #: One of the letters of BIOES.
    prefix: str
    type: str


_OUTSIDE = _ChunkLabel("O", "")


class _Chunk(NamedTuple):
    sentence: int
    start: int
    end: int
    type: str


def _chunk_labels(labels: Collection[str]) -> dict[str, _ChunkLabel]:
    """Takes each label apart. A prefix without a type marks a chunk only if every label marks one."""
    typed = {
        label for label in labels if label[:1] in _BIOES_PREFIXES and label[1:2] in ("-", "_") and label[2:]
    }
    prefixed = set(labels) if set(labels) - typed <= {*_BIOES_PREFIXES, "O"} else typed

    def split(label: str) -> _ChunkLabel:
        if label == "O":
            return _OUTSIDE
        if label in prefixed:
            return _ChunkLabel(_BIOES_PREFIXES[label[0]], label[2:])
        return _ChunkLabel("S", label)

    return {label: split(label) for label in labels}


def _chunks(sentences: Sequence[Sequence[str]], chunk_labels: Mapping[str, _ChunkLabel]) -> Iterator[_Chunk]:
    for sentence, labels in enumerate(sentences):
        start = 0
        previous = _OUTSIDE
        for position, label in enumerate([*map(chunk_labels.__getitem__, labels), _OUTSIDE]):
            continues_chunk = label.prefix in "IE" and previous.prefix in "BI" and label.type == previous.type
            if not continues_chunk:
                if previous.prefix != "O":
                    yield _Chunk(sentence, start, position, previous.type)
                start = position
            previous = label
