"""What an editor tells of its work.

A `source` counts the transcript's words, as `str.split` gives them, from 0. It is a `range`, so
`times[token.source[0]]` is the time of a token's first word.
"""

import json
from typing import Any, NamedTuple


class Traced(NamedTuple):
    """A token of a document, with the words that it comes from."""

    text: str
    #: As in `Token`.
    kind: str
    #: Never empty. A mark has the word that it touches.
    source: range
    confidence: float


class Edit(NamedTuple):
    """One difference between a transcript and its document."""

    #: `delete`, `replace`, `number`, `case` or `punctuation`.
    kind: str
    before: str
    after: str
    #: For punctuation it is empty, and starts at the next word.
    source: range
    #: The estimated probability that an editor would do the same.
    confidence: float


class Edited(NamedTuple):
    """A document, its tokens, and what was changed to get it."""

    text: str
    tokens: list[Traced]
    edits: list[Edit]

    @classmethod
    def from_json(cls, told: str) -> "Edited":
        """From a line of `corpuscle edit run --json`."""

        def fields(own: dict[str, Any]) -> dict[str, Any]:
            return own | {"source": range(*own["source"])}

        found = json.loads(told)
        return cls(
            found["text"],
            [Traced(**fields(own)) for own in found["tokens"]],
            [Edit(**fields(own)) for own in found["edits"]],
        )


class Rule(NamedTuple):
    """A rule in words, with the errors that it mended and caused in training."""

    text: str
    mended: int
    caused: int
