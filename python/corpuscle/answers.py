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
    for answer in map(_as_answer, answers):
        for write, block in zip(writes, answer.outputs, strict=True):
            write(block)
        counts.update(answer.counts)
    return counts


def _as_answer(result: Answer | bytes | str | list[str]) -> Answer:
    if isinstance(result, Answer):
        return result
    if isinstance(result, str):
        return Answer([result.encode()])
    return Answer([result if isinstance(result, bytes) else encoded(result)])
