"""An edited document in detail, and an editor's rules.

A `source` counts the transcript's words, as `str.split` gives them, from 0. It is a `range`, so
`times[token.source[0]]` is the time of a token's first word.
"""

import json
from typing import Any, NamedTuple


class AlignedToken(NamedTuple):
    """A token of a document, with the words of the transcript that it comes from."""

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


class EditedDocument(NamedTuple):
    """A document, its tokens, and what was changed to get it."""

    text: str
    tokens: list[AlignedToken]
    edits: list[Edit]

    @classmethod
    def from_json(cls, line: str) -> "EditedDocument":
        """From a line of `corpuscle edit run --json`."""

        def with_range(record: dict[str, Any]) -> dict[str, Any]:
            return record | {"source": range(*record["source"])}

        document = json.loads(line)
        return cls(
            document["text"],
            [AlignedToken(**with_range(token)) for token in document["tokens"]],
            [Edit(**with_range(edit)) for edit in document["edits"]],
        )


class Rule(NamedTuple):
    """A rule in words, with the errors that it mended and caused in training."""

    text: str
    mended: int
    caused: int
