"""What a model makes of files, on its way to the outputs."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple

from corpuscle.io.table_output import Piece


class Answer(NamedTuple):
    """Some lines or records for each output, and numbers to be added up."""

    outputs: Sequence[Piece]
    counts: Mapping[str, int] = MappingProxyType({})


#: Blocks of text that end with a line end, lists of lines, or `Answer`s.
Answers = Iterable[Answer | bytes | str | list[str]]


def encoded(lines: Iterable[str]) -> bytes:
    """Each line and its end."""
    return "\n".join([*lines, ""]).encode()


def deliver(answers: Answers, writes: Sequence[Callable[[Piece], object]]) -> Counter[str]:
    """Writes the answers as they come, and adds up their numbers."""
    counts: Counter[str] = Counter()
    for own in answers:
        if not isinstance(own, Answer):
            own = Answer(
                [own if isinstance(own, bytes) else own.encode() if isinstance(own, str) else encoded(own)]
            )
        for write, block in zip(writes, own.outputs, strict=True):
            write(block)
        counts.update(own.counts)
    return counts
