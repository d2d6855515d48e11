"""Spreads the batches of any number of shards over some threads.

A shard is read by one thread at a time, and its results are taken in order by one at a time, but its batches
are worked on by all. A thread opens another shard only when those that are open have nothing for it. So one
large file and many small ones both keep every core busy, and memory depends on the threads alone.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from contextvars import copy_context
from typing import Any, NamedTuple, Protocol

from corpuscle import _core

#: The seconds between two calls of the listener.
_TICK = 0.1
#: The most batches in memory.
_BATCHES_PER_THREAD = 3


class Stream(Protocol):
    """The work on one shard."""

    def tasks(self) -> Iterator[Callable[[], Any]]:
        """Reads the shard. Each item is work that may run beside any other."""

    def take(self, result: Any) -> None:
        """Gets the result of each task, in order."""

    def close(self, error: BaseException | None) -> None:
        """Ends the work, after its first error if it had one. An error from here ends all streams."""


class _Outcome(NamedTuple):
    result: Any = None
    error: BaseException | None = None
    #: Whether the stream had no more tasks.
    is_end: bool = False


class _Lane:
    """An open stream. Its state is guarded by the lock of its `_Lanes`."""

    def __init__(self, stream: Stream) -> None:
        self.stream = stream
        self.tasks = stream.tasks()
        #: The tasks that were begun, and those whose outcome was taken.
        self.begun = 0
        self.taken = 0
        #: The outcomes that wait for earlier ones, by number.
        self.waiting: dict[int, _Outcome] = {}
        self.is_being_read = False
        self.is_being_taken = False
        self.has_ended = False
        self.error: BaseException | None = None


class _Lanes:
    def __init__(self, streams: Iterable[Stream], threads: int) -> None:
        self._streams: Iterator[Stream] | None = iter(streams)
        self._threads = threads
        self._changed = threading.Condition()
        self.open: list[_Lane] = []
        #: What has ended all the work.
        self.error: BaseException | None = None

    def stop(self, error: BaseException) -> None:
        with self._changed:
            self.error = self.error or error
            self._changed.notify_all()

    def work(self) -> None:
        """What each thread does."""
        try:
            while lane := self._claim():
                self._step(lane)
        except BaseException as error:
            self.stop(error)

    def _claim(self) -> _Lane | None:
        """Waits for a lane to read from. `None` if none will come."""
        with self._changed:
            while self.error is None:
                ahead = [lane.begun - lane.taken for lane in self.open]
                has_room = sum(ahead) < _BATCHES_PER_THREAD * self._threads
                for lane, batches in zip(self.open, ahead, strict=True):
                    # A lane whose output is slow must leave room for the others.
                    if (
                        has_room
                        and batches < 2 * self._threads
                        and not (lane.is_being_read or lane.has_ended)
                    ):
                        lane.is_being_read = True
                        return lane
                if has_room and self._streams and len(self.open) < 2 * self._threads:
                    if stream := next(self._streams, None):
                        self.open.append(_Lane(stream))
                    else:
                        self._streams = None
                elif self._streams is None and all(lane.has_ended for lane in self.open):
                    break
                else:
                    self._changed.wait()
        return None

    def _step(self, lane: _Lane) -> None:
        read = _attempt(lambda: next(lane.tasks, None))
        with self._changed:
            number = lane.begun
            lane.begun += 1
            lane.is_being_read = False
            lane.has_ended |= read.result is None
            self._changed.notify_all()
        outcome = read._replace(is_end=True) if read.result is None else _attempt(read.result)
        del read
        with self._changed:
            lane.waiting[number] = outcome
            if lane.is_being_taken:
                return
            lane.is_being_taken = True
        self._take_waiting(lane)

    def _take_waiting(self, lane: _Lane) -> None:
        while True:
            with self._changed:
                if (outcome := lane.waiting.pop(lane.taken, None)) is None or self.error:
                    lane.is_being_taken = False
                    if self.error or not lane.has_ended or lane.is_being_read or lane.taken < lane.begun:
                        return
                    break
            error = lane.error or outcome.error
            if not (error or outcome.is_end):
                error = _attempt(lane.stream.take, outcome.result).error
            with self._changed:
                lane.taken += 1
                lane.error = error
                lane.has_ended |= error is not None
                self._changed.notify_all()
        try:
            lane.stream.close(lane.error)
        finally:
            with self._changed:
                self.open.remove(lane)
                self._changed.notify_all()


def _attempt(function: Callable[..., Any], *arguments: Any) -> _Outcome:
    try:
        return _Outcome(function(*arguments))
    except Exception as error:
        return _Outcome(error=error)


def run_streams(streams: Iterable[Stream], threads: int, listener: Callable[[], object]) -> None:
    """Does the work of all the streams. Meanwhile this thread calls `listener`, and hears Ctrl-C."""
    lanes = _Lanes(streams, threads)
    started: list[tuple[threading.Thread, threading.Event]] = []

    def work(ended: threading.Event) -> None:
        lanes.work()
        ended.set()

    try:
        for _ in range(threads):
            ended = threading.Event()
            # A daemon, since it may be waiting for a server when the program ends.
            thread = threading.Thread(
                target=copy_context().run, args=[work, ended], name="corpuscle-curate", daemon=True
            )
            try:
                thread.start()
            except RuntimeError as error:
                raise MemoryError(f"{error}: {_core.OUT_OF_MEMORY}") from None
            started.append((thread, ended))
        # Ctrl-C during a `join` can mark a thread that is still running as ended.
        for _, ended in started:
            while not ended.wait(_TICK):
                listener()
        listener()
    except BaseException as error:
        lanes.stop(error)
    for thread, _ in started:
        thread.join()
    if lanes.error:
        for lane in lanes.open:
            with suppress(Exception):
                lane.stream.close(lanes.error)
        raise lanes.error
