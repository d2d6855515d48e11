"""Tells the form of a file from its options, its first bytes and its name, and opens its reader.

A reader is imported only for a file that needs it, which keeps commands quick to start.
"""

import codecs
import re
from collections.abc import Iterator
from itertools import chain

from corpuscle import _core
from corpuscle.errors import InputError, Option, OptionError
from corpuscle.io.file import LABELLED_FORMATS, TextFile, format_by_name
from corpuscle.io.lines import Block, binary_format, blocks_until, decoded, first_blocks, read_lines
from corpuscle.io.readers.base import HEAD, Hints, Reader, RowReader, in_batches
from corpuscle.io.readers.header import TITLE_ROWS, is_text_name, named_header
from corpuscle.io.readers.json_records import RECORD, JsonReader, as_json_lines, needs_rewriting
from corpuscle.io.source import Source

#: The lines that tell the form of a text, and the most bytes of them that count.
_SAMPLE_LINES, _SAMPLE_BYTES = 200, 1 << 18
_FORMATS_OF_OPTION = {"sheet": ("xlsx",), "quotes": ("csv", "tsv")}


def open_reader(source: Source, file: TextFile, job: _core.Job, hints: Hints) -> Reader | Iterator[Block]:
    """The reader of a table, or else the plain lines."""
    reader = _open_binary(source, file) or _open_text(source, file, job, hints)
    for option, formats in _FORMATS_OF_OPTION.items():
        if getattr(file, option) is not None and getattr(reader, "format", None) not in formats:
            raise OptionError(f"{Option(option)} is for {' and '.join(formats)}, which {source.name} is not")
    if file.header is not None and getattr(reader, "names", None) is not None:
        raise OptionError(
            f"{source.name} names its fields itself; "
            f"leave out {Option('header', True)} or {Option('header', False)}"
        )
    return reader


def _open_binary(source: Source, file: TextFile) -> Reader | None:
    format = None if file._whole else binary_format(source.head)
    if file.format in ("parquet", "arrow", "xlsx", "wet") and file.format != format:
        raise InputError(f"{source.name} does not start as {file.format} does; leave out {Option('format')}")
    if format is None or file.format not in ("auto", format):
        return None
    if format in ("parquet", "arrow"):
        from corpuscle.io.readers.arrow import ArrowReader

        return ArrowReader(source, file, format, source.seekable())
    from corpuscle.io.readers.wet import NAMES, wet_rows
    from corpuscle.io.readers.workbook import sheet_rows

    reader = RowReader(source, file, format, NAMES if format == "wet" else None)
    rows = wet_rows(reader) if format == "wet" else sheet_rows(reader, source.seekable())
    reader.parts = in_batches(rows, reader)
    return reader


def _open_text(source: Source, file: TextFile, job: _core.Job, hints: Hints) -> Reader | Iterator[Block]:
    chunks, format = decoded(source, file.encoding), "jsonl" if file.format == "json" else file.format
    if format == "lines":
        return read_lines(source, file, chunks)
    if format in ("auto", "jsonl") and not file._whole:
        opening = b""
        for chunk in chunks:
            opening = (opening + chunk).removeprefix(codecs.BOM_UTF8)
            if len(opening) > _SAMPLE_BYTES or opening.strip() not in (b"", b"[", b"{"):
                break
        chunks = chain([opening], chunks)
        if needs_rewriting(opening[:_SAMPLE_BYTES], source.name):
            chunks, format = as_json_lines(chunks, opening, source.name), "json"

    def is_enough(block: Block) -> bool:
        """The writer of a pipe of texts may be waiting for its first answer."""
        return block.end_line > HEAD if hints.is_table else not block.data.isspace()

    rest = read_lines(source, file, chunks, format)
    first = blocks_until(rest, is_enough)
    start = Block(
        b"".join(block.data for block in first), source.name, source.first_line, progress=source.progress
    )
    blocks = chain([start] * bool(first), rest)
    if whole := file._whole:
        start = Block(b"".join(block.data for block in first_blocks(whole, is_enough)))
    sample = start.first_lines(_SAMPLE_LINES).data[:_SAMPLE_BYTES]
    if not (lines := [line for line in sample.decode(errors="ignore").split("\n") if line.strip()]):
        return blocks
    if format == "auto":
        format = _format_of(sample, lines, source.name, hints)
    if format in ("json", "jsonl"):
        return JsonReader(source, file, format, start, blocks, job, hints)
    if format in LABELLED_FORMATS:
        from corpuscle.io.readers.sparse import labelled_rows

        reader = RowReader(source, file, format, ["label", "text"])
        reader.parts = labelled_rows(reader, blocks)
        return reader
    return _open_delimited(source, file, hints, lines, start, blocks)


