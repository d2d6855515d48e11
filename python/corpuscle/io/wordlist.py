"""Lists of words."""

import re
from collections.abc import Mapping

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


def read_translations(data: Data | Mapping[str, str]) -> list[tuple[str, str]]:
    """A word and a translation from each line: its first two fields between tabs, or else its two words."""
    if isinstance(data, Mapping):
        if not all(isinstance(word, str) for pair in data.items() for word in pair):
            raise InputError("a dict must map each word to one word; for several translations, pass lines")
        return list(data.items())
    pairs = []
    for number, line in enumerate(all_items(data), 1):
        if not isinstance(line, str):
            raise InputError(
                f"the dictionary must be a dict or lines, not items of type {type(line).__name__}"
            )
        fields = line.rstrip("\r\n").split("\t")[:2] if "\t" in line else line.split()
        if len(fields) == 2 and all(fields):
            pairs.append((fields[0].strip() or fields[0], fields[1].strip() or fields[1]))
        elif line.strip() and not (len(fields) == 2 and fields[0]):
            raise InputError(
                f"the dictionary, line {number:,}: {line[:40]!r} is not a word, a tab and its translation"
            )
    if not pairs:
        raise InputError("the dictionary has no words with translations")
    return pairs
