"""Tables in any of their usual forms, told apart by content, as rows of cells."""

import csv
import json
import re
import sys
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import KW_ONLY, dataclass
from itertools import chain, islice
from typing import Any, NamedTuple

from corpuscle import _core
from corpuscle.errors import InputError, warn
from corpuscle.io.lines import Block, TextFile, is_json_object, is_other_json
from corpuscle.io.source import name_of
from corpuscle.jobs import AnyPath
from corpuscle.options import byte_size, choice, flag

FORMATS = ("auto", "tsv", "csv", "jsonl", "fasttext", "svmlight", "lines")
LABEL_PREFIX = "__label__"

_SAMPLE = 200
#: Of a longer line, the two ends tell its form.
_GLIMPSE = 2000
_NUMBER = r"[-+]?(\d+(\.\d*)?|\.\d+|nan|inf(inity)?)(e[-+]?\d+)?"
_SVMLIGHT = rf"(?i)([^\s:]+\s+)?((qid|sid|cost):\S+\s+)*\d+:{_NUMBER}(\s+\d+:{_NUMBER})*\s*(#.*)?"


@dataclass(frozen=True)
class Table:
    """A table, and which of its columns to use. Whatever is left open is worked out from the content.

    Args:
        file: A path, or a `TextFile` for its encoding and the like.
        format: `tsv`, `csv`, `jsonl`, `fasttext` or `svmlight`; `lines` for one unlabelled text a line.
        text_column: A column's name in any letter case, or its number from 1; or several, with commas.
        label_column: The same for the label.
        weight_column: The same for a number that says how much each row counts.
        date_column: The same for the date.
        day_first: Whether `01/02/2020` is in February. By default the whole column decides.
    """

    file: AnyPath | TextFile
    _: KW_ONLY
    format: str = "auto"
    text_column: str | int | None = None
    label_column: str | int | None = None
    weight_column: str | int | None = None
    date_column: str | int | None = None
    day_first: bool | None = None

    def __post_init__(self) -> None:
        choice("format", self.format, FORMATS)
        if self.day_first is not None:
            flag("day_first", self.day_first)

    @property
    def text_file(self) -> TextFile:
        """The file, and how to decode it."""
        return self.file if isinstance(self.file, TextFile) else TextFile(self.file)


class Row(NamedTuple):
    """The number of the line on which a row starts, and its cells. A blank row has none."""

    line: int
    cells: list[str]


class Rows(NamedTuple):
    """A table as it is read."""

    format: str
    #: The columns' names, where the format itself gives them.
    names: list[str] | None
    rows: Iterator[Row]


def split_rows(
    blocks: Iterable[Block],
    table: Table,
    format: str = "",
    names: list[str] | None = None,
    first_line: int = 1,
) -> Rows:
    """The rows of `table`. For a part of it, the last three arguments tell what came before."""
    name, format = name_of(table.text_file.file), format or table.format
    lines = (line for block in blocks for part in _halves(block) for line in part.lines())
    head = list(islice(lines, _SAMPLE))
    sample, lines_again = [line.strip(" ") for line in head if line.strip()], chain(head, lines)
    format = _recognise(sample, name) if format == "auto" else format
    numbered = enumerate(lines_again, first_line)
    if format == "jsonl":
        names = names or list({key: None for line in sample for key in _leaves(_lenient_record(line))})
        return Rows(
            format, names, (Row(number, _json_cells(line, names, name, number)) for number, line in numbered)
        )
    if format == "csv":
        return Rows(format, None, _csv_rows(lines_again, _delimiter(sample, ",;\t")[0], table.text_file))
    if format == "tsv":
        if _is_quoted(sample):
            warn(
                f"{name} seems to quote its cells, but in TSV a quote is text; to unquote, pass --format csv"
            )
        return Rows(
            format, None, (Row(number, line.split("\t") if line.strip() else []) for number, line in numbered)
        )
    if format == "lines":
        return Rows(
            format, ["text"], (Row(number, [line] if line.strip() else []) for number, line in numbered)
        )
    split = _fasttext_cells if format == "fasttext" else _svmlight_cells
    return Rows(
        format, ["label", "text"], (Row(number, split(line, name, number)) for number, line in numbered)
    )


def _halves(block: Block) -> Iterator[Block]:
    """A caller that wants only the first rows need not wait for the rest to be decoded."""
    end = _core.line_end(block.data, 10 * _SAMPLE)
    yield block._replace(data=block.data[:end])
    yield block._replace(data=block.data[end:])


def too_wide(cells: list[str], width: int) -> str:
    """What is wrong with a row of more cells than there are columns."""
    return f"the row has {len(cells)} cells, not {width}; put a text with delimiters in quotes"


def _recognise(sample: list[str], name: str) -> str:
    def most(lines: list[str], pattern: str) -> bool:
        return 2 * sum(bool(re.fullmatch(pattern, _ends(line))) for line in lines) > len(lines)

    if any(is_json_object(line.encode()) for line in sample[:1]):
        return "jsonl"
    if is_other_json("\n".join(sample[:5]).encode()):
        raise InputError(
            f"{name} looks like JSON, but not with one object on every line; convert it to JSON Lines"
        )
    delimiter, regularity = _delimiter(sample)
    if most(sample, rf"{LABEL_PREFIX}\S+(\s.*)?|.*\s{LABEL_PREFIX}\S+\s*"):
        return "fasttext"
    # A row of zeros is its label alone.
    if most([line for line in sample if not re.fullmatch(r"#.*|[-+.\d]{1,20}", line)], _SVMLIGHT):
        return "svmlight"
    if most(sample, r".*\t.*") and not (regularity > 0.9 and most(sample, rf'.*(^|{delimiter})".*\t.*')):
        return "tsv"
    return "csv" if regularity >= 0.5 else "lines"


