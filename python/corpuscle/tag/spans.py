"""Spans of a text, and their picture."""

from __future__ import annotations

import json
import zlib
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from corpuscle.io.escaping import as_markup
from corpuscle.io.page import page_start

_PAGE_STYLE = "body { font-family: system-ui, sans-serif; max-width: 52em; margin: 2em auto; padding: 0 1em }"


class Span(NamedTuple):
    """A name or another chunk, which is `text[start:end]` of its text."""

    start: int
    end: int
    label: str
    text: str
    #: The least probability among those of its tokens' labels and that of its ending there.
    confidence: float


class TaggedText(NamedTuple):
    """A text and the spans that a tagger has found there. A notebook shows them in colour."""

    text: str
    spans: list[Span]

    def to_html(self) -> str:
        """A paragraph in which each span is marked, with its label."""
        parts = []
        done = 0
        for span in self.spans:
            hue = zlib.crc32(span.label.encode()) % 360
            parts.append(
                f'{as_markup(self.text[done : span.start])}<mark title="{span.confidence:.0%}" '
                f'style="background: hsl({hue} 80% 86%); color: black; border-radius: .3em; padding: .15em">'
                f'{as_markup(span.text)}<small style="font-size: .65em; margin-inline-start: .4em">'
                f"{as_markup(span.label)}</small></mark>"
            )
            done = span.end
        style = "white-space: pre-wrap; overflow-wrap: anywhere; line-height: 1.9"
        return f'<p dir="auto" style="{style}">{"".join(parts)}{as_markup(self.text[done:])}</p>\n'

    def _repr_html_(self) -> str:
        return self.to_html()


def to_html(texts: Iterable[TaggedText]) -> Iterator[str]:
    """The parts of a page that shows the texts."""
    yield page_start("Spans", _PAGE_STYLE)
    yield from map(TaggedText.to_html, texts)
    yield "</html>\n"


def texts_in(json_lines: bytes) -> Iterator[TaggedText]:
    """The texts of a block that `CRF.run` has written as JSON."""
    for record in filter(None, map(json.loads, json_lines.splitlines())):
        yield TaggedText(record["text"], [Span(**span) for span in record["spans"]])
