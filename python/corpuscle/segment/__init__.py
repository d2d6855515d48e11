"""Word segmentation."""

from corpuscle.segment.markup import strip_markup
from corpuscle.segment.scores import SegmentationScores
from corpuscle.segment.segmenter import Segmenter

__all__ = ["SegmentationScores", "Segmenter", "strip_markup"]
