"""The keywords that every question about a `Trends` model takes."""

import json
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, TypedDict

from corpuscle.checks import KIND_DEFAULTS, choice, flag, number, optional_whole, whole_number
from corpuscle.errors import OptionError

PERIODS = ("day", "week", "month")
SCORES = ("relative", "change", "mi", "count")
GROWTHS = ("mi-change", "mi")
DEFAULTS: dict[str, Any] = KIND_DEFAULTS["trends"]["training"]
SCORING: dict[str, Any] = KIND_DEFAULTS["trends"]["scoring"]
GROWTH: dict[str, Any] = KIND_DEFAULTS["trends"]["growth"]


class Scoring(TypedDict, total=False):
    """How counts become scores."""

    #: `relative` (the default) for relative change, `change`, `mi` or `count`.
    score: str
    #: Take mutual information from everything up to a period, not from that period alone.
    incremental: bool
    #: The periods with text that each is compared with; by default 91 days, 26 weeks or 12 months.
    history: int | None
    #: The fewest texts of a pair that is listed; by default 3.
    min_count: int
    #: The least G statistic of its rise; by default 10.83. With 0 it need not rise.
    significance: float
    #: Higher values make relative change favour common pairs over new ones; by default 2.
    damping: float
    #: What a change is multiplied by if the words are never side by side; by default 0.4.
    apart: float
    #: Whether pairs that come back each week or year are set apart, as by default.
    seasonal: bool


class Growing(Scoring, total=False):
    """How a pair becomes an event."""

    #: What the next pair of a network is chosen by: `mi-change` (the default) or `mi`.
    grow: str
    #: A network ends before its mean weight falls under this share of its highest; by default 0.1.
    threshold: float
    #: The most pairs of a network; by default 12.
    max_pairs: int
    #: The most example texts; by default 3.
    examples: int


_CHECKS: dict[str, Callable[[str, Any], Any]] = {
    "score": partial(choice, choices=SCORES),
    "incremental": flag,
    "history": optional_whole,
    "min_count": partial(whole_number, maximum=2**32 - 1),
    "significance": number,
    "damping": number,
    "apart": number,
    "seasonal": flag,
    "grow": partial(choice, choices=GROWTHS),
    "threshold": number,
    "max_pairs": whole_number,
    "examples": partial(whole_number, minimum=0),
}


def request(chosen: Mapping[str, Any], defaults: Mapping[str, Any] = SCORING) -> str:
    """The options for the core."""
    if unknown := chosen.keys() - defaults.keys():
        raise OptionError(f"there is no option {min(unknown)!r} here, only {', '.join(defaults)}")
    return json.dumps({name: _CHECKS[name](name, value) for name, value in {**defaults, **chosen}.items()})
