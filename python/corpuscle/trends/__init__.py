"""Events in dated text, from temporal collocations."""

from corpuscle.trends.options import GrowthOptions, ScoringOptions
from corpuscle.trends.results import Event, Example, Link, Pair
from corpuscle.trends.scores import EventRecall
from corpuscle.trends.trends import Trends

__all__ = ["Event", "EventRecall", "Example", "GrowthOptions", "Link", "Pair", "ScoringOptions", "Trends"]
