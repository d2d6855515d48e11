"""What the label's cell of a table says: a label, several, or a score."""

import ast
import json
import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress

from corpuscle.classify.labels import NUMBER
from corpuscle.errors import InputError, Option
from corpuscle.io.readers.sparse import LABEL_PREFIX

#: One label, a list of them, or a score.
Answer = str | tuple[str, ...] | float

#: Scores of this size or more are refused: their squares would overflow.
MAX_SCORE = 1e15
#: The value of `label_separator` under which a cell is never split.
NO_SEPARATOR = "none"
_USUAL_SEPARATORS = ",;|"
_QUOTED = r""""(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'"""
_ITEM = re.compile(rf"{_QUOTED}|-?\d[\d.]*")
#: A list as JSON, Python or NumPy writes it, or Python's tuple or set of strings.
_LIST = re.compile(
    r"""(?s)\[\s*(['"].*['"],?|[-\d.,\s]*|(null|None|nan|\[|\{|['"]).*)\s*\]|[({]['"].*['"],?[)}]"""
)
#: How spreadsheets, pandas and databases write that a value is missing.
_MISSING = re.compile(r"|#N/A|#[A-Z/0]+[!?]|NaN|<NA>|\\N")
_YES = frozenset({"1", "1.0", "true", "yes"})
_NO = frozenset({"0", "0.0", "false", "no"})


class BadCellError(Exception):
    """Its argument says what is wrong with a row's cell."""


def _label(written: str) -> str:
    label = unicodedata.normalize("NFC", written.strip().removeprefix(LABEL_PREFIX))
    if re.search("[\t\n\r]", label):
        raise BadCellError("the label has a tab or a line break")
    if _MISSING.fullmatch(label):
        raise BadCellError("the row has no label")
    return label


def _items(cell: str) -> list[str]:
    """Those of a list."""
    with suppress(ValueError, RecursionError):
        items = json.loads(cell)
        if all(isinstance(item, str | int | float) for item in items):
            return list(map(str, items))
    if not _ITEM.sub("", cell[1:-1]).strip(", \n"):
        with suppress(ValueError, SyntaxError):
            return [ast.literal_eval(item) if item[0] in "'\"" else item for item in _ITEM.findall(cell)]
    raise BadCellError(f"the list {cell[:60]!r} has something other than labels")


def labels_in(cell: str, separator: str | None) -> str | tuple[str, ...]:
    """The label, or a tuple if the cell is written as a list. The readers join fastText's labels by tabs."""
    cell = cell.strip()
    if separator not in (None, NO_SEPARATOR) and not _LIST.fullmatch(cell):
        return tuple(_label(part) for part in cell.replace("\t", separator).split(separator) if part.strip())
    if separator != NO_SEPARATOR and _LIST.fullmatch(cell):
        return tuple(map(_label, _items(cell)))
    if "\t" in cell or LABEL_PREFIX in cell[1:]:
        return tuple(_label(part) for part in re.split(rf"\t|[\s,;]*{LABEL_PREFIX}", cell) if part.strip())
    return _label(cell)


def labels_in_columns(cells: Sequence[str], names: Sequence[str], are_flags: bool) -> tuple[str, ...]:
    """The labels of a row that has them in several columns: the `names` of those that say yes, if they
    `are_flags`, or else the cells that are not blank."""
    if not are_flags:
        return tuple(_label(cell) for cell in cells if cell.strip())
    if bad := [cell for cell in cells if cell.strip() and not is_flag(cell)]:
        raise BadCellError(f"a label's column has {bad[0][:60]!r}, not 0 or 1")
    return tuple(
        _label(name) for name, cell in zip(names, cells, strict=True) if cell.strip().lower() in _YES
    )


def is_flag(cell: str) -> bool:
    """Whether the cell says yes or no."""
    return cell.strip().lower() in _YES | _NO


def score_in(cell: str) -> float:
    """The cell's number."""
    written = cell.strip().removeprefix(LABEL_PREFIX)
    if _MISSING.fullmatch(written):
        raise BadCellError("the row has no score")
    if not (is_score(written) and abs(float(written)) < MAX_SCORE):
        advice = "; write it with a point, and without commas" * bool(
            re.fullmatch(r"[-+]?[\d.]+,[\d.,]+", written)
        )
        raise BadCellError(f"the score {written[:60]!r} is no number below 1e15 in size{advice}")
    return float(written)


def is_score(cell: str) -> bool:
    """Whether the cell is a number."""
    return bool(
        NUMBER.fullmatch(cell.strip()) or re.fullmatch(r"[-+]?\d(\.\d+)?[eE]-\d{3}", cell.strip(), re.ASCII)
    )


def without_flag_lists(answers: list[Answer]) -> list[Answer]:
    """Lists that all have a 0 or a 1 for each label stand for the places of their ones."""
    distinct = set(answers)
    lists = [answer for answer in distinct if isinstance(answer, tuple) and all(map(is_flag, answer))]
    if len(lists) < len(distinct) or len(lengths := set(map(len, lists))) != 1 or min(lengths) < 2:
        return answers
    places: dict[Answer, Answer] = {
        flags: tuple(str(place) for place, flag in enumerate(flags) if flag.lower() in _YES)
        for flags in lists
    }
    return [places[answer] for answer in answers]


def refuse_joined_labels(answers: Sequence[Answer], lines: Sequence[int], source: str) -> None:
    """Fails if a label is other labels with a comma or the like between them."""
    labels = {answer: None for answer in answers if isinstance(answer, str)}
    for separator in _USUAL_SEPARATORS:
        for label in (label for label in labels if separator in label):
            if all(part.strip() in labels for part in label.split(separator)):
                raise InputError(
                    f"{source}, line {lines[answers.index(label)]}: {label[:60]!r} could be one label "
                    f"or several; pass {Option('label_separator', separator)} if several, "
                    f"or {Option('label_separator', NO_SEPARATOR)}"
                )
