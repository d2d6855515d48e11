"""Labelling sequences: parts of speech, chunks, names."""

from corpuscle.tag.crf import CRF, Labelling

__all__ = ["CRF", "Labelling"]
