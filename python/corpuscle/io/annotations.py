"""Texts with spans of characters, as annotation tools export them."""

import ast
import json
import unicodedata
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from corpuscle.errors import InputError

#: What Prodigy, spaCy, doccano and Label Studio call the list of spans.
SPAN_FIELDS = ("spans", "entities", "ents", "label", "labels", "annotations")


class BadSpanError(Exception):
    """Its argument says what is wrong with a record's spans."""


class Annotation(NamedTuple):
    """Some characters of a text, and their type."""

    start: int
    end: int
    label: str


class AnnotatedText(NamedTuple):
    """A text with all its spans."""

    #: The line or the row that messages name.
    number: int
    text: str
    spans: list[Annotation]


def _listed(spans: Any) -> list[Any]:
    """The spans of a field, which a table has as a string. Label Studio nests them, and spaCy may."""
    if isinstance(spans, str):
        for parse in (json.loads, ast.literal_eval):
            with suppress(ValueError, SyntaxError, RecursionError):
                spans = parse(spans.strip() or "[]")
                break
    spans = spans.get("entities", spans) if isinstance(spans, Mapping) else spans
    if not isinstance(spans, list | tuple | None):
        raise BadSpanError(f"the spans are {spans!r:.60}, not a list")
    works = [work for work in spans or () if isinstance(work, Mapping) and "result" in work]
    if not works:
        return list(spans or ())
    kept = [work for work in works if not work.get("was_cancelled")]
    return [
        item["value"] for work in kept[-1:] for item in work["result"] if "start" in item.get("value", ())
    ]


def has_spans(cell: str) -> bool:
    """Whether a cell is a list of spans, and not of tokens or of labels."""
    with suppress(BadSpanError):
        return any(isinstance(span, Mapping | list | tuple) for span in _listed(cell))
    return False


def _is_in_word(text: str, offset: int) -> bool:
    """Whether two letters of a script with capitals meet there."""
    pair = text[max(offset - 1, 0) : offset + 1]
    return len(pair) == 2 and all(letter.lower() != letter.upper() for letter in pair)


def _fits(text: str, start: int, end: int, quoted: object) -> bool:
    """Whether the offsets give the text that a span has `quoted`, or without one, whole words."""
    part = text[start:end]
    if isinstance(quoted, str):
        return part.split() == quoted.split()
    return (
        end <= len(text) and part == part.strip() and not (_is_in_word(text, start) or _is_in_word(text, end))
    )


def check_spans(texts: list[AnnotatedText], source: str) -> None:
    """Fails if a label has two spellings, or most spans miss a word's first or last letter."""
    spellings: dict[str, str] = {}
    for label in dict.fromkeys(span.label for each in texts for span in each.spans):
        other = spellings.setdefault(unicodedata.normalize("NFKC", label).casefold().rstrip("."), label)
        if other != label:
            raise InputError(
                f"{source} has the labels {other!r} and {label!r}; spell them alike, or rename one"
            )
    shifted = [
        each.text[start:end]
        for each in texts
        for start, end, _ in each.spans
        if (_is_in_word(each.text, end) and not _is_in_word(each.text, end + 1))
        or (_is_in_word(each.text, start) and not _is_in_word(each.text, start - 1))
    ]
    if len(shifted) > max(2, sum(len(each.spans) for each in texts) / 2):
        raise InputError(
            f"{source}: most spans miss a letter, as {shifted[0][:40]!r} does; "
            "offsets must count from 0 and leave the end out"
        )


def _annotation(span: Any, text: str) -> Annotation:
    start: Any
    end: Any
    quoted = None
    if isinstance(span, Mapping):
        start, end = (span.get(name, span.get(f"{name}_offset")) for name in ("start", "end"))
        label = span.get("label", span.get("labels"))
        label = label[0] if isinstance(label, list) and len(label) == 1 else label
        quoted = span.get("text")
    else:
        start, end, label = span[:3] if isinstance(span, list | tuple) and len(span) >= 3 else (None,) * 3
    if not (type(start) is type(end) is int and isinstance(label, str | int) and str(label).strip()):
        raise BadSpanError(f"the span {span!r:.80} needs a start, an end and one label")
    if max(text, default="") > "\uffff":
        # A tool that runs in a browser may count in units of UTF-16.
        units = text.encode("utf-16-le", "replace")
        first, last = (len(units[: 2 * offset].decode("utf-16-le", "replace")) for offset in (start, end))
        if not _fits(text, start, end, quoted) and 2 * end <= len(units) and _fits(text, first, last, quoted):
            start, end = first, last
    if isinstance(quoted, str) and not _fits(text, start, end, quoted):
        raise BadSpanError(f"the span {quoted[:40]!r} has the offsets of {text[start:end][:40]!r}")
    if not 0 <= start < end <= len(text):
        raise BadSpanError(f"the span from {start} to {end} is not within the text's {len(text)} characters")
    if words := text[start:end].strip():
        start = text.index(words, start)
        end = start + len(words)
    return Annotation(start, end, unicodedata.normalize("NFC", str(label).strip()))


def annotated_text(number: int, text: str, spans: Any) -> AnnotatedText:
    """A record's `text` with its `spans`, which are checked."""
    return AnnotatedText(number, text, [_annotation(span, text) for span in _listed(spans)])
