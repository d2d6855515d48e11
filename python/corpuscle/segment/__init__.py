"""Word segmentation."""

from corpuscle.segment.markup import strip_markup
from corpuscle.segment.scores import Consistency, SegmentationScores
from corpuscle.segment.segmenter import Segmenter

__all__ = ["Consistency", "SegmentationScores", "Segmenter", "strip_markup"]
