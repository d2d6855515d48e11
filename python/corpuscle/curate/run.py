"""Curates shards into their output folders, on this machine's threads or on Dask workers."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import partial
from typing import Any, NamedTuple

from corpuscle import _core
from corpuscle.curate.folder import Receipt
from corpuscle.curate.location import Location
from corpuscle.curate.passes import ShardPass, run_passes
from corpuscle.curate.plan import Plan
from corpuscle.curate.reading import Batch
from corpuscle.curate.scores import REJECTED_BY
from corpuscle.curate.shards import Shard
from corpuscle.curate.summary import Counts
from corpuscle.curate.writing import Output, annotated, open_shard_output
from corpuscle.errors import FileError, InputError
from corpuscle.io import Write
from corpuscle.io.ledger import Readers
from corpuscle.io.table_output import Piece
from corpuscle.jobs import AnyPath, report_progress

#: What listeners to progress are told, with a number of bytes.
STAGE = "curating"


class Work(NamedTuple):
    """What is done with every shard."""

    plan: Plan
    #: That of the kept records, and perhaps one for the rejected.
    folders: Sequence[Location]
    #: Those who may read the outputs.
    readers: Readers

    @property
    def with_rejected(self) -> bool:
        return len(self.folders) > 1


class _Curated(NamedTuple):
    batch: Batch
    verdicts: _core.Verdicts
    #: One for each folder.
    pieces: list[Piece]


class _Curation(ShardPass):
    """Curates one shard."""

    def __init__(self, shard: Shard, work: Work, job: _core.Job) -> None:
        super().__init__(shard, work.plan, [*work.plan.new_fields, *[REJECTED_BY] * work.with_rejected], job)
        self._folders, self._readers, self._with_rejected = work.folders, work.readers, work.with_rejected
        self._tallies = [0] * (len(work.plan.conditions) + 1)
        self._outputs: list[Output] = []
        self._sizes = [0] * len(work.folders)
        #: Ends the formats and the compression, before the files take their places.
        self._encoders = ExitStack()

    def _work(self, batch: Batch) -> _Curated:
        verdicts = self._plan.core.judge(self._job, batch.columns, self._with_rejected, False)
        pieces = annotated(self._plan, batch, verdicts, self._with_rejected, self._job)
        return _Curated(batch._replace(columns=[]), verdicts, pieces)

    def take(self, result: _Curated) -> None:
        self.reader.note_faults(result.batch, result.verdicts.faults())
        self._tallies = [sum(pair) for pair in zip(self._tallies, result.verdicts.counts(), strict=True)]
        for output, piece in zip(self._open_outputs(), result.pieces, strict=True):
            output.add(piece)

    def _open_outputs(self) -> list[Output]:
        if not self._outputs:
            name = self.shard.output_name
            files = [
                self._stack.enter_context((folder / name).writing(self._job, self._readers))
                for folder in self._folders
            ]
            self._stack.enter_context(self._encoders)
            self._outputs = [
                open_shard_output(
                    partial(self._write, index, write),
                    name,
                    self.reader,
                    self._plan,
                    index > 0,
                    self._encoders,
                )
                for index, write in enumerate(files)
            ]
        return self._outputs

    def _write(self, index: int, write: Write, data: bytes) -> None:
        write(data)
        self._sizes[index] += len(data)

    def _finish(self) -> None:
        try:
            has_changed = self.shard.entry.location.entry() != self.shard.entry
        except FileError as error:
            raise InputError(error.template) from None
        if has_changed:
            raise InputError(f"{self.shard.entry.location} changed while it was being curated")
        for output in self._open_outputs():
            output.finish()
        self._encoders.close()
        for folder, size in zip(self._folders, self._sizes, strict=True):
            Receipt.of(self.shard, size, self._counts()).write(folder, self._job, self._readers)

    def close(self, error: BaseException | None) -> None:
        try:
            super().close(error)
        finally:
            self._outputs = []
            self.position = self.shard.entry.size

    def _counts(self) -> Counts:
        return Counts(self._tallies[:-1], self._tallies[-1], self.skipped)

    def outcome(self) -> Counts | str:
        """The counts, or why the shard is bad."""
        return self.fault or self._counts()


def curate_here(work: Work, shards: Sequence[Shard], threads: int | None) -> list[Counts | str]:
    """For each shard its counts, or why it is bad."""
    with work.plan.running(threads) as job:
        passes = [_Curation(shard, work, job) for shard in shards]
        run_passes(passes, threads, STAGE, sum(shard.entry.size for shard in shards))
    return [each.outcome() for each in passes]


def curate_on_cluster(
    work: Work, shards: Sequence[Shard], scheduler: Any, threads: int | None, shared_dir: AnyPath | None
) -> list[Counts | str]:
    """`curate_here`, with a task for each shard."""
    from corpuscle.distributed.tasks import ship
    from corpuscle.distributed.workers import Workers
    from corpuscle.jobs import on_progress

    work = work._replace(folders=[folder.absolute() for folder in work.folders])
    total = sum(shard.entry.size for shard in shards)
    done = 0
    outcomes = []
    with ExitStack() as stack:
        workers = Workers(scheduler, threads, shared_dir)
        stack.push(workers.close)
        workers.slots()
        task, _ = ship(partial(curate_here, work, threads=None), workers.new_file)
        calls = [
            (task, shard._replace(entry=shard.entry._replace(location=shard.entry.location.absolute())))
            for shard in shards
        ]
        results = workers.map(STAGE, _curate_one, calls, ahead=8)
        for shard in shards:
            report_progress(STAGE, done, total)
            # The workers would report tasks, and not bytes.
            with on_progress(lambda *_: None):
                outcomes.append(next(results))
            done += shard.entry.size
    return outcomes


def _curate_one(curate: Callable[[list[Shard]], list[Counts | str]], shard: Shard) -> Counts | str:
    return curate([shard])[0]
