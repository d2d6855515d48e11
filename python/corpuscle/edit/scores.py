"""The errors of edited transcripts against finished documents."""

import json
from typing import Any, NamedTuple

from corpuscle import _core
from corpuscle.errors import InputError
from corpuscle.metrics.classification import ClassScores

#: A stretch of a text, and what the reference has there if that differs.
Change = tuple[str, str | None]


class Found(NamedTuple):
    """How well one kind of token was placed. The shares are in percent, and 0 where they are of nothing."""

    precision: float
    recall: float
    #: Those that the references have.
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
    #: Those of the references.
    tokens: int
    punctuation: Found
    headings: Found

    @classmethod
    def between(
        cls, found: tuple[str, ...], wanted: tuple[str, ...], job: _core.Job, listed: bool = False
    ) -> tuple["TokenErrors", list[list[Change]]]:
        """From equally many texts and references. The stretches of each are empty unless `listed`."""
        told, changes = _core.compare_documents(job, found, wanted, listed)
        counts = json.loads(told)
        *errors, tokens = (sum(own[name] for own in counts) for name in cls._fields[1:5])
        if not tokens:
            raise InputError("there is no text to evaluate: no document has a word")

        def kind(name: str) -> Found:
            scores = ClassScores.of(*map(sum, zip(*(own[name] for own in counts), strict=True)))
            return Found(scores.precision, scores.recall, scores.support)

        rate = 100 * sum(errors) / tokens
        return cls._make((rate, *errors, tokens, kind("punctuation"), kind("headings"))), changes

    def as_dict(self) -> dict[str, Any]:
        """For JSON."""
        return self._asdict() | {
            "punctuation": self.punctuation._asdict(),
            "headings": self.headings._asdict(),
        }


class Editing(NamedTuple):
    """The errors with and without an editor."""

    edited: TokenErrors
    unedited: TokenErrors

    @property
    def token_error_rate(self) -> float:
        """That of the edited text."""
        return self.edited.token_error_rate
