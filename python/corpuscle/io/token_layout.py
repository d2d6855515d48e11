"""Which columns of a file of tokens hold what."""

import json
import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import NamedTuple

from corpuscle.checks import choice, flag
from corpuscle.errors import InputError, Option, OptionError
from corpuscle.io.file import TextFile
from corpuscle.io.token_features import have_label_field, padded_line, place_of_labels, stray_line
from corpuscle.jobs import AnyPath

FORMATS = ("auto", "columns", "conllu", "crfsuite", "lines", "text")
CONLLU = ("id", "form", "lemma", "upos", "xpos", "feats", "head", "deprel", "deps", "misc")
_CONLLU_LINE = re.compile(rb"\d+([-.]\d+)?(\t[^\t]*){9}")


@dataclass(frozen=True)
class ColumnFile:
    """A file of sentences, and which of its columns to use. What is left open is worked out.

    Args:
        file: A path, or a `TextFile` for its encoding and the like.
        format: `columns`, a token a line with a blank line after each sentence; `conllu`;
            `crfsuite`, a token's label and then its features a line; `lines`, a sentence of words a line; or
            `text`, running text with a paragraph a line.
        columns: Those that a template sees: numbers from 1 or names of CoNLL-U, as a list or with
            commas. By default those before the label, or after it if it is first; in CoNLL-U the form.
        label_column: The same for the label. By default the last, or in CoNLL-U `upos`.
        literal_labels: Whether `?` and `A|B` are labels like any other, and not partly known ones. By default
            the way in which a training file uses them tells.
    """

    file: AnyPath | TextFile
    _: KW_ONLY
    format: str = "auto"
    columns: str | int | Sequence[str | int] | None = None
    label_column: str | int | None = None
    literal_labels: bool | None = None

    def __post_init__(self) -> None:
        choice("format", self.format, FORMATS)
        flag("literal_labels", self.literal_labels or False)
        if self.format in ("lines", "text", "crfsuite") and self.names_columns:
            subject = "CRFsuite's format has" if self.format == "crfsuite" else "plain lines have"
            raise OptionError(f"{subject} no columns; leave out the columns or the format")

    @property
    def names_columns(self) -> bool:
        """Whether the user has chosen any column."""
        return self.columns is not None or self.label_column is not None

    @property
    def text_file(self) -> TextFile:
        """The file, which is no table if its format is given here."""
        return as_stated(self.file if isinstance(self.file, TextFile) else TextFile(self.file), self.format)


def as_stated(file: TextFile, format: str) -> TextFile:
    """`file`, for a task that has been told one of its own formats."""
    has_options = file.format != "auto" or file.field is not None or file.header or file.quotes
    return file if format == "auto" or has_options else replace(file, format="lines")


class Fields(NamedTuple):
    """A file's layout, as the core takes it. Columns count from 0."""

    format: str
    width: int
    inputs: list[int]
    label: int | None
    tabs: bool = False
    unknown: str | None = None
    alternatives: bool = False
    comments: Sequence[str] = ()

    def json(self) -> str:
        return json.dumps(self._asdict())


class Expected(NamedTuple):
    """What a model, or the files before, lead one to expect of a file."""

    #: The columns of a token, or 0 if tokens are features.
    columns: int
    #: The layout of the first training file.
    trained: Fields | None
    labels: Collection[str] = ()


def find_layout(file: ColumnFile, lines: list[bytes], labelled: bool, expected: Expected | None) -> Fields:
    """The layout of a file which starts with these lines."""
    name, form, trained = file.text_file.name, file.format, expected and expected.trained
    form = "lines" if form == "text" else form
    tokens = [line for line in lines if not line.startswith(b"#")][:20]
    if form == "auto" and 2 * sum(bool(_CONLLU_LINE.fullmatch(line)) for line in tokens) > len(tokens):
        # Numbered labels with nine features each have that shape too.
        has_blanks = any(b"\t_" in line for line in tokens)
        form = "conllu" if has_blanks or place_of_labels(tokens) != "before features" else form
    if _has_features(replace(file, format=form), lines, labelled, expected):
        if form == "auto" and (stray := stray_line(lines, expected.labels if expected else ())):
            raise InputError(
                f"{name} has features in CRFsuite's format, but the line {stray.decode()[:60]!r} looks like "
                f"a title or is in quotes; mend it, or pass {Option('format', 'crfsuite')} to take it so"
            )
        if form == "auto" and (padded := padded_line(lines)):
            raise InputError(
                f"{name} has features in CRFsuite's format, but the line {padded.decode()[-60:]!r} ends in a "
                f"space; remove it, or pass {Option('format', 'crfsuite')} if it is part of the feature"
            )
        partial = file.literal_labels is False
        return Fields("crfsuite", 1, [], 0 if labelled else None, True, "?" if partial else None, partial)
    if form == "conllu":
        default = (
            trained if trained and trained.format == "conllu" else Fields("conllu", len(CONLLU), [1], 3, True)
        )
        fields = _with_named_columns(file, name, default, labelled, expected)
        return fields._replace(
            unknown=None if file.literal_labels or fields.label not in (3, 4) else "_", alternatives=False
        )
    rows = [line.split() for line in lines]
    width, tabs = _width(lines, rows)
    may_be_words = not (
        labelled or file.names_columns or 2 * sum(b"\t" in line for line in lines) > len(lines)
    )
    has_prose = 2 * sum(any(cell.count(b" ") > 2 for cell in line.split(b"\t")) for line in lines) > len(
        lines
    )
    if (
        form == "auto"
        and has_prose
        and not (labelled or file.names_columns or may_be_words)
        and expected
        and expected.columns == 1
    ):
        raise InputError(
            f"{name} has tabs and sentences; name the column of the text with {Option('field')}, "
            f"or pass {Option('format', 'text')} for whole lines"
        )
    if may_be_words and expected and expected.columns == 1 and not _are_tokens(rows, width, expected):
        if form == "auto":
            form = "lines"
        elif trained and trained.tabs:
            width, tabs = 1, True
    if form == "lines":
        if labelled or (expected and expected.columns > 1):
            raise OptionError(
                f"plain lines have only words, but {'labels' if labelled else 'more columns'} are needed"
            )
        return Fields("lines", 1, [0], None)
    if labelled and width == 1:
        raise InputError(f"{name} has one column; a line needs a token and its label, between spaces or tabs")
    fields = _with_named_columns(file, name, _usual_columns(width, labelled, expected), labelled, expected)
    known = expected.labels if expected else ()
    literal = file.literal_labels or bool(
        known and trained and not (trained.unknown or trained.alternatives) and trained.format == "columns"
    )
    return fields._replace(
        tabs=tabs,
        unknown=None if literal or "?" in known else "?",
        alternatives=not literal and not any("|" in label for label in known),
    )


