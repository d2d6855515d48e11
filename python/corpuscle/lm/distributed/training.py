"""Training an n-gram model on a cluster (after Brants et al. 2007). The core's `Plan` has the steps.

The word counts of the shards give the vocabulary and the ranges of keys. Two shuffles follow: the n-gram
counts go to the worker that smooths their range, and the probabilities to the one that sorts their branch of
the trie.
"""

from __future__ import annotations

import json
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from itertools import chain
from operator import getitem
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from corpuscle import _core
from corpuscle.distributed.shards import PER_SLOT, Cutter, Files, shardable_files
from corpuscle.distributed.shuffle import Bundle, add_up, join, shuffle, size
from corpuscle.distributed.tasks import noting, unchanged
from corpuscle.distributed.workers import Future, Workers, warn_all
from corpuscle.errors import Option, OptionError
from corpuscle.io import TextFile, collect, read_vocabulary
from corpuscle.io.preprocessing import Preprocessing
from corpuscle.jobs import running
from corpuscle.lm.ngram import FAST, NgramModel
from corpuscle.lm.options import preprocessing_of
from corpuscle.model import Model

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

    #: The sums over all ranges that smoothing needs, such as the counts of counts.
    Totals = NDArray[np.uint64]

#: What `noting` makes of word counts: the counts, and the warnings from reading their shards.
WordCountsWithWarnings = tuple[bytes, list[str]]


class _MergedRange(NamedTuple):
    """The summed counts of one range of keys."""

    counts: bytes
    totals: Totals


class _Branch(NamedTuple):
    """The part of the trie under one range of first words."""

    ngrams: bytes
    #: The number of n-grams of each order.
    sizes: list[int]


@dataclass(frozen=True)
class _TaskSettings:
    """How every task reads its shard, and the memory that it has."""

    #: The options of `collect`, in JSON.
    word_options: str
    steps: Preprocessing
    memory: int | str | None
    temp_dir: str | None

    def running(self) -> AbstractContextManager[_core.Job]:
        return running(None, self.memory, self.temp_dir)

    def read(self, shard: TextFile, job: _core.Job) -> _core.Collector:
        return collect(unchanged(shard), job, json.loads(self.word_options), steps=self.steps)


def fit(workers: Workers, cutter: Cutter, model: Model[Any], files: Files, **others: Any) -> list[int]:
    """Trains `model`, and returns the bytes that were shuffled: the counts, and then the probabilities."""
    import numpy as np

    if not isinstance(model, NgramModel) or any(value is not None for value in others.values()):
        raise OptionError(
            "a cluster trains an NgramModel, or Trends, which alone takes "
            f"{Option('day_first')} and {Option('date_format')}"
        )
    options = model._core_options()
    vocabulary = read_vocabulary(model.vocab)
    # The trainer refuses bad options or a bad vocabulary before any worker starts.
    steps = preprocessing_of(model)
    _core.Trainer(json.dumps(options), vocabulary).preprocess(steps)
    shards = list(chain.from_iterable(cutter.cut(shardable_files(files))))
    settings = _TaskSettings(
        json.dumps({name: options[name] for name in ("lowercase", "tokenize", "keep_empty")}),
        steps,
        model.memory,
        None if model.temp_dir is None else str(Path(model.temp_dir).absolute()),
    )
    with model._budgeted() as job:
        shared_plan = _plan(workers, settings, json.dumps(options), vocabulary, shards)
        plan = _core.Plan(job, workers.result(shared_plan))
        totals = np.zeros(0, np.uint64)
        branches: list[Future] = []
        branch_sizes = []
        count_bytes = probability_bytes = 0
        if ranges := plan.ranges():
            counted = [workers.spread(_count, settings, shared_plan, shard) for shard in shards]
            merged, count_bytes = _exchange(
                workers, "counting", counted, ranges, _merge, settings, shared_plan
            )
            shared_totals = add_up(workers, _add_totals, [workers.submit(_totals, part) for part in merged])
            estimated = [
                workers.submit(_estimate, settings, shared_plan, range_number, part, shared_totals)
                for range_number, part in enumerate(merged)
            ]
            # The workers free a result once no future refers to it.
            del merged
            branches, probability_bytes = _exchange(
                workers, "smoothing", estimated, ranges, _arrange, settings, shared_plan
            )
            totals = workers.result(shared_totals)
            branch_sizes = list(
                workers.results("sorting", [workers.submit(_sizes, branch) for branch in branches])
            )
        assembly = _core.Assembly(job, plan, totals, branch_sizes)
        for branch in workers.results("gathering", branches):
            assembly.add(job, branch.ngrams)
        branches.clear()
        trie = assembly.finish(job)
        model._use((trie.after(job, steps) if any(steps) else trie).lay_out(job, FAST))
    return [count_bytes, probability_bytes]


