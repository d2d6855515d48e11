"""A file, with the options that say how to read it."""

import io
import os
from dataclasses import KW_ONLY, dataclass, replace
from pathlib import Path
from typing import BinaryIO, ClassVar

from corpuscle.checks import byte_size, choice, flag
from corpuscle.errors import Option, OptionError
from corpuscle.io.compression import compression_of
from corpuscle.io.source import name_of
from corpuscle.io.span import Span
from corpuscle.jobs import AnyPath

ERRORS = ("strict", "replace", "skip")
FORMATS = ("auto", "lines", "jsonl", "json", "csv", "tsv", "parquet", "arrow", "xlsx", "wet")
#: The further formats of labelled texts.
LABELLED_FORMATS = ("fasttext", "svmlight")
#: The options of a `TextFile` that only a table has.
TABLE_OPTIONS = ("field", "header", "quotes", "sheet")
SIMILAR_LABELS = ("stop", "merge", "keep")

_OTHER_SUFFIXES = {"ndjson": "jsonl", "tab": "tsv", "pq": "parquet", "feather": "arrow"}


def format_by_name(name: AnyPath) -> str | None:
    """The format of records that a name ends in, before any suffix of compression."""
    path = Path(Path(name).stem if compression_of(name) else name)
    suffix = path.suffix[1:].lower()
    return suffix if suffix in FORMATS[2:] else _OTHER_SUFFIXES.get(suffix)


@dataclass(frozen=True)
class TextFile:
    """A file, and how to read it. A plain `Path` is read with these defaults.

    Args:
        file: A path, or a stream that is open in binary mode.
        encoding: The encoding of a file without a byte-order mark; by default UTF-8.
        errors: For bytes that cannot be decoded: `strict` stops, `replace` puts U+FFFD there, and
            `skip` reads the line as blank. The last two also read a faulty record as blank.
        format: `lines`, `jsonl`, `json`, `csv`, `tsv`, `parquet`, `arrow`, `xlsx` or `wet`. By default
            the file's start and its name tell.
        field: The field or column that holds the text: its name in any letter case, or its number from 1;
            or several, with commas. `a.b` reaches into a nested object.
        header: Whether CSV, TSV or a sheet has a row of names.
        quotes: Whether CSV or TSV has quoted cells. If not, a quote is text.
        sheet: The name of a workbook's sheet, if it has several.
        max_line: The size from which a line or a row is refused.
    """

    file: AnyPath | BinaryIO
    _: KW_ONLY
    encoding: str | None = None
    errors: str = "strict"
    format: str = "auto"
    field: str | int | None = None
    header: bool | None = None
    quotes: bool | None = None
    sheet: str | None = None
    max_line: int | str = "16M"
    #: What a skipped line is read as.
    _skipped: ClassVar[bytes] = b""

    def __post_init__(self) -> None:
        if isinstance(self.file, io.TextIOBase) or not (
            isinstance(self.file, str | os.PathLike) or hasattr(self.file, "read")
        ):
            raise OptionError(f"a file is a path or a stream in binary mode, not {type(self.file).__name__}")
        choice("errors", self.errors, ERRORS)
        choice("format", self.format, FORMATS + LABELLED_FORMATS)
        byte_size("max_line", self.max_line)
        for name in ("header", "quotes"):
            flag(name, getattr(self, name) or False)
        try:
            b"x".decode("utf-8" if self.encoding is None else self.encoding, "ignore")
        except (LookupError, ValueError, TypeError):
            raise OptionError(
                f"unknown encoding {self.encoding!r}; try a name such as utf-8, cp1252 or gb18030"
            ) from None
        if self.format == "lines" and (self.field is not None or self.header or self.quotes):
            raise OptionError("plain lines have no fields, header or quoting; leave out that or the format")

    @property
    def name(self) -> str:
        """What messages call it."""
        return name_of(self.file)

    def size(self) -> int | None:
        """The size of a regular file, which can be read again. `None` for anything else."""
        if isinstance(self.file, Span):
            return self.file.length
        path = Path(self.file) if isinstance(self.file, str | os.PathLike) else None
        return path.stat().st_size if path and os.path.isfile(path) else None

    @property
    def _whole(self) -> "TextFile | None":
        """The file that this is a part of, whose start tells its form."""
        cut = self.file
        return replace(self, file=cut.whole()) if isinstance(cut, Span) and cut.end is not None else None

    @property
    def _lines_before(self) -> int:
        """The lines of the input before this part, which other workers read."""
        return self.file.before if isinstance(self.file, Span) else 0


@dataclass(frozen=True)
class Table:
    """A table, and which of its columns to use. Whatever is left open is worked out from the content.

    Args:
        file: A path, or a `TextFile` for its encoding and the like.
        format: One of a `TextFile`'s, or `fasttext` or `svmlight`.
        text_column: The same as a `TextFile`'s `field`.
        label_column: The name of the label's column in any letter case, or its number from 1. Several, with
            commas between, each hold a label, or a 0 or 1 for the label that the column is named after.
        label_separator: What stands between several labels in one cell, or `none` if a cell is one label.
        weight_column: A column with a number that says how much each row counts.
        date_column: The same for the date.
        similar_labels: For labels such as `Billing` and `billing`: `stop`, `merge` or `keep` apart.
        day_first: Whether `01/02/2020` is in February. By default the whole column decides.
        date_format: How dates are written, as `strptime` takes it.
    """

    file: AnyPath | TextFile
    _: KW_ONLY
    format: str = "auto"
    text_column: str | int | None = None
    label_column: str | int | None = None
    label_separator: str | None = None
    weight_column: str | int | None = None
    date_column: str | int | None = None
    similar_labels: str = SIMILAR_LABELS[0]
    day_first: bool | None = None
    date_format: str | None = None

    def __post_init__(self) -> None:
        choice("similar_labels", self.similar_labels, SIMILAR_LABELS)
        if not (
            self.label_separator is None or (isinstance(self.label_separator, str) and self.label_separator)
        ):
            raise OptionError(f"{Option('label_separator')} must be some text, not {self.label_separator!r}")
        flag("day_first", self.day_first or False)
        if self.text_column is not None and getattr(self.file, "field", None) is not None:
            raise OptionError("the field and the text column are the same thing; name it once")
        _ = self.text_file

    @property
    def text_file(self) -> TextFile:
        """The file, with this format and this column of text."""
        file = self.file if isinstance(self.file, TextFile) else TextFile(self.file)
        field = file.field if self.text_column is None else self.text_column
        return replace(file, format=file.format if self.format == "auto" else self.format, field=field)
