"""Labelling sequences: parts of speech, chunks, names."""

from corpuscle.tag.crf import CRF, Labelling
from corpuscle.tag.options import (
    algorithm_option,
    c1_option,
    c2_option,
    max_iterations_option,
    penalties_of,
)
from corpuscle.tag.scores import TaggingScores
from corpuscle.tag.spans import Span, TaggedText, to_html

__all__ = [
    "CRF",
    "Labelling",
    "Span",
    "TaggedText",
    "TaggingScores",
    "algorithm_option",
    "c1_option",
    "c2_option",
    "max_iterations_option",
    "penalties_of",
    "to_html",
]