def _plan(
    workers: Workers,
    settings: _TaskSettings,
    options: str,
    vocabulary: list[str] | None,
    shards: list[TextFile],
) -> Future:
    """The bytes of the core's `Plan`: the vocabulary and the ranges."""
    min_ranges = PER_SLOT * workers.slots()
    shard_counts = [workers.submit(noting, _count_words, settings, shard) for shard in shards]
    shard_warnings = [workers.submit(getitem, word_counts, 1) for word_counts in shard_counts]
    total_counts = add_up(workers, _sum_word_counts, shard_counts)
    del shard_counts
    for warnings in workers.results("finding words", shard_warnings):
        warn_all(warnings)
    # Dask searches a list for futures, so the words travel as one string.
    return workers.submit(_choose_plan, options, json.dumps(vocabulary), total_counts, min_ranges)


def _exchange(
    workers: Workers,
    stage: str,
    bundles: list[Future],
    ranges: int,
    reduce: Callable[..., Any],
    *arguments: Any,
) -> tuple[list[Future], int]:
    """Shuffles `bundles`, and calls `reduce` with `arguments`, the number of a range and what that receives.

    Returns the results, and the bytes shuffled. It empties `bundles`, so that the workers can free them.
    """
    sizes = [workers.submit(size, bundle) for bundle in bundles]
    reduced = [
        workers.spread(reduce, *arguments, range_number, received)
        for range_number, received in enumerate(shuffle(workers, bundles, ranges))
    ]
    bundles.clear()
    return reduced, sum(workers.results(stage, sizes))


def _count_words(settings: _TaskSettings, shard: TextFile) -> bytes:
    with settings.running() as job:
        return _core.count_words(job, settings.read(shard, job))


def _sum_word_counts(parts: list[WordCountsWithWarnings]) -> WordCountsWithWarnings:
    with running() as job:
        return _core.sum_word_counts(job, [word_counts for word_counts, _ in parts]), []


def _choose_plan(options: str, vocabulary: str, total: WordCountsWithWarnings, min_ranges: int) -> bytes:
    word_counts, _ = total
    with running() as job:
        return _core.Plan.choose(job, options, json.loads(vocabulary), [word_counts], min_ranges)


def _count(settings: _TaskSettings, plan: bytes, shard: TextFile) -> Bundle:
    with settings.running() as job:
        return [[counts] for counts in _core.Plan(job, plan).count(job, settings.read(shard, job))]


def _merge(settings: _TaskSettings, plan: bytes, _range_number: int, bundles: list[Bundle]) -> _MergedRange:
    with settings.running() as job:
        return _MergedRange(*_core.Plan(job, plan).merge(job, join(bundles)[0]))


def _totals(merged: _MergedRange) -> Totals:
    return merged.totals


def _add_totals(parts: list[Totals]) -> Totals:
    return sum(parts[1:], parts[0])


def _estimate(
    settings: _TaskSettings, plan: bytes, range_number: int, merged: _MergedRange, totals: Totals
) -> Bundle:
    with settings.running() as job:
        return [
            [probabilities]
            for probabilities in _core.Plan(job, plan).estimate(job, range_number, merged.counts, totals)
        ]


def _arrange(settings: _TaskSettings, plan: bytes, range_number: int, bundles: list[Bundle]) -> _Branch:
    with settings.running() as job:
        return _Branch(*_core.Plan(job, plan).arrange(job, range_number, join(bundles)[0]))


def _sizes(branch: _Branch) -> list[int]:
    return branch.sizes
