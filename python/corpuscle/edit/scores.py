"""The errors of edited transcripts against finished documents."""

import json
from typing import Any, NamedTuple

from corpuscle import _core
from corpuscle.errors import InputError
from corpuscle.metrics import ClassScores


class DiffSpan(NamedTuple):
    """A stretch of a text in its alignment with the reference."""

    text: str
    #: What the reference has in its place; `None` if that is the same.
    reference: str | None


class PlacementScores(NamedTuple):
    """How well one kind of token was placed, in percent. A score whose denominator is zero is 0."""

    precision: float
    recall: float
    #: The tokens of that kind in the references.
    count: int  # type: ignore[assignment]


class TokenErrors(NamedTuple):
    """How far some documents are from their references.

    A word, a number, a mark, a line break, the number of an item and a whole heading are one token each.
    Case counts. Marks, headings, layout and words each replace only their own kind.
    """

    #: The three kinds of error over the tokens, in percent.
    token_error_rate: float
    substitutions: int
    deletions: int
    insertions: int
    #: The tokens of the references.
    tokens: int
    punctuation: PlacementScores
    headings: PlacementScores

    @classmethod
    def between(
        cls, texts: tuple[str, ...], references: tuple[str, ...], job: _core.Job, with_diffs: bool = False
    ) -> tuple["TokenErrors", list[list[DiffSpan]]]:
        """The errors of `texts` against as many `references`, and their diffs if asked for."""
        counts_json, diffs = _core.compare_documents(job, texts, references, with_diffs)
        by_document = json.loads(counts_json)
        substitutions, deletions, insertions, tokens = (
            sum(counts[name] for counts in by_document)
            for name in ("substitutions", "deletions", "insertions", "tokens")
        )
        if not tokens:
            raise InputError("there is no text to evaluate: no document has a word")

        def placement(kind: str) -> PlacementScores:
            correct, predicted, support = map(
                sum, zip(*(counts[kind] for counts in by_document), strict=True)
            )
            scores = ClassScores.of(correct, predicted, support)
            return PlacementScores(scores.precision, scores.recall, support)

        errors = cls(
            token_error_rate=100 * (substitutions + deletions + insertions) / tokens,
            substitutions=substitutions,
            deletions=deletions,
            insertions=insertions,
            tokens=tokens,
            punctuation=placement("punctuation"),
            headings=placement("headings"),
        )
        return errors, [list(map(DiffSpan._make, diff)) for diff in diffs]

    def as_dict(self) -> dict[str, Any]:
        """The scores as nested dicts, for JSON."""
        return self._asdict() | {
            "punctuation": self.punctuation._asdict(),
            "headings": self.headings._asdict(),
        }


class EditingScores(NamedTuple):
    """The errors with and without an editor."""

    edited: TokenErrors
    unedited: TokenErrors

    @property
    def token_error_rate(self) -> float:
        """The token error rate of the edited text."""
        return self.edited.token_error_rate
