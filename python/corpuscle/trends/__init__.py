"""Events in dated text, from temporal collocations."""

from corpuscle.trends.results import Event, Example, Link, Pair
from corpuscle.trends.trends import Trends

__all__ = ["Event", "Example", "Link", "Pair", "Trends"]