def _format_of(sample: bytes, lines: list[str], name: str, hints: Hints) -> str:
    if RECORD.match(sample):
        return "jsonl"
    if 2 * sum(bool(RECORD.match(line.encode())) for line in lines) > len(lines):
        raise InputError(
            f"{name} is JSON Lines after a first line that is not; "
            f"pass {Option('format', 'jsonl')} with {Option('errors', 'skip')}, "
            f"or {Option('format', 'lines')}"
        )
    if re.match(rb"(?:#.*\n|\n)*\\data\\\nngram", sample[:4096]):
        raise InputError(
            f"{name} is an ARPA model, not text; check the arguments, or pass {Option('format', 'lines')}"
        )
    if hints.labels is None:
        return "auto"
    from corpuscle.io.readers.sparse import labelled_format

    is_header = any(map(is_text_name, re.split("[,;\t]", lines[0]))) and "__label__" not in lines[0]
    return (not is_header and labelled_format(lines)) or "auto"


def _open_delimited(
    source: Source, file: TextFile, hints: Hints, lines: list[str], start: Block, blocks: Iterator[Block]
) -> Reader | Iterator[Block]:
    """Its reader, if something shows the file to be CSV or TSV, and otherwise its lines."""
    format = format_by_name(source.name) if file.format == "auto" else file.format
    # Under a header of one name, a comma divides nothing.
    has_one_column = "," not in lines[0] and is_text_name(lines[0].strip('"'), file.field)
    says_table = file.header or format == "tsv"
    if hints.has_own_tabs:
        says_table = file.format == "tsv" or (format == "tsv" and has_one_column)
    if hints.may_be_quoted and b'"' in start.data and "\t" in lines[0]:
        from corpuscle.io.readers.quoting import quoting_of

        says_table = says_table or quoting_of(start.data) in ("doubled", "backslash")
    is_stated = says_table or hints.is_table or format == "csv" or (file.field, file.quotes) != (None, None)
    first_cells = re.split("[,;\t\n]", "\n".join(lines[:TITLE_ROWS])[: 1 << 14])
    if not (
        is_stated
        or hints.is_answer
        or any(is_text_name(cell.strip('"'), *hints.names) for cell in first_cells)
    ):
        return blocks
    from corpuscle.io.readers.delimited import DelimitedReader, find_delimiter, is_divided_by

    if is_stated and has_one_column:
        unused = next((sign for sign in ",;" if format == "csv" and not is_divided_by(sign, lines)), "\t")
        return DelimitedReader(source, file, unused, start, blocks)
    has_tabs = file.format == "tsv" or (format == "tsv" and not hints.is_table)
    delimiter = find_delimiter(lines, "\t" if has_tabs else ",;\t|" if format == "csv" else ",;\t")
    if delimiter is None and (hints.is_table or not is_stated):
        return blocks
    reader = DelimitedReader(source, file, delimiter or ("," if format == "csv" else "\t"), start, blocks)
    return reader if is_stated or _shows_a_table(reader, start, hints) else reader.blocks


def _shows_a_table(reader: Reader, start: Block, hints: Hints) -> bool:
    """Whether it has a header with the name of a text, or a column of a classifier's labels."""
    head = reader.head
    body = [row.cells for row in head if row.cells]
    is_label = (
        hints.is_answer if hints.is_answer and reader.format == "tsv" else (hints.labels or ()).__contains__
    )
    if body and any(
        all(len(cells) > 1 and is_label(cells[column].strip()) for cells in body) for column in (0, -1)
    ):
        return True
    if (header_row := named_header(head, hints.names)) is None or reader.file.header is False:
        return False
    names = head[header_row].cells
    # Prose has a space after its commas.
    is_prose = reader.format == "csv" and re.search(
        rb"[,;] ", start.from_line(head[header_row].line).first_lines(1).data
    )
    has_tokens = hints.has_own_tabs and 2 * sum(" " in "".join(cells) for cells in body[1:]) < len(body) - 1
    return not (is_prose or has_tokens) and any(is_text_name(name, *hints.names) for name in names)
