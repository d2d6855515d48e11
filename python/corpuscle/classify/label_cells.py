"""What the label's cell of a table says: a label, several, or a score."""

import ast
import json
import math
import re
import unicodedata
from collections.abc import Collection, Sequence
from contextlib import suppress

from corpuscle.classify.labels import NUMBER, label_key
from corpuscle.errors import InputError, Option
from corpuscle.io.readers.sparse import LABEL_PREFIX

#: One label, a list of them, or a score.
Answer = str | tuple[str, ...] | float

#: Scores of this size or more are refused: their squares would overflow.
MAX_SCORE = 1e15
#: The value of `label_separator` under which a cell is never split.
NO_SEPARATOR = "none"
#: How many labels must be other labels joined by each separator, for it to be suspected.
_SEPARATORS = {",": 1, ";": 1, "|": 1, " ": 5, "/": 5, "+": 5}
_QUOTED = r""""(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'"""
_ITEM = re.compile(rf"{_QUOTED}|-?\d[\d.]*")
#: A list as JSON, Python or NumPy writes it, or Python's tuple or set of strings.
_LIST = re.compile(
    r"""(?s)\[\s*(['"].*['"],?|[-\d.,\s]*|(null|None|nan|\[|\{|['"]).*)\s*\]|[({]['"].*['"],?[)}]"""
)
#: How spreadsheets, pandas and databases write that a value is missing.
_MISSING = re.compile(r"|#N/A|#[A-Z/0]+[!?]|NaN|<NA>|\\N")
_YES = frozenset({"1", "true", "yes", "y"})
_NO = frozenset({"0", "-1", "false", "no", "n"})
#: A number with a decimal comma, or with one comma between thousands.
_WITH_COMMA = re.compile(r"[-+]?\d+,\d+", re.ASCII)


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


def marks_of(rows: Sequence[Sequence[str]], source: str) -> Collection[str]:
    """What says yes in several columns of labels, judging by some `rows`; nothing if they hold names."""
    filled = [[label_key(cell.strip()) for cell in row if cell.strip()] for row in rows]
    cells = [cell for row in filled for cell in row]
    distinct = set(cells)
    if 2 * sum(map(is_flag, cells)) > len(cells):
        return _YES
    if len(distinct) == 1:
        return distinct
    are_numbers = all(map(is_score, distinct))
    if (are_numbers and not all(map(str.isdecimal, distinct))) or (
        (are_numbers or len(distinct) == 2) and any(len(set(row)) < len(row) for row in filled)
    ):
        raise InputError(
            f"{source}: the columns of labels hold {', '.join(map(repr, sorted(distinct)[:4]))}; "
            "write 1 where a row has a column's label, and 0 elsewhere"
        )
    return ()


def marked_labels(cells: Sequence[str], names: Sequence[str], marks: Collection[str]) -> tuple[str, ...]:
    """The `names` of the columns whose `cells` have one of the `marks`."""
    written = [label_key(cell.strip()) for cell in cells]
    if bad := [cell for cell in written if cell and cell not in marks and cell not in _NO]:
        raise BadCellError(f"a label's column has {bad[0][:60]!r}, not 0 or 1")
    return tuple(_label(name) for name, cell in zip(names, written, strict=True) if cell in marks)


def all_labels(answer: Answer) -> tuple[str, ...]:
    """The labels of an answer, be they one or several."""
    return answer if isinstance(answer, tuple) else (answer,) if isinstance(answer, str) else ()


def is_flag(cell: str) -> bool:
    """Whether the cell says yes or no."""
    return label_key(cell.strip()) in _YES | _NO


def score_in(cell: str) -> float:
    """The cell's number."""
    written = cell.strip().removeprefix(LABEL_PREFIX)
    if _MISSING.fullmatch(written):
        raise BadCellError("the row has no score")
    if re.fullmatch(r"[-+]?([1-9]\d{0,2},\d{3}|[\d.,]*(\..*,|,.*[.,])[\d.,]*\d)", written):
        raise BadCellError(
            f"the score {written[:60]!r} is unclear; write it with a point, and without commas"
        )
    if not is_score(written):
        raise BadCellError(f"the score {written[:60]!r} is no number")
    if abs(score := float(written.replace(",", "."))) >= MAX_SCORE:
        raise BadCellError(f"the score {written!r} is no number below 1e15 in size")
    return score


def is_score(cell: str) -> bool:
    """Whether the cell is a number, with a decimal point or a decimal comma."""
    written = cell.strip()
    is_tiny = re.fullmatch(r"[-+]?\d(\.\d+)?[eE]-\d{3}", written, re.ASCII)
    return bool(NUMBER.fullmatch(written) or _WITH_COMMA.fullmatch(written) or is_tiny)


def refuse_total(answers: Sequence[Answer], last_line: int, source: str) -> None:
    """Fails if the last score is the sum of the others, as under a column of a spreadsheet."""
    *scores, last = [answer for answer in answers if isinstance(answer, float)] or [0]
    if len(scores) > 9 and last > 2 * max(scores) > 0 and math.isclose(last, sum(scores), rel_tol=1e-3):
        raise InputError(f"{source}, line {last_line}: the score is the total of all others; delete the row")


def without_flag_lists(answers: list[Answer], known: Collection[str]) -> list[Answer]:
    """Lists that all have a 0 or a 1 for each label stand for the places of their ones, unless a model has
    `known` labels that are no such places."""
    distinct = set(answers)
    lists = [answer for answer in distinct if isinstance(answer, tuple) and all(map(is_flag, answer))]
    if len(lists) < len(distinct) or len(lengths := set(map(len, lists))) != 1 or min(lengths) < 2:
        return answers
    if not set(known) <= set(map(str, range(min(lengths)))):
        return answers
    places: dict[Answer, Answer] = {
        flags: tuple(str(place) for place, flag in enumerate(flags) if label_key(flag) in _YES)
        for flags in lists
    }
    return [places[answer] for answer in answers]


def refuse_joined_labels(
    answers: Sequence[Answer], lines: Sequence[int], source: str, known: Collection[str]
) -> None:
    """Fails if a label is others with a comma or the like between them, and not `known` to a model."""
    labels = {label: None for answer in dict.fromkeys(answers) for label in all_labels(answer)}
    for separator, enough in _SEPARATORS.items():
        joined = [
            label
            for label in labels
            if separator in label
            and label not in known
            and all(part.strip() in (known or labels) for part in label.split(separator))
        ]
        if len(joined) >= enough:
            line = next(
                line for line, each in zip(lines, answers, strict=True) if joined[0] in all_labels(each)
            )
            raise InputError(
                f"{source}, line {line}: {joined[0][:60]!r} could be one label or several; "
                f"pass {Option('label_separator', separator)} if several, "
                f"or {Option('label_separator', NO_SEPARATOR)}"
            )
