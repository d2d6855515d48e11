"""Searching with one set of options and hot words: whole utterances, or a stream of frames."""

from __future__ import annotations

import json
import re
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import Any, NoReturn, TypeVar

from corpuscle import _core
from corpuscle.ctc.logits import Logits, Utterance, batches_of, checked_frames
from corpuscle.ctc.transcript import Transcript, transcripts_from
from corpuscle.errors import InputError, RowError
from corpuscle.io import Data, all_items

Result = TypeVar("Result")
#: Starts a job for a call into the core.
Running = Callable[[], AbstractContextManager[_core.Job]]


def read_hot_words(hot_words: Data | None) -> tuple[str, ...]:
    """The phrases of a list, or of the lines of a file."""
    phrases = () if hot_words is None else tuple(all_items(hot_words))
    for phrase in phrases:
        if not isinstance(phrase, str):
            raise InputError(f"a hot word is a str, not {phrase!r:.40}")
        if re.search(r"\S\s*\t\s*\S", phrase):
            raise InputError(
                f"the hot word {phrase!r:.60} has a tab; give one phrase on each line, and no weight"
            )
    return phrases


@contextmanager
def naming_errors(utterances: Sequence[Utterance]) -> Iterator[None]:
    """Inside this block the core knows the utterances only by their indices."""
    try:
        yield
    except RowError as error:
        raise InputError(f"utterance {utterances[error.row].id}: {error.cause_template}") from None


class Searcher:
    """A decoder with the options and the hot words of one run. Threads may share it."""

    def __init__(
        self, model: _core.CtcDecoder, running: Running, options: Mapping[str, Any], hot_words: Sequence[str]
    ) -> None:
        self.model, self.running, self.width = model, running, model.width()
        with running() as job:
            self.core = model.searcher(job, json.dumps(options), list(hot_words))

    def text(self, logits: Any) -> str:
        """The best words of one utterance."""
        return self._one(self.core.texts, logits)

    def texts(self, logits: Logits) -> list[str]:
        """The best words of each utterance."""
        return [text for batch in self.each(self.core.texts, logits) for _, text in batch]

    def candidates(self, logits: Any) -> list[Transcript]:
        """The best transcripts of one utterance."""
        return transcripts_from(self._one(self.core.transcripts, logits))

    def candidates_batch(self, logits: Logits) -> list[list[Transcript]]:
        """The best transcripts of each utterance."""
        batches = self.each(self.core.transcripts, logits)
        return [transcripts_from(rows) for batch in batches for _, rows in batch]

    def _one(self, search: Callable[[_core.Job, Any], list[Result]], logits: Any) -> Result:
        """What `search`, a method of the core, finds for one array."""
        frames = checked_frames(logits, self.width, "the array of logits")
        try:
            with self.running() as job:
                return search(job, [frames])[0]
        except RowError as error:
            raise InputError(error.cause_template) from None

    def each(
        self, search: Callable[[_core.Job, Any], list[Result]], logits: Logits
    ) -> Iterator[list[tuple[str | int, Result]]]:
        """The id of each utterance and what `search` finds for it, many at a time."""
        with self.running() as job:
            for batch in batches_of(logits, self.width):
                with naming_errors(batch):
                    results = search(job, [utterance.frames for utterance in batch])
                yield [(utterance.id, result) for utterance, result in zip(batch, results, strict=True)]


class Stream:
    """A search that takes an utterance in pieces; see `CTCDecoder.stream`.

    Its results are those of the frames so far, as if the utterance ended there. Later frames may change the
    last few words. Where the pieces are cut never matters.
    """

    def __init__(self, searcher: Searcher) -> None:
        self._searcher, self._search, self._lock = searcher, searcher.core.start(), threading.Lock()

    def __reduce__(self) -> NoReturn:
        raise TypeError("a stream cannot be copied or pickled; its decoder can")

    def feed(self, logits: Any) -> None:
        """Goes through further frames: an array of frames by labels."""
        frames = checked_frames(logits, self._searcher.width, "the array of logits")
        with self._lock, self._searcher.running() as job:
            self._search.feed(job, frames)

    def text(self) -> str:
        """The best words."""
        with self._lock, self._searcher.running() as job:
            return self._search.text(job)

    def candidates(self) -> list[Transcript]:
        """Up to the stream's `nbest` transcripts, the best first."""
        with self._lock, self._searcher.running() as job:
            return transcripts_from(self._search.transcripts(job))

    def transcript(self) -> Transcript:
        """The best words, with their frames and confidences."""
        return self.candidates()[0]
