"""Word segmentation."""

from corpuscle.segment.segmenter import Segmenter, strip_markup

__all__ = ["Segmenter", "strip_markup"]
