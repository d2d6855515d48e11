"""Whether TSV was written with quoting: only then would its quotes stand just where they do."""

import re
from collections import Counter, defaultdict
from itertools import islice
from typing import Literal

#: How a quote is written inside a quoted cell: twice, or after a backslash as R does by default.
Quoting = Literal["none", "doubled", "backslash"]

_CELL = r'("[^"]*(?:""[^"]*)*"(?=[\t\n])|[^\t\n]*)([\t\n])'
#: What those writers leave bare that quote every text.
_NO_TEXT = r"(?i)[-+.,:/\de ]*|NA|NaN|true|false"
_CELLS_JUDGED = 10_000


def quoting_of(text: str, otherwise: Quoting) -> Quoting:
    """That of whole lines which have a quote."""
    text = text[text.rfind("\n", 0, max(text.index('"') - 10_000, 0)) + 1 :]
    if _is_quoted(text):
        return "doubled"
    is_from_r = text.startswith('"') and '\\"' in text and _is_quoted(text.replace('\\"', '""'))
    return "backslash" if is_from_r else otherwise


def _is_quoted(text: str) -> bool:
    rows: list[list[str]] = [[]]
    bare, quoted = defaultdict(list), defaultdict(list)
    for found in islice(re.finditer(_CELL, text), _CELLS_JUDGED):
        cell = found[1]
        if re.fullmatch(r'"[^"]*(?:""[^"]*)*"', cell):
            quoted[len(rows[-1])].append(cell[1:-1])
        elif '"' in cell:
            # The lines may end inside a quoted cell.
            if cell.startswith('"') and '"' not in text[found.start() + 1 :].replace('""', "") and quoted:
                break
            return False
        elif len(rows) > 1:
            bare[len(rows[-1])].append(cell)
        rows[-1].append(cell)
        rows += [[]] * (found[2] == "\n")
    # pandas quotes only the cells that need it. Excel quotes those with a comma too, and R every text.
    needs = '[\t\n\r"]' if any("," in cell for cells in bare.values() for cell in cells) else '[\t\n\r",]'
    needless = [at for at, cells in quoted.items() if not all(re.search(needs, cell) for cell in cells)]
    if needless:
        return all(re.fullmatch(_NO_TEXT, cell) for at in needless for cell in bare[at])
    width = Counter(map(len, rows[:-1] or rows)).most_common(1)[0][0]
    return not all(_could_be_rows(row, width, bare) for row in rows if any('"' in cell for cell in row))


def _could_be_rows(row: list[str], width: int, bare: dict[int, list[str]]) -> bool:
    """Whether a row with a tab or a line break in quotes reads as well with its quotes as text."""
    written = "\t".join(row)
    lines = [line.split("\t") for line in written.split("\n")]
    if '""' in written or lines == [row] or any(len(cells) != width for cells in lines):
        return False
    shapes = {at: {re.sub(r"\d+", "0", cell) for cell in cells} for at, cells in bare.items()}
    # Such a column holds labels, ids or dates, which the further lines must have too.
    closed = [at for at in shapes if at < width and 0 < 2 * len(shapes[at]) <= len(bare[at])]
    return all(
        '"' in cells[at] or re.sub(r"\d+", "0", cells[at]) in shapes[at]
        for cells in lines[1:]
        for at in closed
    )
