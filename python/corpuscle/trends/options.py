"""The keywords that the methods of a fitted `Trends` take, and the flags of its commands."""

import json
from collections.abc import Mapping
from typing import Any

from corpuscle.errors import Option, OptionError
from corpuscle.options import checked_options, known_options, option, specs, with_options


@with_options
class ScoringOptions:
    """How the counts of pairs become scores."""

    score: str = option(
        "relative",
        "What ranks pairs: the `relative` change of their mutual information, its `change`, the `mi` itself, "
        "or their `count`.",
        choices=("relative", "change", "mi", "count"),
    )
    incremental: bool = option(
        False, "Take mutual information from everything up to a period, not from that period alone."
    )
    history: int | None = option(
        None,
        "The periods with text that each period is compared with.",
        unset="91 days, 26 weeks or 12 months",
    )
    min_count: int = option(3, "The fewest texts of a pair that is listed.", maximum=2**32 - 1)
    significance: float = option(
        10.83, "The least G statistic of a listed pair's rise. With 0 it need not rise.", metavar="G"
    )
    damping: float = option(2.0, "Higher values make relative change favour common pairs over new ones.")
    apart: float = option(0.4, "What a change is multiplied by if the words are never side by side.")
    seasonal: bool = option(True, "Set apart the pairs that come back each week or year.")


@with_options
class GrowthOptions:
    """How a seed pair grows into the network of an event."""

    grow: str = option(
        "mi-change",
        "What the next pair of a network is chosen by: `mi-change` is its mutual information times the "
        "change of that, and `mi` the mutual information alone.",
        choices=("mi-change", "mi"),
    )
    threshold: float = option(
        0.1, "A network ends before its mean weight falls under this share of its highest."
    )
    any_pair: bool = option(False, "Let any pair that shares a word join a network, as the paper does.")
    max_pairs: int = option(12, "The most pairs of a network.")
    examples: int = option(3, "The most example texts of an event.", minimum=0)


def core_options(keywords: Mapping[str, Any], *classes: type) -> list[str]:
    """For each of `classes`, the JSON of its options, with the values that a call's `keywords` give them."""
    names = [spec.name for cls in classes for spec in specs(cls)]
    if unknown := keywords.keys() - names:
        accepted = ", ".join(str(Option(name)) for name in sorted(names))
        raise OptionError(f"there is no option {min(unknown)!r} here, only {accepted}")
    return [json.dumps(checked_options(cls(**known_options(cls, keywords)))) for cls in classes]
