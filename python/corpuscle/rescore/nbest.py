"""N-best lists and their references. The core reads the lines of the lists."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from numbers import Real
from typing import Any

from corpuscle.errors import InputError, warn
from corpuscle.io.data import Data
from corpuscle.io.references import SEPARATORS_TO_SPACES, References, id_of, read_references, some_ids

#: A file or its lines; or for each utterance its hypotheses in order, each its words and then its scores.
Lists = Data | Mapping[Any, Iterable[str | Sequence[Any]]]


def as_lines(lists: Lists) -> Data:
    """`lists` as a file or as lines of TSV."""
    return _tsv_lines(lists) if isinstance(lists, Mapping) else lists


def _tsv_lines(lists: Mapping[Any, Iterable[str | Sequence[Any]]]) -> Iterator[str]:
    if len(set(map(id_of, lists))) < len(lists):
        raise InputError("two utterances have ids that are written alike")
    score_count = None
    for key, hypotheses in lists.items():
        rank = 0
        if isinstance(hypotheses, str) or not isinstance(hypotheses, Iterable):
            raise InputError(f"utterance {key}: expected a list of hypotheses, not {hypotheses!r:.60}")
        for rank, hypothesis in enumerate(hypotheses, 1):
            cells: Sequence[Any] = (
                hypothesis if isinstance(hypothesis, tuple | list) and hypothesis else [hypothesis]
            )
            words, *scores = cells
            if not (isinstance(words, str) and all(isinstance(score, Real) for score in scores)):
                raise InputError(
                    f"utterance {key}: a hypothesis is its words and then its scores, not {hypothesis!r:.60}"
                )
            if len(scores) != (score_count := len(scores) if score_count is None else score_count):
                raise InputError(
                    f"utterance {key} has {len(scores)} score(s), but the others have {score_count}"
                )
            yield "\t".join(
                [
                    id_of(key),
                    str(rank),
                    *(repr(float(score)) for score in scores),
                    words.translate(SEPARATORS_TO_SPACES),
                ]
            )
        if not rank:
            raise InputError(f'utterance {key} has no hypothesis; an empty one is written ""')


def references_for(ids: Sequence[str], references: References, numbered: bool) -> list[str | None]:
    """The reference of each of `ids`, if it has one. With `numbered`, they may be plain lines in order."""
    if not ids:
        raise InputError("there is no N-best list: no line has a hypothesis")
    unmatched = read_references(references, set(ids), numbered)
    matched = [unmatched.pop(key, None) for key in ids]
    missing = [key for key, reference in zip(ids, matched, strict=True) if reference is None]
    if len(missing) == len(ids):
        others = f"the references have {some_ids(unmatched)}" if unmatched else "there are no references"
        raise InputError(f"no utterance has a reference: the lists have {some_ids(ids)}, and {others}")
    if missing:
        warn(f"left out {len(missing):,} utterance(s) that have no reference: {some_ids(missing)}")
    if unmatched:
        warn(f"left out {len(unmatched):,} reference(s) that have no list: {some_ids(unmatched)}")
    return matched
