"""The features of a translator: their names in Moses, and their positions in the core's vector."""

from collections.abc import Mapping
from typing import Any

#: The features that every translator has, in the core's order.
COMMON_FEATURES = ("WordPenalty", "PhrasePenalty", "UnknownWordPenalty", "Distortion")


def feature_slices(layout: Mapping[str, Any]) -> dict[str, slice]:
    """Where each feature's values are among all, under the `layout` of a model's description."""
    sizes = {
        **{f"{name}0": 1 for name in COMMON_FEATURES},
        **{f"LM{number}": 1 for number in range(len(layout["models"]))},
        "TranslationModel0": len(layout["columns"]),
        "LexicalReordering0": count_reordering_scores(layout["reordering"]),
        **{f"{name.title()}Lexicon0": 2 if name == "dwl" else 1 for name in layout.get("lexicons", ())},
    }
    slices = {}
    start = 0
    for name, size in sizes.items():
        if size:
            slices[name] = slice(start, start + size)
            start += size
    return slices


def count_reordering_scores(reordering: Mapping[str, Any] | None) -> int:
    """A phrase pair's scores in this kind of reordering table: one for each orientation and direction."""
    return int((max(reordering["columns"]) + 1) * sum(reordering["ways"])) if reordering else 0


def format_values(values: list[float], digits: int = 7) -> str:
    """Feature values or weights, with spaces between them, and no negative zero."""
    return " ".join(f"{value + 0:.{digits}g}" for value in values)
