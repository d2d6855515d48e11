"""The measures that several tasks share. The scores of a single task are in that task's `scores.py`."""

from importlib import import_module
from typing import Any

from corpuscle.metrics.precision_recall import ClassScores
from corpuscle.metrics.translation import TranslationScores, score_translations

__all__ = ["ClassScores", "TranslationScores", "score_translations"]


def __getattr__(name: str) -> Any:
    """TEMPORARY: for `benches/tag.py` and `benches/segment.py`, until they import from their tasks."""
    if task := {"Tagging": "tag", "Segmentation": "segment"}.get(name):
        return getattr(import_module(f"corpuscle.{task}"), f"{name}Scores")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
