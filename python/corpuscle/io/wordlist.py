"""Lists of words."""

import re

from corpuscle.io.data import Data, all_items


def read_words(data: Data) -> list[str]:
    """The words between ASCII white space. If most lines are a word and a number, not the numbers."""
    rows = [row for line in all_items(data) if (row := re.findall(r"[^ \t-\r]+", line))]
    numbered = [len(row) == 2 and bool(re.fullmatch(r"-?\d+(\.\d+)?(e-?\d+)?", row[1])) for row in rows]
    if 2 * sum(numbered) > len(rows):
        rows = [row[:1] if has_number else row for row, has_number in zip(rows, numbered, strict=True)]
    return [word for row in rows for word in row]
