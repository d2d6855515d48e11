"""Word and character errors, beside those of greedy decoding."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from corpuscle.errors import InputError, warn
from corpuscle.io import all_items
from corpuscle.io.references import References, read_references, some_ids
from corpuscle.metrics.significance import error_rate_gain


class ErrorRates(NamedTuple):
    """Errors over the words or the characters of the references, in percent.

    Case does not count, nor markers such as `[noise]`, nor punctuation that the labels lack.
    """

    wer: float
    cer: float
    #: The same for the likeliest label of each frame.
    greedy_wer: float
    greedy_cer: float
    #: `greedy_wer - wer`, and its 95% interval by the paired bootstrap over utterances.
    gain: float
    gain_low: float
    gain_high: float
    errors: int
    words: int
    utterances: int


def error_rates(
    count_errors: Callable[[list[str]], list[tuple[int, int]]], texts: list[str], greedy: list[str], seed: int
) -> ErrorRates:
    """`count_errors` takes a text for each utterance, and gives the word and character errors of each."""
    import numpy as np

    def count(found: list[str]) -> tuple["np.typing.NDArray[np.int64]", int]:
        words, characters = np.array(count_errors(found), np.int64).T
        return words, int(characters.sum())

    lengths, characters = count([""] * len(texts))
    if not (words := int(lengths.sum())):
        raise InputError("there is nothing to compare with: no reference has a word")
    errors, character_errors = count(texts)
    greedy_errors, greedy_character_errors = count(greedy)
    interval = error_rate_gain(lengths, greedy_errors - errors, seed)
    return ErrorRates(
        wer=100 * int(errors.sum()) / words,
        cer=100 * character_errors / characters,
        greedy_wer=100 * int(greedy_errors.sum()) / words,
        greedy_cer=100 * greedy_character_errors / characters,
        gain=100 * int((greedy_errors - errors).sum()) / words,
        gain_low=interval.low,
        gain_high=interval.high,
        errors=int(errors.sum()),
        words=words,
        utterances=len(texts),
    )


def references_for(ids: Sequence[str | int], references: References) -> list[str]:
    """The reference of each utterance. Those of utterances without names are in their order."""
    if not ids:
        raise InputError("there are no utterances")
    if isinstance(ids[0], int) and not isinstance(references, Mapping):
        lines = all_items(references)
        if len(lines) != len(ids) or not all(isinstance(line, str) and "\t" not in line for line in lines):
            raise InputError(
                f"the {len(ids):,} utterances have no ids, so they need as many references, each a str, "
                "in their order; to match by id, give the logits as a dict"
            )
        return lines
    names = list(map(str, ids))
    words_by_id = read_references(references, set(names))
    if missing := [name for name in names if name not in words_by_id]:
        others = f"the references have {some_ids(words_by_id)}" if words_by_id else "there are no references"
        advice = others if len(missing) == len(names) else "add a line with the id, a tab and the words"
        raise InputError(f"{len(missing):,} utterance(s) have no reference: {some_ids(missing)}; {advice}")
    matched = [words_by_id.pop(name) for name in names]
    if words_by_id:
        warn(f"left out {len(words_by_id):,} reference(s) that have no logits: {some_ids(words_by_id)}")
    return matched
