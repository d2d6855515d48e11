"""Tells CRFsuite's format, a label and then features, from columns with the label last."""

import re
from collections import Counter
from collections.abc import Collection

#: A feature as CRFsuite's scripts and its users write one.
_FEATURE = re.compile(rb"[^=\s]+=.*|.+:[-+]?[\d.]+([eE][-+]?\d+)?|__[BE]OS__")
_WEIGHT = b"@weight:"
_QUOTED = re.compile(rb'".+"')
#: A column with more values than this, and with a new one in every fifth line, is no column of labels.
_MANY_VALUES = 50


def _share_of_features(cells: list[bytes]) -> float:
    return sum(map(bool, map(_FEATURE.fullmatch, cells))) / max(len(cells), 1)


def lists_features(lines: list[bytes]) -> bool:
    """Whether the lines have a label and then features, between tabs."""
    if any(line.startswith(_WEIGHT) and b"\t" not in line for line in lines):
        return True
    rows = [line.rstrip().split(b"\t") for line in lines]
    others = [cell for row in rows for cell in row[1:] if cell]
    if 2 * sum(len(row) > 1 for row in rows) <= len(rows):
        return False
    last_cells = [row[-1] for row in rows]
    first_values, last_values = len({row[0] for row in rows}), len(set(last_cells))
    is_ragged = max(Counter(map(len, rows)).values()) < 0.9 * len(rows)
    if _share_of_features(others) <= 0.5:
        return is_ragged and first_values < last_values
    # Columns may have such names too, but then words come first, or labels last.
    has_labels_last = (
        not is_ragged and 1 < last_values <= first_values and _share_of_features(last_cells) < 0.5
    )
    has_words_first = first_values >= len(set(others)) and not all(row[0].isupper() for row in rows)
    return (is_ragged or not has_words_first) and not has_labels_last


def stray_line(lines: list[bytes], known_labels: Collection[str]) -> bytes | None:
    """Among lines of features, one that would make up a label: a title, or a row in a spreadsheet's quotes."""
    rows = [line.rstrip().split(b"\t") for line in lines if not line.startswith(_WEIGHT)]
    labels = {row[0] for row in rows if len(row) > 1} | set(map(str.encode, known_labels))
    for row in rows:
        if row[0] not in labels or all(_QUOTED.fullmatch(cell) for cell in row):
            return b" ".join(row)
    return None


def starts_with_labels(lines: list[bytes], labels: Collection[str]) -> bool:
    """Whether most lines have a tab after one of `labels`, or after nothing."""
    starts = (line.partition(b"\t") for line in lines)
    return 2 * sum(bool(tab) and first.decode() in (*labels, "") for first, tab, _ in starts) > len(lines)


def has_labels_first(rows: list[list[bytes]]) -> bool:
    """Whether the first column has few values, and the last too many to be labels."""
    first_values = {row[0] for row in rows if row}
    last_count = len({row[-1] for row in rows if row})
    are_numbers = all(map(bytes.isdigit, first_values)) and len(first_values) > 10
    are_many = last_count > max(_MANY_VALUES, len(rows) / 5, 3 * len(first_values))
    return are_many and len(first_values) > 1 and not are_numbers
