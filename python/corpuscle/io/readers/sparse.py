"""The lines of fastText and of svmlight, as rows of a label and a text."""

import re
from collections.abc import Iterator

from corpuscle.errors import Option
from corpuscle.io.lines import Block
from corpuscle.io.readers.base import Reader, Row

LABEL_PREFIX = "__label__"
#: A label may stand anywhere in its line.
_LABEL = re.compile(rf"(?<!\S){LABEL_PREFIX}(\S*)")
_NUMBER = r"[-+]?(\d+(\.\d*)?|\.\d+|nan|inf(inity)?)(e[-+]?\d+)?"
_SVMLIGHT = rf"(?i)([^\s:]+\s+)?((qid|sid|cost):\S+\s+)*\d+:{_NUMBER}(\s+\d+:{_NUMBER})*\s*(#.*)?"


def labelled_format(lines: list[str]) -> str | None:
    """That which most of the lines have, if either."""
    if 2 * sum(bool(_LABEL.search(line)) for line in lines) > len(lines):
        return "fasttext"
    # A row of zeros is its label alone. Of a long row, the start tells enough.
    rows = [line.strip() for line in lines if not re.fullmatch(r"#.*|[-+.\de]{1,30}", line.strip())]
    starts = (row if len(row) < 2000 else row[:2000].rsplit(" ", 1)[0] for row in rows)
    return "svmlight" if 2 * sum(bool(re.fullmatch(_SVMLIGHT, row)) for row in starts) > len(rows) else None


def labelled_rows(reader: Reader, blocks: Iterator[Block]) -> Iterator[list[Row]]:
    """Those of each block. Several labels are joined by tabs."""
    split = _fasttext_cells if reader.format == "fasttext" else _svmlight_cells
    for block in blocks:
        yield [
            Row(number, split(line, number, reader))
            for number, line in enumerate(block.lines(), block.first_line)
        ]


def _fasttext_cells(line: str, number: int, reader: Reader) -> list[str]:
    parts = _LABEL.split(line)
    label = "\t".join(dict.fromkeys(parts[1::2]))
    if reader.file.format == "auto" and re.search("[,;]", label):
        raise reader.faults.error(
            number,
            f"a comma or semicolon touches the label {label[:40]!r}; "
            f"pass {Option('format', 'csv')} if it ends the label, "
            f"or {Option('format', 'fasttext')} if it is part of it",
        )
    return [label, " ".join(filter(None, map(str.strip, parts[::2])))]


def _svmlight_cells(line: str, number: int, reader: Reader) -> list[str]:
    fields = [field for field in line.partition("#")[0].split() if not field.startswith(("qid:", "sid:"))]
    label = fields.pop(0) if fields and ":" not in fields[0] else ""
    if bad := next((field for field in fields if ":" not in field), None):
        reader.faults.take((1, (number, f"expected index:value, not {bad!r}")))
        return []
    if any(field.startswith("cost:") for field in fields):
        raise reader.faults.error(
            number, f"cost: is not read; remove it, or use a table with {Option('weight_column')}"
        )
    return [label.replace(",", "\t"), " ".join(fields)]
