"""Scoring, annotating and filtering a corpus of shards in one pass."""

from corpuscle.curate.curator import Curator
from corpuscle.curate.summary import ShardError, Summary

__all__ = ["Curator", "ShardError", "Summary"]
