"""Training an n-gram model. The core's `lm::sharded` explains the steps."""

from __future__ import annotations

import json
from contextlib import AbstractContextManager
from dataclasses import dataclass
from itertools import chain
from operator import getitem
from pathlib import Path
from typing import TYPE_CHECKING, Any

from corpuscle import _core
from corpuscle.distributed.shards import PER_SLOT, Cutter, Files, shardable_files
from corpuscle.distributed.shuffle import Bundle, add_up, join, shuffle, size
from corpuscle.distributed.tasks import noting, unchanged
from corpuscle.distributed.workers import Future, Workers, warn_all
from corpuscle.errors import OptionError
from corpuscle.io import TextFile, collect, read_vocabulary
from corpuscle.jobs import running
from corpuscle.lm.ngram import NgramModel
from corpuscle.model import Model

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

    Totals = NDArray[np.uint64]

#: A census, and the warnings of its shards.
Noted = tuple[bytes, list[str]]


@dataclass(frozen=True)
class _Terms:
    """How every task reads, and the room that it has."""

    reading: str
    memory: int | str | None
    temp_dir: str | None

    def running(self) -> AbstractContextManager[_core.Job]:
        return running(None, self.memory, self.temp_dir)

    def text(self, shard: TextFile, job: _core.Job) -> _core.Collector:
        return collect(unchanged(shard), job, json.loads(self.reading))


def fit(workers: Workers, cutter: Cutter, model: Model[Any], files: Files, **others: Any) -> list[int]:
    """Trains `model`, and returns the bytes that were shuffled: the counts, and then the probabilities."""
    import numpy as np

    if not isinstance(model, NgramModel) or any(value is not None for value in others.values()):
        raise OptionError(
            "a cluster trains an NgramModel, or Trends, which alone takes day_first and date_format"
        )
    options, vocabulary = json.dumps(model._options()), read_vocabulary(model.vocab)
    # This checks both before any work.
    _core.Trainer(options, vocabulary)
    shards = list(chain.from_iterable(cutter.cut(shardable_files(files))))
    reading = {name: json.loads(options)[name] for name in ("lowercase", "tokenize", "keep_empty")}
    folder = None if model.temp_dir is None else str(Path(model.temp_dir).absolute())
    terms = _Terms(json.dumps(reading), model.memory, folder)
    with model._budgeted() as job:
        chosen = _plan(workers, terms, options, vocabulary, shards)
        plan = _core.Plan(job, workers.result(chosen))
        totals, sizes, moved = np.zeros(0, np.uint64), [], [0, 0]
        branches: list[Future] = []
        if ranges := plan.ranges():
            counted = (workers.spread(_count, terms, chosen, shard) for shard in shards)
            merged, moved[0] = _exchange(workers, "counting", list(counted), ranges, _merge, terms, chosen)
            summed = add_up(workers, _add_totals, [workers.submit(getitem, own, 1) for own in merged])
            estimated = [workers.submit(_estimate, terms, chosen, own, summed) for own in merged]
            del merged
            branches, moved[1] = _exchange(workers, "smoothing", estimated, ranges, _arrange, terms, chosen)
            totals = workers.result(summed)
            sizes = list(workers.results("sorting", [workers.submit(getitem, own, 1) for own in branches]))
        assembly = _core.Assembly(job, plan, totals, sizes)
        for branch, _ in workers.results("gathering", branches):
            assembly.add(job, branch)
        branches.clear()
        model._use(assembly.finish(job))
    return moved


def _plan(
    workers: Workers, terms: _Terms, options: str, vocabulary: list[str] | None, shards: list[TextFile]
) -> Future:
    least = PER_SLOT * workers.slots()
    censuses = [workers.submit(noting, _census, terms, shard) for shard in shards]
    notes = [workers.submit(getitem, own, 1) for own in censuses]
    census = add_up(workers, _add_censuses, censuses)
    del censuses
    for warnings in workers.results("finding words", notes):
        warn_all(warnings)
    # As one string, the words are not searched for futures.
    return workers.submit(_choose, options, json.dumps(vocabulary), census, least)


def _exchange(
    workers: Workers, stage: str, bundles: list[Future], ranges: int, take: Any, *first: Any
) -> tuple[list[Future], int]:
    """`take` of the `first` arguments and each range, and the size of `bundles`.

    Those are let go, so that workers can free them.
    """
    sizes = [workers.submit(size, bundle) for bundle in bundles]
    taken = [
        workers.spread(take, *first, at, own) for at, own in enumerate(shuffle(workers, bundles, ranges))
    ]
    bundles.clear()
    return taken, sum(workers.results(stage, sizes))


def _census(terms: _Terms, shard: TextFile) -> bytes:
    with terms.running() as job:
        return _core.census(job, terms.text(shard, job))


def _add_censuses(parts: list[Noted]) -> Noted:
    with running() as job:
        return _core.add_censuses(job, [census for census, _ in parts]), []


def _choose(options: str, vocabulary: str, census: Noted, least: int) -> bytes:
    with running() as job:
        return _core.Plan.choose(job, options, json.loads(vocabulary), [census[0]], least)


def _count(terms: _Terms, plan: bytes, shard: TextFile) -> Bundle:
    with terms.running() as job:
        return [[parcel] for parcel in _core.Plan(job, plan).count(job, terms.text(shard, job))]


def _merge(terms: _Terms, plan: bytes, at: int, bundles: list[Bundle]) -> tuple[bytes, Totals]:
    with terms.running() as job:
        return _core.Plan(job, plan).merge(job, at, join(bundles)[0])


def _add_totals(parts: list[Totals]) -> Totals:
    return sum(parts[1:], parts[0])


def _estimate(terms: _Terms, plan: bytes, merged: tuple[bytes, Totals], totals: Totals) -> Bundle:
    with terms.running() as job:
        return [[parcel] for parcel in _core.Plan(job, plan).estimate(job, merged[0], totals)]


def _arrange(terms: _Terms, plan: bytes, at: int, bundles: list[Bundle]) -> tuple[bytes, list[int]]:
    with terms.running() as job:
        return _core.Plan(job, plan).arrange(job, at, join(bundles)[0])
