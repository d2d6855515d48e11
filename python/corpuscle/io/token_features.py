"""Tells CRFsuite's format, a label and then features, from columns with the label last."""

import re
from collections import Counter
from collections.abc import Collection
from itertools import zip_longest
from typing import Literal

#: A feature as CRFsuite's scripts and its users write one.
_FEATURE = re.compile(rb"[^=\s]+=.*|.+\\:.*|.+:[-+]?[\d.]+([eE][-+]?\d+)?|__[BE]OS__")
_WEIGHT = b"@weight:"
_QUOTED = re.compile(rb'".+"')
_PADDING = re.compile(rb"[^=:] \r?\Z")
#: A column of labels has at most this many values, or at most one for every so many lines.
_FEW_VALUES = 50
_LINES_PER_LABEL = 10


def _are_features(cells: list[bytes]) -> bool:
    return 2 * sum(map(bool, map(_FEATURE.fullmatch, cells))) > len(cells)


def place_of_labels(lines: list[bytes]) -> Literal["before features", "last", "unclear"]:
    """Where the labels of a training file are. In columns the words come first, and have the most values."""
    if any(line.startswith(_WEIGHT) and b"\t" not in line for line in lines):
        return "before features"
    has_tabs = 2 * sum(b"\t" in line.strip() for line in lines) > len(lines)
    rows = [line.rstrip().split(b"\t" if has_tabs else None) for line in lines]
    rows = [row for row in rows if len(row) > 1]
    if not rows:
        return "last"
    firsts, lasts = {row[0] for row in rows}, [row[-1] for row in rows]
    most_labels = max(_FEW_VALUES, len(rows) / _LINES_PER_LABEL)
    are_positions = all(map(bytes.isdigit, firsts)) and len(firsts) > 10
    if len(firsts) > most_labels:
        return "last"
    most_values = max(len(set(column) - {None}) for column in zip_longest(*(row[1:] for row in rows)))
    is_ragged = has_tabs and max(Counter(map(len, rows)).values()) < 0.9 * len(rows)
    if has_tabs and _are_features([cell for row in rows for cell in row[1:] if cell]):
        has_words_first = len(firsts) >= most_values and not all(map(bytes.isupper, firsts))
        could_end_in_labels = 1 < len(set(lasts)) <= most_labels and not _are_features(lasts)
        if is_ragged or not (has_words_first or could_end_in_labels):
            return "before features"
        return "last" if has_words_first else "unclear"
    if is_ragged and len(firsts) < len(set(lasts)):
        return "before features"
    has_words_later = most_values > max(_FEW_VALUES, 3 * len(firsts))
    return "unclear" if has_words_later and len(firsts) > 1 and not are_positions else "last"


def stray_line(lines: list[bytes], known_labels: Collection[str]) -> bytes | None:
    """A line among features that would make up a label: a title, or a row in a spreadsheet's quotes."""
    rows = [line.rstrip().split(b"\t") for line in lines if not line.startswith(_WEIGHT)]
    labels = {row[0] for row in rows if len(row) > 1} | set(map(str.encode, known_labels))
    for row in rows:
        if row[0] not in labels or all(_QUOTED.fullmatch(cell) for cell in row):
            return b" ".join(row)
    return None


def padded_line(lines: list[bytes]) -> bytes | None:
    """A line that ends in a space, which CRFsuite takes for part of a feature. `w= ` is plainly meant so."""
    return next((line for line in lines if b"\t" in line and _PADDING.search(line)), None)


def have_label_field(lines: list[bytes], labels: Collection[str]) -> bool:
    """Whether lines to tag have a field before their features: one of `labels`, nothing, or a filler."""
    rows = [line.split(b"\t") for line in lines]
    known = {b"", *map(str.encode, labels)}
    if 2 * sum(len(row) > 1 and row[0] in known for row in rows) > len(rows):
        return True
    return place_of_labels(lines) == "before features" and not _are_features([row[0] for row in rows])
