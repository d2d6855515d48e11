"""Users' text, made safe for a page, a picture or a spreadsheet."""

import html
import re

# XML has no way to write most of these, and a terminal would obey some.
_CONTROLS = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
# A spreadsheet takes such a cell for a formula, or for the start of a quotation.
_FORMULA = re.compile(r"""'*\s*[-=+@"]""")


def visible(text: str) -> str:
    """`text` with U+FFFD for each control character but tabs and line ends."""
    return _CONTROLS.sub("\ufffd", text)


def as_markup(text: str) -> str:
    """`text` for HTML or SVG."""
    return html.escape(visible(text))


def as_cell(text: str) -> str:
    """`text` for a table. An apostrophe in front keeps a spreadsheet from running it."""
    return "'" * bool(_FORMULA.match(text)) + visible(re.sub("[\t\n\r]", " ", text))


def from_cell(cell: str) -> str:
    """Takes off the apostrophe of `as_cell`."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell[1:]) else cell


def as_csv_cell(value: object) -> object:
    """`as_cell` for a table with quoting, whose cells may keep their lines. A number needs no apostrophe."""
    if isinstance(value, str) and re.match(r"'*\s*[-=+@]", value) and not re.fullmatch(r"[-+][\d.]+", value):
        return f"'{value}"
    return value
