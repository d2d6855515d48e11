"""What `#`, `?` and `|` mean in a file of columns, as its own lines show."""

import re

from corpuscle.io.token_layout import Fields

#: The lines that are looked at.
_SAMPLE = 5000


class Marks:
    """Follows a file. If its labels `are_open`, the first lines with `?` or `|` settle what that means."""

    def __init__(self, fields: Fields, are_open: bool) -> None:
        self._fields, self._label = fields, fields.label if are_open else None
        self._unknown: bool | None = None
        self._alternatives: bool | None = None

    def settle(self, data: bytes) -> Fields:
        """The layout for the next lines."""
        fields = self._fields
        if self._label is not None and self._unknown is None:
            self._unknown = _marks_unknown(data, self._label, fields.inputs[0])
        if self._label is not None and self._alternatives is None:
            self._alternatives = _marks_alternatives(data, self._label)
        self._fields = fields._replace(
            unknown=None if self._unknown is False else fields.unknown,
            alternatives=fields.alternatives and self._alternatives is not False,
            comments=sorted({*fields.comments, *_comment_starts(data, fields.label)}),
        )
        return self._fields


def _rows(data: bytes, start: int = 0) -> list[list[str]]:
    return [line.decode().split() for line in data[start:].split(b"\n", _SAMPLE)[:_SAMPLE]]


def _comment_starts(data: bytes, label: int | None) -> list[str]:
    """How the comments above sentences start. Unlike a token `#`, they have none of the usual labels."""
    if b"#" not in data:
        return []
    label_column = -1 if label is None else label
    labels: set[str] = set()
    openers: list[list[str]] = []
    is_above = True
    for row in _rows(data):
        is_above = not row or (is_above and row[0].startswith("#"))
        if is_above:
            openers += [row] * (len(row) > 1)
        else:
            labels.update(row[label_column:][:1])
    # A tag such as `SYM` may be for the token `#` alone.
    comments = (row for row in openers if labels.isdisjoint(row[label_column:][:1]) and not row[-1].isupper())
    starts = (re.match(r"# [^\W\d]+|#(begin|end) |#\w+=", " ".join(row)) for row in comments)
    return sorted({match[0] for match in starts if match})


def _marks_unknown(data: bytes, label: int, token: int) -> bool | None:
    """Whether `?` stands for a label that is not known. `None` if no line has it."""
    if not (match := re.search(rb"(?m)^\?[ \t]" if label == 0 else rb"[ \t]\?(?=\s)", data)):
        return None
    rows = _rows(data, data.rfind(b"\n", 0, max(match.start() - 20_000, 0)) + 1)
    labels = {row[label] for row in rows if len(row) > max(label, token) and re.search(r"\w", row[token])}
    # Where words are labelled with the mark that follows them, `?` is one such mark.
    return "?" in labels and labels.isdisjoint(".,")


def _marks_alternatives(data: bytes, label: int) -> bool | None:
    """Whether `A|B` stands for either, as it does if its parts are labels too. `None` if no line has it."""
    if (first_bar := data.find(b"|")) < 0:
        return None
    rows = _rows(data, data.rfind(b"\n", 0, max(first_bar - 20_000, 0)) + 1)
    labels = {row[label] for row in rows if len(row) > label}
    parts = {part for cell in labels if "|" in cell.strip("|") for part in cell.split("|")}
    if not parts:
        return None
    return not any("=" in part for part in parts) and 2 * len(parts & labels) >= len(parts)
