"""Finds the row that names a table's columns."""

import re
from collections import Counter
from collections.abc import Collection

from corpuscle.errors import Option
from corpuscle.io.readers.base import Reader, Row

# The first of each wins over the others.
LABEL_NAMES = ("label", "labels", "class", "category", "target", "intent", "sentiment", "topic", "tag")
TEXT_NAMES: tuple[str, ...] = (
    "text", "sentence", "review", "message", "body", "content", "utterance", "query", "question", "comment",
    "document", "tweet", "headline", "headline_text", "full_text", "raw_content", "post",
)  # fmt: skip
#: A header is no further down than this.
TITLE_ROWS = 12


def folded(name: object) -> str:
    """A column's name as it is compared."""
    return " ".join(str(name).split()).casefold()


def is_text_name(name: str, *further: object) -> bool:
    """Whether it is a usual name for a column of texts, or one of those."""
    return folded(name) in (*TEXT_NAMES, *map(folded, filter(None, further)))


def usual_width(head: list[Row]) -> int:
    """The number of columns that most rows fill."""
    filled = ([column for column, cell in enumerate(row.cells, 1) if cell.strip()] for row in head)
    widths = Counter(columns[-1] for columns in filled if columns)
    return widths.most_common(1)[0][0] if widths else 1


def _could_be_names(cells: list[str], words: int) -> bool:
    return all(len(cell.split()) <= words and not re.fullmatch(r"[-+.:/\d]+", cell.strip()) for cell in cells)


def _first_full_row(head: list[Row]) -> int | None:
    """The first that is no title. pandas leaves its index without a name."""
    min_cells = min(usual_width(head), 2)
    counts = (sum(map(bool, map(str.strip, row.cells))) + (row.cells[:1] == [""]) for row in head)
    return next((index for index, count in enumerate(counts) if count >= min_cells), None)


def named_header(head: list[Row], known: Collection[str]) -> int | None:
    """The first row to name a column that is `known` or usual."""
    wanted, first = {*map(folded, known), *LABEL_NAMES, *TEXT_NAMES}, _first_full_row(head)
    for index, (_, cells) in enumerate(head[:TITLE_ROWS]):
        named = [(column, folded(cell)) for column, cell in enumerate(cells) if folded(cell) in wanted]
        below = (
            row.cells for row in head[index + 1 :] if list(map(folded, row.cells)) != list(map(folded, cells))
        )
        # One known name is enough in the first full row. A name that comes again in its column is a label.
        if len(named) > 1 or (named and index == first and _could_be_names(cells, 4)):
            again = (
                folded(other[column]) == name
                for other in below
                for column, name in named
                if column < len(other)
            )
            if (len(named) > 1 and index == first) or not any(again):
                return index
    return None


def find_header(reader: Reader, head: list[Row], known: Collection[str]) -> int | None:
    """The header's place among the first rows. Fails if the first row could as well be data."""
    if reader.file.header is False or (first := _first_full_row(head)) is None:
        return None
    if (named := named_header(head, known)) is not None:
        return named
    cells, body = head[first].cells, [row.cells for row in head[first + 1 :] if row.cells]
    # pandas names columns by number, unless it is told otherwise.
    names = sorted(filter(None, cells))
    are_all_numbers = not body or all(map(str.isdecimal, body[0]))
    if reader.file.header or (names == sorted(map(str, range(len(names)))) and not are_all_numbers):
        return first
    # In a few rows, a label that comes only once is no surprise.
    if not body or not _could_be_names(cells, 8 if len(body) >= 20 else 2):
        return None
    columns = [[row[column].strip() for row in body if row[column:]] for column in range(len(cells))]
    has_digits = re.search(r"\d", "".join(cells))
    numbers = (sum(map(_is_number_or_date, column)) for column in columns)
    if not has_digits and any(10 * count > 9 * len(body) for count in numbers):
        return first
    is_new = not any(
        cell.strip() in filter(None, column) for cell, column in zip(cells, columns, strict=True)
    )
    has_labels = any(0 < 2 * len(set(column)) <= len(column) and any(column) for column in columns)
    has_sentences = any(2 * sum(len(cell.split()) > 2 for cell in column) > len(column) for column in columns)
    is_short = all(len(cell.split()) <= 1 for cell in cells)
    if is_new and len(body) > (20 if has_digits else 2) and (has_labels or (is_short and has_sentences)):
        cause = (
            f"{', '.join(map(repr, cells[:9]))} could be a header or data; "
            f"pass {Option('header', True)} or {Option('header', False)}"
        )
        raise reader.faults.error(head[first].line, cause)
    return None


def _is_number_or_date(cell: str) -> bool:
    from corpuscle.io.dates import readings

    return bool(re.fullmatch(r"[-+]?\d[\d.,]*", cell)) or any(readings(cell))
