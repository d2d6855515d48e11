"""Applying models to shards."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import reduce
from itertools import chain
from operator import and_
from typing import Any, NamedTuple

from corpuscle import _core
from corpuscle.answers import Answer, Answers, deliver
from corpuscle.distributed import spans
from corpuscle.distributed.folder import Folder
from corpuscle.distributed.shards import Cutter, span_of
from corpuscle.distributed.tasks import Shipped, ship, unchanged
from corpuscle.distributed.workers import Workers
from corpuscle.errors import InputError
from corpuscle.io import TextFile, tables
from corpuscle.io.ledger import Readers, ledger
from corpuscle.io.source import name_of
from corpuscle.io.span import Boundary
from corpuscle.io.table_output import Piece, Shape, open_table_output
from corpuscle.jobs import running
from corpuscle.model import Model


@dataclass(frozen=True)
class Run:
    """What to do with some files."""

    #: Takes a list of files, and then any partner, and then any result of `prepare`.
    work: Callable[..., Answers]
    files: Sequence[TextFile]
    #: A file with a line for each of theirs.
    partner: TextFile | None = None
    #: Where a file may be cut. By default the models of `work` decide.
    boundary: Callable[[TextFile], Boundary | None] | None = None
    #: Looks at all shards first, and gives something for each that JSON can hold.
    prepare: Callable[[Workers, list[TextFile]], list[Any]] | None = None
    #: What else tells this job from another.
    key: object = None
    #: What its outputs are, for a folder whose name asks for a table.
    shape: Shape | None = None


class Filled(NamedTuple):
    """What a run added to its output folders."""

    #: The sum of the counts of the shards that were written now.
    counts: Counter[str]
    written: int
    shards: int


class ShardedRun:
    """A run whose input has been cut."""

    def __init__(self, workers: Workers, run: Run, size: int | None) -> None:
        self._workers, self._run, self._cutter = workers, run, Cutter(workers, size)
        self._work, models = ship(run.work, workers.new_file)
        self._models = models
        numbered = run.partner is not None or any(model._prints_line_numbers for model in models)
        where = run.boundary or (lambda file: _boundary(models, file))
        self._shards = list(
            chain.from_iterable(self._cutter.cut(run.files, lambda _, file: where(file), numbered))
        )
        if len(self._shards) > 1 and any(model._answers_utterances for model in models):
            _check_utterances(workers, self._shards)
        self._partners = [] if run.partner is None else [self._cutter.follow(run.partner, self._shards)]
        cuts = [(span_of(shard).start, span_of(shard).end) for shard in self._shards]
        self._job = [_core.VERSION, run.key, checksums(models), self._cutter.marks, self._cutter.size, cuts]

    def _calls(self, prepared: list[Any] | None = None) -> tuple[list[list[Any]], list[Any] | None]:
        if self._run.prepare and prepared is None:
            prepared = self._run.prepare(self._workers, self._shards)
        columns = [self._shards, *self._partners, *([] if prepared is None else [prepared])]
        return [list(call) for call in zip(*columns, strict=True)], prepared

    def answers(self, outputs: int) -> Iterator[Answer]:
        """The answers of each shard, in order."""
        calls = [(self._work, call, outputs) for call in self._calls()[0]]
        return chain.from_iterable(self._workers.map("running", _collect_answers, calls))

    def fill(self, folders: Sequence[Folder]) -> Filled:
        """Writes the shards that the folders lack."""
        for folder in folders:
            folder.claim([*self._job, len(folders), folders.index(folder)], shard_size=self._cutter.size)
        calls, prepared = self._calls(folders[0].record.get("prepared"))
        folders[0].note(shards=len(calls), prepared=prepared)
        targets = ([os.fspath(folder.part(index)) for folder in folders] for index in range(len(calls)))
        lacking = [
            (self._work, call, paths, self._run.shape, readers_of(self._cutter, self._models))
            for call, paths in zip(calls, targets, strict=True)
            if not all(map(os.path.isfile, paths))
        ]
        counts: Counter[str] = Counter()
        for folder in folders:
            folder.finish(not lacking)
        for more in self._workers.map("running", _write, lacking, None):
            counts.update(more)
        for folder in folders:
            folder.finish()
        return Filled(counts, len(lacking), len(calls))


def checksums(models: Sequence[Model[Any]]) -> list[str]:
    """The checksums of the files of the models that `ship` gave."""
    return [model._mapped.checksum for model in models if model._mapped]


def readers_of(cutter: Cutter, models: Sequence[Model[Any]]) -> Readers:
    """Those who may read what workers make of the cutter's files with these models."""
    return reduce(and_, (model._readers for model in models), cutter.readers & ledger().readers)


def _boundary(models: Sequence[Any], file: TextFile) -> Boundary | None:
    """Where `file` may be cut: as the first model with a reader of its own says, or between records."""
    finders = (model._shard_boundary for model in models if hasattr(model, "_shard_boundary"))
    boundary: Boundary | None = next(finders, tables.boundary_of)(file)
    return boundary


def _check_utterances(workers: Workers, shards: list[TextFile]) -> None:
    """Fails if two shards would each answer for a part of one list."""
    seen: set[int] = set()
    for shard, ids in zip(
        shards, workers.map("surveying", spans.utterances, [[shard] for shard in shards]), strict=True
    ):
        if again := next((utterance for utterance in ids if hash(utterance) in seen), None):
            raise InputError(
                f"{name_of(shard.file)}: utterance {again.decode()} came earlier too; "
                "put its hypotheses together, as sort -s -k1,1 does"
            )
        seen.update(map(hash, ids))


def _answers(work: Shipped[Answers], call: list[Any]) -> Answers:
    shard, *rest = (unchanged(argument) if isinstance(argument, TextFile) else argument for argument in call)
    return work([shard], *rest)


def _collect_answers(work: Shipped[Answers], call: list[Any], outputs: int) -> list[Answer]:
    pieces_by_output: list[list[Piece]] = [[] for _ in range(outputs)]
    counts = deliver(_answers(work, call), [pieces.append for pieces in pieces_by_output])
    return [
        Answer(pieces, {} if index else counts)
        for index, pieces in enumerate(zip(*pieces_by_output, strict=True))
    ]


def _write(
    work: Shipped[Answers], call: list[Any], paths: list[str], shape: Shape | None, readers: Readers
) -> Counter[str]:
    with running() as job, ExitStack() as stack:
        return deliver(
            _answers(work, call),
            [stack.enter_context(open_table_output(path, job, shape, readers)) for path in paths],
        )
