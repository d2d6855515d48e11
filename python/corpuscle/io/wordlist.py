"""Lists of words."""

import re

from corpuscle.io.data import Data, files_of
from corpuscle.io.lines import read_lines
from corpuscle.io.source import open_source


def read_words(data: Data) -> list[str]:
    """The words between ASCII white space. If most lines are a word and a number, not the numbers."""
    files, strings = files_of(data)
    lines = list(strings)
    for file in files:
        with open_source(file.file) as source:
            lines += (line for block in read_lines(source, file) for line in block.data.decode().split("\n"))
    rows = [row for line in lines if (row := re.findall(r"[^ \t-\r]+", line))]
    numbered = [len(row) == 2 and bool(re.fullmatch(r"-?\d+(\.\d+)?(e-?\d+)?", row[1])) for row in rows]
    if 2 * sum(numbered) > len(rows):
        rows = [row[:1] if has_number else row for row, has_number in zip(rows, numbered, strict=True)]
    return [word for row in rows for word in row]
