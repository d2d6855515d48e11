"""The texts of a table, with their labels or without."""

import math
import re
import unicodedata
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from itertools import chain, islice

from corpuscle.errors import InputError, warn
from corpuscle.io.columns import HEAD, Columns, find_columns, find_header
from corpuscle.io.lines import Block, first_blocks, read_lines
from corpuscle.io.source import name_of, open_source
from corpuscle.io.span import Boundary
from corpuscle.io.tables import LABEL_PREFIX, Row, Table, split_rows, too_wide
from corpuscle.jobs import report_progress

_BATCH_CHARACTERS = 4 << 20


@dataclass
class Examples:
    """Rows of one table."""

    source: str
    format: str
    #: The names of the columns that the texts came from.
    columns: list[str] = field(default_factory=list)
    texts: list[str] = field(default_factory=list)
    labels: list[str] = field(default_factory=list)
    weights: list[float] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)


def read_examples(table: Table, *, slots: bool = False, known: Collection[str] = ()) -> Examples:
    """All the labelled rows. The text of several columns is joined by tabs.

    With `slots`, the text is by default all columns but the label. `known` are names that the text
    columns had before.
    """
    file = table.text_file
    with open_source(file.file) as source:
        format, names, rows = split_rows(read_lines(source, file), table)
        head, found, faults = list(islice(rows, HEAD)), Examples(source.name, format), []
        if format == "lines" and any(cells for _, cells in head):
            forms = "label<TAB>text, CSV, JSON Lines, fastText or svmlight"
            raise InputError(f"{source.name} has no labels, or no form that is known; it must be {forms}")
        if any(cells for _, cells in head):
            columns = find_columns(head, names, table, source.name, labelled=True, slots=slots, known=known)
            found.columns = [columns.names[at] for at in columns.text] if columns.names else []
            for row in chain(head[columns.skipped :], rows):
                if row.cells and (fault := _add(found, row, columns)):
                    if file.errors != "skip":
                        raise InputError(
                            f"{source.name}, line {row.line}: {fault} (--errors skip passes over such rows)"
                        )
                    faults.append(f"line {row.line}: {fault}")
                if row.line % 4096 == 0:
                    report_progress("reading", source.position, source.size)
    if faults:
        warn(f"{found.source}: skipped {len(faults):,} row(s); the first is {faults[0]}")
    if not any(map(str.strip, found.texts)) and not (found.texts and found.format == "svmlight"):
        raise InputError(f"{found.source} has no usable rows")
    _notice_oddities(found, slots)
    return found


def _notice_oddities(found: Examples, slots: bool) -> None:
    if found.format != "svmlight":
        if blank := [line for line, text in zip(found.lines, found.texts, strict=True) if not text.strip()]:
            warn(f"{found.source}: {len(blank):,} row(s) have no text; the first is line {blank[0]}")
        if not slots and all(re.fullmatch(r"[-+.\d]*", text) for text in found.texts):
            warn(f"{found.source}: every text is a number; is that the right --text-column?")
    spellings: dict[str, str] = {}
    for label in sorted(set(found.labels)):
        other = spellings.setdefault(unicodedata.normalize("NFKC", label).casefold().rstrip(".,;"), label)
        if other != label:
            warn(f"{found.source} has the labels {other!r} and {label!r}, which count as different")
            break


def _cells(row: Row, columns: Columns, format: str) -> list[str] | None:
    """As many cells as there are columns, if the row allows that."""
    cells, width = row.cells, columns.width
    if len(cells) > width and any(map(str.strip, cells[width:])):
        # In TSV a tab in the last column's text can be nothing else.
        return (
            [*cells[: width - 1], " ".join(cells[width - 1 :])]
            if format == "tsv" and columns.text == [width - 1]
            else None
        )
    return cells + [""] * (width - len(cells))


def _add(found: Examples, row: Row, columns: Columns) -> str | None:
    """Adds a row, or says what is wrong with it."""
    if (cells := _cells(row, columns, found.format)) is None:
        return too_wide(row.cells, columns.width)
    if columns.names and [cell.strip() for cell in cells[: columns.width]] == columns.names:
        # Files that were joined repeat their header.
        return None
    label = cells[columns.label or 0].strip().removeprefix(LABEL_PREFIX)
    if not label or len(row.cells) == 1:
        return "the row has no label"
    if re.search(r"[\t\n\r]", label):
        return "the label has a tab or a line break"
    if columns.weight is not None:
        try:
            weight = float(cells[columns.weight])
        except ValueError:
            weight = math.nan
        if not 0 <= weight < math.inf:
            return f"the weight {cells[columns.weight]!r} is not a finite number from 0 up"
        found.weights.append(weight)
    found.texts.append("\t".join([cells[at] for at in columns.text]))
    found.labels.append(unicodedata.normalize("NFC", label))
    found.lines.append(row.line)
    return None