def _ends(line: str) -> str:
    """A long line without the words in its middle, but for a tab among them."""
    if len(line) <= 2 * _GLIMPSE:
        return line
    start, end = line[:_GLIMPSE].rsplit(" ", 1)[0], line[-_GLIMPSE:].split(" ", 1)[-1]
    return start + ("\t" if "\t" in line else " ") + end


def _is_quoted(sample: list[str]) -> bool:
    """Whether every cell of some TSV lines is in quotes, or a quote seems to hold a line break."""
    whole = bool(sample) and all(re.fullmatch(r'"[^\t]*"(\t"[^\t]*")+', line) for line in sample)
    ragged = len({line.count("\t") for line in sample}) > 1
    return whole or (ragged and bool(re.search(r'(?m)(^|\t)"[^"\t]*\n[^"\t]*"(\t|$)', "\n".join(sample))))


def _delimiter(sample: list[str], among: str = ",;") -> tuple[str, float]:
    """The likeliest delimiter, and the share of rows that it gives one width above 1."""
    if sample and (declared := re.fullmatch(r'"?sep=([,;])"?', sample[0])):
        return declared[1], 1

    def regularity(delimiter: str) -> tuple[float, int]:
        rows = list(_reader(sample, delimiter, strict=False))
        widths = Counter(len(row) for row in rows if len(row) > 1)
        # Where both fit, the delimiter is the one that no space follows.
        tight = sum(not cell.startswith(" ") for row in rows for cell in row[1:2])
        return max(widths.values(), default=0) / max(len(rows), 1), tight

    best = max(among, key=regularity)
    return best, regularity(best)[0]


def _reader(lines: Iterable[str], delimiter: str, strict: bool) -> Any:
    csv.field_size_limit(max(csv.field_size_limit(), 1 << 30))
    # The csv module takes a lone CR for a line end, and before Python 3.11 refuses NUL.
    zero = "\0" if sys.version_info >= (3, 11) else "\ufffd"
    tidy = (line.replace("\r", " ").replace("\0", zero) + "\n" for line in lines)
    return csv.reader(tidy, delimiter=delimiter, strict=strict, skipinitialspace=strict)


def _csv_rows(lines: Iterable[str], delimiter: str, file: TextFile) -> Iterator[Row]:
    name, limit, start, size = name_of(file.file), byte_size("max_line", file.max_line), 1, 0

    def bounded() -> Iterator[str]:
        nonlocal size
        for line in lines:
            if (size := size + len(line) + 1) > limit + 1:
                raise InputError(
                    f"{name}, line {start}: the row is longer than the limit of {file.max_line} bytes; "
                    "close its quote, or raise --max-line"
                )
            yield line

    reader = _reader(bounded(), delimiter, strict=True)
    try:
        for cells in reader:
            if not (start == 1 and cells[:1] in (["sep="], [f"sep={delimiter}"])):
                yield Row(start, cells if any(map(str.strip, cells)) else [])
            start, size = reader.line_num + 1, 0
    except csv.Error as error:
        cause = f'a quote is not closed or not doubled ({error}); in a quoted cell, write " as ""'
        raise InputError(f"{name}, line {start}: {cause}") from None


def _lenient_record(line: str) -> dict[str, Any]:
    try:
        record = json.loads(line)
    except (ValueError, RecursionError):
        return {}
    return record if isinstance(record, dict) else {}


def _leaves(record: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested objects give names such as `a.b`."""
    flat: dict[str, Any] = {}
    for key, value in record.items():
        flat |= _leaves(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: value}
    return flat


def _json_cells(line: str, names: list[str], name: str, number: int) -> list[str]:
    if not line.strip():
        return []
    if not (record := _leaves(_lenient_record(line))):
        raise InputError(f"{name}, line {number}: not a JSON object with fields")
    values = (record.get(key) for key in names)
    # A value that differs from itself is NaN, which pandas writes for a missing one.
    return [
        value if isinstance(value, str) else "" if value is None or value != value else json.dumps(value)
        for value in values
    ]


def _several_labels(name: str, number: int) -> InputError:
    return InputError(f"{name}, line {number}: the row has several labels, but a classifier gives one")


def _fasttext_cells(line: str, name: str, number: int) -> list[str]:
    parts = re.split(rf"(?<!\S){LABEL_PREFIX}(\S*)", line)
    if len(parts) > 3:
        raise _several_labels(name, number)
    return [parts[1] if len(parts) > 1 else "", " ".join(parts[::2]).strip()] if line.strip() else []


def _svmlight_cells(line: str, name: str, number: int) -> list[str]:
    fields = [field for field in line.partition("#")[0].split() if not field.startswith(("qid:", "sid:"))]
    label = fields.pop(0) if fields and ":" not in fields[0] else ""
    if bad := next((field for field in fields if ":" not in field), None):
        raise InputError(f"{name}, line {number}: expected index:value, not {bad!r}")
    if any(field.startswith("cost:") for field in fields):
        raise InputError(
            f"{name}, line {number}: cost: is not read; remove it, or use a table with --weight-column"
        )
    if re.fullmatch(r"\d+(,\d+)+", label):
        raise _several_labels(name, number)
    # A label is a number, however it is written.
    label = re.sub(r"^(-?\d+)\.0*$", r"\1", label.removeprefix("+"))
    return [label, " ".join(fields)] if label or fields else []
