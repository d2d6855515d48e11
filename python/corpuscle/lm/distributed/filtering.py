"""Filtering by perplexity. To keep a fraction, the workers first find the limit among them."""

from __future__ import annotations

from collections.abc import Sequence
from operator import getitem
from typing import TYPE_CHECKING, Any

from corpuscle.distributed.runs import Run
from corpuscle.distributed.shuffle import add_up
from corpuscle.distributed.tasks import Shipped, ship, unchanged
from corpuscle.distributed.workers import Workers
from corpuscle.io import TextFile, batches
from corpuscle.io.table_output import RECORDS
from corpuscle.jobs import running
from corpuscle.lm.base import LanguageModel
from corpuscle.lm.filter import Cutoff, Filter, find_cutoff, histogram

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

    #: The measures of a shard, and the number of its lines that are not blank.
    Measured = tuple[NDArray[np.float64], int]


def filter_run(model: LanguageModel[Any], files: Sequence[TextFile], both: bool, **limits: Any) -> Run:
    """`filtering` under the keywords of `model.filter`."""
    chosen = model._filter(**limits)
    return filtering(chosen, files, both, [chosen.high, chosen.low, chosen.keep])


def filtering(chosen: Filter, files: Sequence[TextFile], both: bool, key: object) -> Run:
    """With `both`, the second output has the lines that fail."""

    def work(files: list[TextFile], cutoff: Cutoff | None = None) -> Any:
        return chosen.answers(files, both, cutoff=cutoff and Cutoff(*cutoff))

    def prepare(workers: Workers, shards: list[TextFile]) -> list[Any]:
        return _cutoffs(workers, chosen, shards)

    return Run(work, files, prepare=None if chosen.keep is None else prepare, key=key, shape=RECORDS)


def _cutoffs(workers: Workers, chosen: Filter, shards: list[TextFile]) -> list[Any]:
    """The same limit for each shard, with as many of the ties as the earlier ones leave."""
    shipped, _ = ship(lambda: chosen, workers.new_file)
    measured = [workers.submit(_measure, shipped, shard) for shard in shards]
    lines = sum(workers.results("scoring", [workers.submit(getitem, own, 1) for own in measured]))

    def count(prefix: int, shift: int) -> Any:
        parts = [workers.submit(_histogram, own, prefix, shift) for own in measured]
        return workers.result(add_up(workers, sum, parts))

    (limit, ties), found = find_cutoff(count, chosen.wanted(lines)), []
    for tied in workers.results("ranking", [workers.submit(_ties, own, limit) for own in measured]):
        found.append([limit, min(ties, tied)])
        ties -= min(ties, tied)
    return found


def _measure(shipped: Shipped[Filter], shard: TextFile) -> Measured:
    import numpy as np

    with running() as job:
        parts = [shipped().ranked(batch, job) for batch in batches(unchanged(shard), job)]
    return np.concatenate([np.empty(0), *(own for own, _ in parts)]), sum(lines for _, lines in parts)


def _histogram(measured: Measured, prefix: int, shift: int) -> NDArray[np.int64]:
    return histogram([measured[0]], prefix, shift)


def _ties(measured: Measured, limit: float) -> int:
    return int((measured[0] == limit).sum())