def _has_features(file: ColumnFile, lines: list[bytes], labelled: bool, expected: Expected | None) -> bool:
    """Whether the file is in CRFsuite's format. Fails if that is unclear, or is expected and not so."""
    name, as_crfsuite = file.text_file.name, Option("format", "crfsuite")
    is_open = file.format == "auto" and not file.names_columns
    if file.format == "crfsuite":
        if not any(b"\t" in line for line in lines) and any(b" " in line.strip() for line in lines):
            raise InputError(
                f"{name} has spaces and no tabs, but CRFsuite's format has tabs between its fields"
            )
        return True
    if expected and not expected.columns:
        if is_open and have_label_field(lines, expected.labels):
            return True
        raise InputError(
            f"{name} is not in CRFsuite's format, which a model of given features needs: a label or nothing, "
            f"and then features, between tabs; if it is, pass {as_crfsuite}"
        )
    place = place_of_labels(lines) if is_open and labelled and not expected else "last"
    if place == "unclear":
        raise InputError(
            f"{name} may have its labels first; pass {Option('label_column', 1)} if columns follow them, "
            f"{as_crfsuite} if features do, or {Option('format', 'columns')} if they are last"
        )
    return place == "before features"


def _width(lines: list[bytes], rows: list[list[bytes]]) -> tuple[int, bool]:
    """The usual number of columns, and whether it is tabs that give it."""
    tabs = Counter(line.rstrip().count(b"\t") for line in lines)
    usual_tabs, widths = max(tabs, key=lambda count: (tabs[count], count)), Counter(map(len, rows))
    spaced = widths.most_common(1)[0][0]
    # The last column alone may follow a tab, as another tagger's output does.
    if usual_tabs and not (spaced > usual_tabs + 1 and widths[spaced] > 0.9 * len(rows)):
        return usual_tabs + 1, True
    return spaced, False


def _are_tokens(rows: list[list[bytes]], width: int, expected: Expected) -> bool:
    """Whether the rows are single words, or are laid out as the training file was, with labels or without."""
    trained = expected.trained
    if all(len(row) == width for row in rows) and (
        width == 1 or (trained and trained.width == width + 1 and len(rows) > 2)
    ):
        return True
    # A sign does not count, since it may be its own label.
    place = trained.label if trained and trained.width == width else {2: 1}.get(width)
    cells = [row[place].decode() for row in rows if place is not None and len(row) == width]
    marked = [
        cell
        for cell in cells
        if cell == "?" or (cell.split("|")[0] in expected.labels and re.search(r"\w", cell))
    ]
    return 2 * len(marked) > len(rows)


def _usual_columns(width: int, labelled: bool, expected: Expected | None) -> Fields:
    """As in the training file, with or without its label; or else the inputs, and then any label."""
    trained = expected and expected.trained
    if trained and trained.format == "columns" and trained.label is not None:
        if width == trained.width:
            return trained
        if width == trained.width - 1 and not labelled:
            return Fields(
                "columns", width, [column - (column > trained.label) for column in trained.inputs], None
            )
    inputs = width if not labelled and expected and width != expected.columns + 1 else width - 1
    return Fields("columns", width, [*range(inputs)], width - 1 if inputs < width else None)


def _with_named_columns(
    file: ColumnFile, name: str, default: Fields, labelled: bool, expected: Expected | None
) -> Fields:
    """The `default` layout, with the columns that the user named."""

    def number(column: str | int) -> int:
        text = str(column).strip().lower()
        if default.format == "conllu" and text in CONLLU:
            return CONLLU.index(text)
        if text.isdecimal() and 1 <= int(text) <= default.width:
            return int(text) - 1
        named = f", or one of {', '.join(CONLLU)}" if default.format == "conllu" else ""
        raise InputError(f"{name} has no column {column!r}; give a number from 1 to {default.width}{named}")

    label, inputs = default.label if file.label_column is None else number(file.label_column), default.inputs
    if file.columns is not None:
        listed = str(file.columns).split(",") if isinstance(file.columns, str | int) else file.columns
        inputs = [number(column) for column in listed]
    elif label != default.label and default.format == "columns":
        inputs = [*range(label)] if label else [*range(1, default.width)]
    if not inputs or (labelled and label in inputs):
        raise OptionError("the columns must be at least one, and not that of the label")
    if expected and len(inputs) != expected.columns:
        present = (
            f"{default.width} column(s)"
            if default.format == "columns" and file.columns is None
            else f"{len(inputs)} chosen"
        )
        raise InputError(
            f"{name}: each token needs {expected.columns} column(s){' and a label' * labelled}, "
            f"but has {present}; put a token on each line, or name the columns with {Option('columns')}"
        )
    return default._replace(inputs=inputs, label=label)
