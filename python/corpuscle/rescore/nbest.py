"""N-best lists and their references. The core reads the lines of the lists."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from numbers import Real
from typing import Any

from corpuscle.errors import InputError, warn
from corpuscle.io.data import Data, all_rows

#: A file or its lines; or for each utterance its hypotheses in order, each its words and then its scores.
Lists = Data | Mapping[Any, Iterable[str | Sequence[Any]]]
#: A file or its lines; or the words of each utterance.
References = Data | Mapping[Any, str]

#: A reference as sclite writes it: `the words (id)`.
_SCLITE = re.compile(r"(?P<words>.*)\((?P<id>\S+)\)")
_SEPARATORS_TO_SPACES = str.maketrans("\t\n\r", "   ")


def as_lines(lists: Lists) -> Data:
    """`lists` as a file or as lines of TSV."""
    return _tsv_lines(lists) if isinstance(lists, Mapping) else lists


def id_of(key: object) -> str:
    """The utterance id that stands for the key of a mapping."""
    return str(key).translate(_SEPARATORS_TO_SPACES).strip()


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
                    words.translate(_SEPARATORS_TO_SPACES),
                ]
            )
        if not rank:
            raise InputError(f'utterance {key} has no hypothesis; an empty one is written ""')


def references_for(ids: Sequence[str], references: References, numbered: bool) -> list[str | None]:
    """The reference of each of `ids`, if it has one. With `numbered`, they may be plain lines in order."""
    if not ids:
        raise InputError("there is no N-best list: no line has a hypothesis")
    unmatched = _read_references(references, set(ids), numbered)
    matched = [unmatched.pop(key, None) for key in ids]
    missing = [key for key, reference in zip(ids, matched, strict=True) if reference is None]
    if len(missing) == len(ids):
        others = f"the references have {_examples(unmatched)}" if unmatched else "there are no references"
        raise InputError(f"no utterance has a reference: the lists have {_examples(ids)}, and {others}")
    if missing:
        warn(f"left out {len(missing):,} utterance(s) that have no reference: {_examples(missing)}")
    if unmatched:
        warn(f"left out {len(unmatched):,} reference(s) that have no list: {_examples(unmatched)}")
    return matched


def _read_references(references: References, ids: set[str], numbered: bool) -> dict[str, str]:
    """The words of each utterance. Where a line has its id is judged by the majority of the lines."""
    if isinstance(references, Mapping):
        if bad := [key for key, words in references.items() if not isinstance(words, str)]:
            raise InputError(f"the reference of utterance {bad[0]} is not a str")
        return {id_of(key): words for key, words in references.items()}
    lines = all_rows(references)
    if not all(isinstance(line, str) for line in lines):
        raise InputError("the references must be a file, lines of an id and words, or a dict of str")
    nonblank = [(number, line.rstrip()) for number, line in enumerate(lines, 1) if line.strip()]

    def holds_for_most(test: Callable[[str], object]) -> bool:
        return 2 * sum(bool(test(line)) for _, line in nonblank) > len(nonblank)

    has_tabs = holds_for_most(lambda line: "\t" in line)
    id_is_first = holds_for_most(lambda line: line.split()[0] in ids)
    id_is_last = not id_is_first and holds_for_most(
        lambda line: (match := _SCLITE.fullmatch(line)) and match["id"] in ids
    )
    if numbered and not (has_tabs or id_is_first or id_is_last):
        if len(lines) != len(ids):
            raise InputError(
                f"there are {len(ids):,} lists but {len(lines):,} lines of references; "
                "give one line for each list, or write the id and a tab before each"
            )
        # Sorting numerals by length and then by text puts them in numeric order.
        return dict(zip(sorted(ids, key=lambda key: (len(key), key)), lines, strict=True))
    words_by_id: dict[str, str] = {}
    for number, line in nonblank:
        if match := id_is_last and _SCLITE.fullmatch(line):
            words, key = match.groups()
        else:
            key, words = (*line.split("\t" if has_tabs and "\t" in line else None, 1), "")[:2]
        if "\t" in words.strip():
            raise InputError(
                f"the references, line {number}: more than two columns; write only the id and the words"
            )
        if words_by_id.setdefault(key := key.strip(), words) != words and key in ids:
            raise InputError(
                f"the references, line {number}: utterance {key} has two references that differ; keep one"
            )
    return words_by_id


def _examples(ids: Iterable[str]) -> str:
    """The first few ids, for a message."""
    all_ids = list(ids)
    return ", ".join(key[:40] for key in all_ids[:3]) + ", ..." * (len(all_ids) > 3)
