"""Parses conditions such as `language in sv,da` or `perplexity < p30`, which the core applies."""

from __future__ import annotations

import math
import re
from operator import ge, gt, le, lt
from typing import Any, NamedTuple

from corpuscle.errors import Option, OptionError

_QUOTED = r""" "[^"]*" | '[^']*' """
_CONDITION = re.compile(
    rf"""\s* (?P<field> {_QUOTED} | [^\s=!<>"']+ )
    (?: \s* (?P<sign> ==|!=|<=|>=|<|> ) | \s+ (?P<word> in | not\s+in ) \s ) \s* (?P<operands> \S.*? ) \s*""",
    re.VERBOSE | re.DOTALL,
)
#: Without quotes a value is one word, so that `a > 1 and b > 2` is not taken for a comparison with a text.
_OPERAND = rf"""(?: {_QUOTED} | [^\s,=<>"'()\[\]{{}}&|]+ )"""
_OPERANDS = re.compile(rf"{_OPERAND} (?: \s*,\s* {_OPERAND} )*", re.VERBOSE)
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", re.IGNORECASE | re.ASCII)
_PERCENTILE = re.compile(r"p(\d+(?:\.\d+)?)", re.ASCII)
_DATE = re.compile(r"\d{4}-\d\d(-\d\d([T ]\d\d:\d\d(:\d\d)?)?)?", re.ASCII)
_ORDERINGS = {"<": lt, "<=": le, ">": gt, ">=": ge}


class Operand(NamedTuple):
    """What a field is compared with."""

    #: Empty for null.
    text: str
    number: float | None = None
    is_date: bool = False

    @classmethod
    def parse(cls, written: str) -> Operand:
        """A value in quotes is never a number."""
        if written[0] in "\"'":
            return cls(written[1:-1], is_date=bool(_DATE.fullmatch(written[1:-1])))
        is_number = _NUMBER.fullmatch(written) and math.isfinite(float(written))
        return cls(
            "" if written == "null" else written,
            float(written) if is_number else None,
            bool(_DATE.fullmatch(written)),
        )


class Condition(NamedTuple):
    """One test that a record must pass."""

    #: As the user wrote it.
    text: str
    field: str
    operator: str
    operands: tuple[Operand, ...]
    #: From 0 to 100, if that is what the field is compared with.
    percentile: float | None = None

    @classmethod
    def parse(cls, text: object) -> Condition:
        """The condition that `text` states."""
        match = _CONDITION.fullmatch(text) if isinstance(text, str) else None
        if not match:
            raise bad_condition(
                text,
                "is not FIELD OP VALUE, where OP is one of ==, !=, <, <=, >, >=, in, not in; "
                "in a shell, quote it",
            )
        text = match[0].strip()
        operator = match["sign"] or " ".join(match["word"].split())
        if not _OPERANDS.fullmatch(match["operands"]):
            raise bad_condition(
                text,
                "must end in one value, or for `in` a list such as a,b; "
                "give each condition apart, and put quotes around a value with spaces",
            )
        written = re.findall(_OPERAND, match["operands"], re.VERBOSE)
        if match["sign"] and len(written) > 1:
            raise bad_condition(text, "has several values; use `in`, or a point for decimals")
        condition = cls(text, match["field"].strip("\"'"), operator, tuple(map(Operand.parse, written)))
        return condition._checked_ordering(written[0]) if condition.is_ordering else condition

    def _checked_ordering(self, written: str) -> Condition:
        if (percentile := _PERCENTILE.fullmatch(written)) and float(percentile[1]) <= 100:
            return self._replace(operands=(), percentile=float(percentile[1]))
        if self.threshold is None and not (written[0] in "\"'" or _DATE.fullmatch(written)):
            raise bad_condition(
                self.text,
                "needs a number, a percentile from p0 to p100, a date such as 2024-06-01T12:00 "
                "without a zone, or a text in quotes",
            )
        return self

    @property
    def is_ordering(self) -> bool:
        """Whether it asks for less or more, and not for equality."""
        return self.operator in _ORDERINGS

    @property
    def threshold(self) -> float | None:
        """The number that an ordering compares with, once that is known."""
        return self.operands[0].number if self.is_ordering and self.operands else None

    @property
    def mentions_null(self) -> bool:
        """Whether it expects records without the field."""
        return Operand("") in self.operands

    def holds_for(self, number: float | None) -> bool:
        """Whether a number passes the `threshold`."""
        return (
            number is not None
            and self.threshold is not None
            and _ORDERINGS[self.operator](number, self.threshold)
        )

    def at(self, threshold: float) -> Condition:
        """This condition, whose percentile has been found to be `threshold`."""
        return self._replace(operands=(Operand(repr(threshold), threshold),))

    def for_core(self) -> dict[str, Any]:
        """The core's `Condition`."""
        operands = [operand._asdict() for operand in self.operands]
        return {"text": self.text, "field": self.field, "operator": self.operator, "operands": operands}


def bad_condition(text: object, cause: str) -> OptionError:
    """The error for a condition, which `cause` goes on to speak of."""
    return OptionError(f"{Option('keep')}: {text!r} {cause}")


def listing(names: list[str], wanted: str) -> str:
    """Some of the `names` for a message, those most like the `wanted` one first."""
    from difflib import get_close_matches

    close = get_close_matches(wanted, names, 3, 0.5)
    shown = list(dict.fromkeys([*close, *names]))[:12]
    return ", ".join(map(repr, shown)) + (f" and {len(names) - 12:,} more" if len(names) > 12 else "")
