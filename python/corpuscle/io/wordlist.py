"""Lists of words."""

import csv
import re
from collections.abc import Iterable, Mapping

from corpuscle.errors import InputError, warn
from corpuscle.io.data import Data, all_rows
from corpuscle.io.escaping import from_cell


def read_words(data: Data) -> list[str]:
    """The words between ASCII white space. If most lines are a word and a number, not the numbers."""
    rows = [row for line in all_rows(data) if (row := re.findall(r"[^ \t-\r]+", line))]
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
    rows = [[match[1]] if (match := entry.fullmatch(line)) else line.split() for line in all_rows(data)]
    if not any(rows):
        raise InputError("the dictionary has no words")
    if several := [" ".join(row) for row in rows if len(row) > 1]:
        warn(
            f"{len(several):,} line(s) of the dictionary, such as {several[0][:40]!r}, are taken for "
            "several words, since a space is always a boundary"
        )
    return [word for row in rows for word in row]


def _fields(lines: list[str]) -> Iterable[list[str]]:
    """Split at tabs, or in two at white space; or as CSV, if all the lines are written so."""
    full = [line for line in lines if line.strip()]
    if not any("\t" in line for line in full):
        paired = all(len(line.split()) == 2 for line in full)
        for sign in ";,":
            if all(re.match(rf"\S+{sign} ", line) if paired else sign in line for line in full):
                return csv.reader(lines, delimiter=sign, skipinitialspace=True)
    return (line.split("\t") if "\t" in line or len(line.split()) != 2 else line.split() for line in lines)


def read_translations(data: Data | Mapping[str, str]) -> list[tuple[str, str]]:
    """The first two fields of each line. One whose second field is empty has no translation."""
    if isinstance(data, Mapping):
        if not all(isinstance(word, str) for pair in data.items() for word in pair):
            raise InputError("a dict must map each word to one word; for several translations, pass lines")
        return list(data.items())
    lines, pairs = all_rows(data), []
    if not all(isinstance(line, str) for line in lines):
        raise InputError("the dictionary must be a dict, a file, or lines of text")
    for number, fields in enumerate(_fields([line.rstrip("\r\n") for line in lines]), 1):
        if len(fields) >= 2 and fields[0]:
            # Under `chars`, a space is a word.
            source, target = (from_cell(field.strip() or field) for field in fields[:2])
            pairs += [(source, target)] if target else []
        elif "".join(fields).strip():
            raise InputError(
                f"the dictionary, line {number:,}: {lines[number - 1][:40]!r} "
                "is not a word and its translation; put a tab between the two"
            )
    if not pairs:
        raise InputError("the dictionary has no words with translations")
    return pairs
