"""Whether TSV was written with quoting: only then would its quotes stand just where they do."""

import re
from collections import Counter, defaultdict
from typing import Literal

#: How a quote is written inside a quoted cell: twice, or after a backslash as R does by default.
Quoting = Literal["none", "doubled", "backslash", "unclear"]

#: The bytes before the first quote, and after it, that are judged.
BEFORE, AFTER = 1 << 13, 1 << 17
_CELL = r'(?:("[^"]*(?:""[^"]*)*")|([^\t\n]*))([\t\n])'
#: What those writers leave bare that quote every text.
_NO_TEXT = r"(?i)[-+.,:/\de ]*|NA|NaN|true|false"


def quoting_of(data: bytes) -> Quoting:
    """That of whole lines which have a quote."""
    first = data.index(b'"')
    start, end = data.rfind(b"\n", 0, max(first - BEFORE, 0)) + 1, data.find(b"\n", first + AFTER) + 1
    text = data[start : end or None].decode()
    quoting = _judge(text, is_cut=bool(end))
    is_from_r = quoting != "doubled" and text.startswith('"') and '\\"' in text
    return "backslash" if is_from_r and _judge(text.replace('\\"', '""'), bool(end)) == "doubled" else quoting


def _judge(text: str, is_cut: bool) -> Quoting:
    rows: list[list[str]] = [[]]
    bare, quoted = defaultdict(list), defaultdict(list)
    for match in re.finditer(_CELL, text):
        cell = match[1] or match[2]
        if match[1]:
            quoted[len(rows[-1])].append(cell[1:-1])
        elif is_cut and quoted and re.fullmatch(r'"[^"]*(?:""[^"]*)*', text[match.start() :]):
            break
        elif '"' in cell:
            return "none"
        elif len(rows) > 1:
            bare[len(rows[-1])].append(cell)
        rows[-1].append(cell)
        rows += [[]] * (match[3] == "\n")
    # pandas quotes only the cells that need it. Excel quotes those with a comma too, and R every text.
    needs = '[\t\n\r"]' if any("," in cell for cells in bare.values() for cell in cells) else '[\t\n\r",]'
    if needless := [
        column for column, cells in quoted.items() if not all(re.search(needs, cell) for cell in cells)
    ]:
        return (
            "doubled"
            if all(re.fullmatch(_NO_TEXT, cell) for column in needless for cell in bare[column])
            else "none"
        )
    width = Counter(map(len, rows[:-1] or rows)).most_common(1)[0][0]
    shapes = {column: set(map(_shape, cells)) for column, cells in bare.items() if column < width}
    # Such columns hold labels, ids or dates. A line inside quotes that has those too is a row.
    closed = {column: shapes[column] for column in shapes if 0 < 2 * len(shapes[column]) <= len(bare[column])}
    if all(_could_be_rows(row, width, closed) for row in rows if any('"' in cell for cell in row)):
        return "none" if closed else "unclear"
    return "doubled"


def _shape(cell: str) -> str:
    return re.sub(r"\d+", "0", cell)


def _could_be_rows(row: list[str], width: int, closed: dict[int, set[str]]) -> bool:
    """Whether a row with a tab or a line break in quotes reads as well with its quotes as text."""
    written = "\t".join(row)
    lines = [line.split("\t") for line in written.split("\n")]
    if '""' in written or lines == [row] or any(len(cells) != width for cells in lines):
        return False
    return all(
        '"' in cells[column] or _shape(cells[column]) in closed[column]
        for cells in lines[1:]
        for column in closed
    )