def read_unlabelled(
    table: Table, *, slots: bool = False, known: Collection[str] = (), labels: Collection[str] = ()
) -> Iterator[Examples]:
    """The text of every row, some megabytes at a time; a blank row has an empty one.

    The file is one text to a line, unless its form, a header, an option or a column of `labels`
    shows it to be a table.
    """
    file = table.text_file
    with open_source(file.file) as source:
        blocks = read_lines(source, file)
        first = list(islice(blocks, 1))
        start = first_blocks(whole, bool) if (whole := file._whole) else first
        format, names, columns = _form_of(start, table, source.name, slots, known, labels)
        if columns is None:
            for block in chain(first, blocks):
                texts = block.lines()
                yield Examples(
                    source.name,
                    "lines",
                    texts=texts,
                    lines=list(range(block.first_line, block.first_line + len(texts))),
                )
                report_progress("reading", *block.progress)
            return
        found, size = Examples(source.name, format), 0
        rows = split_rows(chain(first, blocks), table, format, names, source.first_line).rows
        for row in islice(rows, max(columns.skipped + 1 - source.first_line, 0), None):
            if (cells := _cells(row, columns, format)) is None:
                raise InputError(f"{source.name}, line {row.line}: {too_wide(row.cells, columns.width)}")
            found.texts.append("\t".join([cells[at] for at in columns.text]))
            found.lines.append(row.line)
            if (size := size + len(found.texts[-1]) + 32) > _BATCH_CHARACTERS:
                yield found
                report_progress("reading", source.position, source.size)
                found, size = Examples(source.name, format), 0
        yield found


def boundary_of(
    table: Table, *, slots: bool = False, known: Collection[str] = (), labels: Collection[str] = ()
) -> Boundary | None:
    """Where the input of `read_unlabelled` may be cut. A cell of CSV may hold line breaks."""
    file = table.text_file
    format, _, columns = _form_of(first_blocks(file, bool), table, name_of(file.file), slots, known, labels)
    return None if columns and format == "csv" else "line"


def _form_of(
    first: list[Block], table: Table, name: str, slots: bool, known: Collection[str], labels: Collection[str]
) -> tuple[str, list[str] | None, Columns | None]:
    """The format, any names that it gives, and the columns unless the file is one text to a line."""
    format, names, rows = split_rows(first, table)
    # A table of one column has no delimiter to tell it by.
    if format == "lines" and table.format == "auto" and (table.text_column or ".csv" in name.lower()):
        format, names, rows = split_rows(first, table, "csv")
    # Prose has a space after its commas.
    prose = format == "csv" and bool(first and re.match(rb"[^,;\n]*[,;] ", first[0].data))
    if prose and table.format == "auto" and not table.text_column:
        return format, names, None
    return format, names, _columns_if_table(_head_of(rows), format, names, table, name, slots, known, labels)


def _head_of(rows: Iterator[Row]) -> list[Row]:
    """Plain text need not parse as a table, and a real table's faults show when it is read."""
    head = []
    try:
        for row in islice(rows, HEAD):
            head.append(row)
    except InputError:
        pass
    return head


def _columns_if_table(
    head: list[Row],
    format: str,
    names: list[str] | None,
    table: Table,
    name: str,
    slots: bool,
    known: Collection[str],
    labels: Collection[str],
) -> Columns | None:
    body = [cells for _, cells in head if cells]
    if format == "lines" and table.text_column is not None:
        raise InputError(f"{name} is read as plain lines, which have no columns; leave out --text-column")
    if format == "lines" or not (body or names):
        return None
    stated = bool(names) or table.format != "auto" or table.text_column is not None
    has_labels = any(all(len(cells) > 1 and cells[at].strip() in labels for cells in body) for at in (0, -1))
    if not (stated or has_labels or find_header(head, table, known) is not None):
        return None
    return find_columns(head, names, table, name, labelled=has_labels and not names, slots=slots, known=known)
