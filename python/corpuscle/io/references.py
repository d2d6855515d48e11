"""The right words of each utterance, by its id."""

import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from corpuscle.errors import InputError
from corpuscle.io.data import Data, all_rows

#: A file or its lines; or the words of each utterance.
References = Data | Mapping[Any, str]
#: Keeps a text in one cell of a line.
SEPARATORS_TO_SPACES = str.maketrans("\t\n\r", "   ")

#: A reference as sclite writes it: `the words (id)`.
_SCLITE = re.compile(r"(?P<words>.*)\((?P<id>\S+)\)")


def id_of(key: object) -> str:
    """The utterance id that stands for the key of a mapping."""
    return str(key).translate(SEPARATORS_TO_SPACES).strip()


def read_references(references: References, ids: set[str], numbered: bool = False) -> dict[str, str]:
    """The words of each utterance. Where a line has its id is judged by the majority of the lines.

    With `numbered`, the ids are numerals, and the references may be plain lines in their order.
    """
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
                f"there are {len(ids):,} utterances but {len(lines):,} lines of references; "
                "give one line for each utterance, or write the id and a tab before each"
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


def some_ids(ids: Iterable[str]) -> str:
    """The first few ids, for a message."""
    all_ids = list(ids)
    return ", ".join(key[:40] for key in all_ids[:3]) + ", ..." * (len(all_ids) > 3)
