"""A pass over some shards on this machine's threads: what reading one shard is, and how a bad one is told."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from typing import Any

from corpuscle import _core
from corpuscle.curate.lanes import run_streams
from corpuscle.curate.plan import Plan
from corpuscle.curate.reading import Batch, ShardReader
from corpuscle.curate.shards import Shard
from corpuscle.errors import FileError, InputError, collecting_warnings, warn
from corpuscle.jobs import report_progress, usable_threads


class ShardPass:
    """The `Stream` of one shard. A subclass says what is done with each batch."""

    reader: ShardReader

    def __init__(self, shard: Shard, plan: Plan, reserved: Sequence[str], job: _core.Job) -> None:
        self.shard, self._plan, self._reserved, self._job = shard, plan, reserved, job
        self._stack = ExitStack()
        #: Why the shard is bad, with its options not yet spelled.
        self.fault: str | None = None
        #: The bytes of its file that have been read.
        self.position = 0
        self.skipped = 0
        self.has_ended = False

    def tasks(self) -> Iterator[Callable[[], Any]]:
        try:
            self.reader = ShardReader(
                self.shard, self._plan.own_fields, self._reserved, self._job, self._stack
            )
            for read in self.reader.batches():
                self.position = self.reader.position
                yield partial(self._read_and_work, read)
                if self._has_enough():
                    break
        except FileError as error:
            # A file that cannot be read is one bad shard. One that cannot be written ends the run.
            raise InputError(error.template) from None

    def _read_and_work(self, read: Callable[[], Batch]) -> Any:
        return self._work(read())

    def _work(self, batch: Batch) -> Any:
        """What `take` gets for a batch."""
        raise NotImplementedError

    def take(self, result: Any) -> None:
        raise NotImplementedError

    def _has_enough(self) -> bool:
        return False

    def _finish(self) -> None:
        """Called once the shard has been read without a fault."""

    def close(self, error: BaseException | None) -> None:
        try:
            with self._stack:
                if error:
                    raise error
                self.skipped = self.reader.finish()
                self._finish()
        except InputError as fault:
            self.fault = fault.template
        finally:
            # A run may have a million shards.
            vars(self).pop("reader", None)
            self.has_ended = True


def run_passes(passes: Sequence[ShardPass], threads: int | None, stage: str, total: int) -> None:
    """Runs them, and reports their progress towards `total` bytes."""
    begun: list[ShardPass] = []
    ended_bytes = 0

    def streams() -> Iterator[ShardPass]:
        for each in passes:
            begun.append(each)
            yield each

    def report() -> None:
        nonlocal ended_bytes
        for each in [each for each in begun if each.has_ended]:
            ended_bytes += each.position
            begun.remove(each)
        done = ended_bytes + sum(each.position for each in begun)
        report_progress(stage, min(done, total) if total else done, total)

    # Once glibc has seen a block of this size freed, it keeps the memory of batches and does not map it anew.
    bytes(16 << 20)
    with collecting_warnings() as warnings:
        run_streams(streams(), usable_threads(threads), report)
    for message in sorted(warnings):
        warn(message)
