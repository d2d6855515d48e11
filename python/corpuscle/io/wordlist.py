"""Lists of words."""

import re

from corpuscle.io.data import Data, files_of
from corpuscle.io.lines import read_lines
from corpuscle.io.source import open_source


def read_words(data: Data) -> list[str]:
    """The words between ASCII white space. If every line is a word and a number, the words alone."""
    files, strings = files_of(data)
    lines = list(strings)
    for file in files:
        with open_source(file.file) as source:
            lines += (line for block in read_lines(source, file) for line in block.data.decode().split("\n"))
    rows = [row for line in lines if (row := re.findall(r"[^ \t-\r]+", line))]
    if all(len(row) == 2 and row[1].isdecimal() for row in rows):
        return [word for word, _ in rows]
    return [word for row in rows for word in row]
