"""Lists of words."""

import re

from corpuscle.errors import InputError, warn
from corpuscle.io.data import Data, all_items


def read_words(data: Data) -> list[str]:
    """The words between ASCII white space. If most lines are a word and a number, not the numbers."""
    rows = [row for line in all_items(data) if (row := re.findall(r"[^ \t-\r]+", line))]
    numbered = [len(row) == 2 and bool(re.fullmatch(r"-?\d+(\.\d+)?(e-?\d+)?", row[1])) for row in rows]
    if 2 * sum(numbered) > len(rows):
        rows = [row[:1] if has_number else row for row, has_number in zip(rows, numbered, strict=True)]
    return [word for row in rows for word in row]


def read_vocabulary(data: Data | None) -> list[str] | None:
    """The words of a fixed vocabulary, if one is given."""
    words = None if data is None else read_words(data)
    if words == []:
        raise InputError("the vocabulary has no words")
    return words


def read_dictionary(data: Data) -> list[str]:
    """The words between white space. A line may also be a word, a count and a tag, as jieba's are."""
    entry = re.compile(r"\s*(\S+)(?:\s+\d[\d.]*)?(?:\s+[a-z]{1,4})?\s*")
    rows = [[found[1]] if (found := entry.fullmatch(line)) else line.split() for line in all_items(data)]
    if not any(rows):
        raise InputError("the dictionary has no words")
    if several := [" ".join(row) for row in rows if len(row) > 1]:
        warn(
            f"{len(several):,} line(s) of the dictionary, such as {several[0][:40]!r}, are taken for "
            "several words, since a space is always a boundary"
        )
    return [word for row in rows for word in row]
