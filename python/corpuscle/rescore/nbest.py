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

_SCLITE = re.compile(r"(.*)\((\S+)\)")
_SPACES = str.maketrans("\t\n\r", "   ")


def as_lines(lists: Lists) -> Data:
    """`lists` as a file or as lines of TSV."""
    return _lines(lists) if isinstance(lists, Mapping) else lists


def id_of(key: object) -> str:
    """How the key of a mapping is written."""
    return str(key).translate(_SPACES).strip()


def _lines(lists: Mapping[Any, Iterable[str | Sequence[Any]]]) -> Iterator[str]:
    if len(set(map(id_of, lists))) < len(lists):
        raise InputError("two utterances have ids that are written alike")
    width = None
    for key, hypotheses in lists.items():
        rank = 0
        if isinstance(hypotheses, str) or not isinstance(hypotheses, Iterable):
            raise InputError(f"utterance {key}: expected a list of hypotheses, not {hypotheses!r:.60}")
        for rank, own in enumerate(hypotheses, 1):
            cells: Sequence[Any] = own if isinstance(own, tuple | list) and own else [own]
            words, *scores = cells
            if not (isinstance(words, str) and all(isinstance(score, Real) for score in scores)):
                raise InputError(
                    f"utterance {key}: a hypothesis is its words and then its scores, not {own!r:.60}"
                )
            if len(scores) != (width := len(scores) if width is None else width):
                raise InputError(f"utterance {key} has {len(scores)} score(s), but the others have {width}")
            yield "\t".join(
                [id_of(key), str(rank), *(repr(float(score)) for score in scores), words.translate(_SPACES)]
            )
        if not rank:
            raise InputError(f'utterance {key} has no hypothesis; an empty one is written ""')


def references_for(ids: Sequence[str], references: References, numbered: bool) -> list[str | None]:
    """The reference of each of `ids`, if it has one. With `numbered`, they may be plain lines in order."""
    if not ids:
        raise InputError("there is no N-best list: no line has a hypothesis")
    known = _read_references(references, set(ids), numbered)
    found = [known.pop(key, None) for key in ids]
    missing = [key for key, own in zip(ids, found, strict=True) if own is None]
    if len(missing) == len(ids):
        others = f"the references have {_some(known)}" if known else "there are no references"
        raise InputError(f"no utterance has a reference: the lists have {_some(ids)}, and {others}")
    if missing:
        warn(f"left out {len(missing):,} utterance(s) that have no reference: {_some(missing)}")
    if known:
        warn(f"left out {len(known):,} reference(s) that have no list: {_some(known)}")
    return found


def _read_references(references: References, wanted: set[str], numbered: bool) -> dict[str, str]:
    if isinstance(references, Mapping):
        if bad := [key for key, words in references.items() if not isinstance(words, str)]:
            raise InputError(f"the reference of utterance {bad[0]} is not a str")
        return {id_of(key): words for key, words in references.items()}
    lines = all_rows(references)
    if not all(isinstance(line, str) for line in lines):
        raise InputError("the references must be a file, lines of an id and words, or a dict of str")
    filled = [(number, line.rstrip()) for number, line in enumerate(lines, 1) if line.strip()]

    def most(test: Callable[[str], object]) -> bool:
        return 2 * sum(bool(test(line)) for _, line in filled) > len(filled)

    tabbed, keyed = most(lambda line: "\t" in line), most(lambda line: line.split()[0] in wanted)
    trailing = not keyed and most(lambda line: (own := _SCLITE.fullmatch(line)) and own[2] in wanted)
    if numbered and not (tabbed or keyed or trailing):
        if len(lines) != len(wanted):
            raise InputError(
                f"there are {len(wanted):,} lists but {len(lines):,} lines of references; "
                "give one line for each list, or write the id and a tab before each"
            )
        return dict(zip(sorted(wanted, key=lambda key: (len(key), key)), lines, strict=True))
    known: dict[str, str] = {}
    for number, line in filled:
        if own := trailing and _SCLITE.fullmatch(line):
            words, key = own.groups()
        else:
            key, words = (*line.split("\t" if tabbed and "\t" in line else None, 1), "")[:2]
        if "\t" in words.strip():
            raise InputError(
                f"the references, line {number}: more than two columns; write only the id and the words"
            )
        if known.setdefault(key := key.strip(), words) != words and key in wanted:
            raise InputError(
                f"the references, line {number}: utterance {key} has two references that differ; keep one"
            )
    return known


def _some(ids: Iterable[str]) -> str:
    listed = list(ids)
    return ", ".join(key[:40] for key in listed[:3]) + ", ..." * (len(listed) > 3)
