"""A sheet of an Excel workbook, row by row through openpyxl."""

import warnings
from collections.abc import Iterator
from contextlib import closing
from typing import Any, BinaryIO

from corpuscle.errors import InputError, Option, import_extra
from corpuscle.io.readers.base import Reader, Row


def _text(value: object) -> str:
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return "" if value is None else str(value).lower() if isinstance(value, bool) else str(value)


def sheet_rows(reader: Reader, stream: BinaryIO) -> Iterator[Row]:
    """Those of the sheet that is named, or of the only one with any. A formula gives its last value."""
    name, wanted = reader.source.name, reader.file.sheet
    openpyxl = import_extra("openpyxl", "xlsx", name)
    from openpyxl.utils.escape import unescape

    with reader.source.explaining_damage("xlsx"):
        # It warns of styles and the like, which hold no text.
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
        with closing(book):
            sheets = [sheet for sheet in book.worksheets if _is_chosen(sheet, wanted)]
            if len(sheets) > 1 or (wanted is not None and not sheets):
                titles = ", ".join(repr(sheet.title) for sheet in sheets or book.worksheets)
                raise InputError(f"{name} has the sheets {titles}; name one with {Option('sheet')}")
            for line, values in enumerate(sheets[0].values if sheets else (), 1):
                cells = [unescape(_text(value)) for value in values]
                while cells and not cells[-1].strip():
                    cells.pop()
                yield Row(line, cells)


def _is_chosen(sheet: Any, wanted: str | None) -> bool:
    # The size that a sheet states is often wrong.
    sheet.reset_dimensions()
    if wanted is not None:
        return bool(sheet.title.casefold() == str(wanted).casefold())
    return sheet.sheet_state == "visible" and any(value is not None for row in sheet.values for value in row)
