"""Beam search over the logits of a CTC recogniser."""

from corpuscle.ctc.decoder import CTCDecoder
from corpuscle.ctc.scores import ErrorRates
from corpuscle.ctc.search import Searcher as Searcher
from corpuscle.ctc.search import Stream
from corpuscle.ctc.transcript import Transcript, Word

__all__ = ["CTCDecoder", "ErrorRates", "Stream", "Transcript", "Word"]
