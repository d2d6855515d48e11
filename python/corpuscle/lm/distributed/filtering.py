"""Filtering by perplexity on a cluster. To keep a fraction, the workers first find the cutoff together."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from corpuscle.answers import Answers
from corpuscle.distributed.runs import Run
from corpuscle.distributed.shuffle import add_up
from corpuscle.distributed.tasks import Shipped, ship, unchanged
from corpuscle.distributed.workers import Workers
from corpuscle.io import TextFile
from corpuscle.io.table_output import RECORDS
from corpuscle.jobs import running
from corpuscle.lm.base import LanguageModel
from corpuscle.lm.filter import Candidates, Cutoff, Filter, find_cutoff, histogram

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray


def filter_run(
    model: LanguageModel[Any], files: Sequence[TextFile], with_rejected: bool, **keywords: Any
) -> Run:
    """`filtering` under the keywords of `model.filter`."""
    rule = model._filter(**keywords)
    return filtering(rule, files, with_rejected, list(vars(rule.limits).values()))


def filtering(rule: Filter, files: Sequence[TextFile], with_rejected: bool, key: object) -> Run:
    """The run that applies `rule`. With `with_rejected`, its second output has the lines that fail."""

    def work(shard: list[TextFile], cutoff: Sequence[Any] | None = None) -> Answers:
        return rule.answers(shard, with_rejected, cutoff=None if cutoff is None else Cutoff(*cutoff))

    def prepare(workers: Workers, shards: list[TextFile]) -> list[Any]:
        # An output folder records the cutoffs in JSON, which has only lists.
        return list(map(list, _cutoffs(workers, rule, shards)))

    return Run(work, files, prepare=None if rule.limits.keep is None else prepare, key=key, shape=RECORDS)


def _cutoffs(workers: Workers, rule: Filter, shards: list[TextFile]) -> list[Cutoff]:
    """The same limit for each shard, with as many of the ties as the earlier shards leave."""
    shipped, _ = ship(lambda: rule, workers.new_file)
    measured = [workers.submit(_candidates, shipped, shard) for shard in shards]
    line_counts = [workers.submit(_nonblank_lines, candidates) for candidates in measured]
    nonblank_lines = sum(workers.results("scoring", line_counts))

    def total_histogram(prefix: int, shift: int) -> Any:
        histograms = [workers.submit(_histogram, candidates, prefix, shift) for candidates in measured]
        return workers.result(add_up(workers, sum, histograms))

    limit, ties_left = find_cutoff(total_histogram, rule.limits.lines_to_keep(nonblank_lines))
    tie_counts = [workers.submit(_count_ties, candidates, limit) for candidates in measured]
    cutoffs = []
    for shard_ties in workers.results("ranking", tie_counts):
        cutoffs.append(Cutoff(limit, min(ties_left, shard_ties)))
        ties_left -= cutoffs[-1].ties
    return cutoffs


def _candidates(rule: Shipped[Filter], shard: TextFile) -> Candidates:
    import numpy as np

    with running() as job:
        parts = [rule().candidates(batch, job) for batch in rule().batches(unchanged(shard), job, False)]
    measures = np.concatenate([np.empty(0), *(part.measures for part in parts)])
    return Candidates(measures, sum(part.nonblank_lines for part in parts))


def _nonblank_lines(candidates: Candidates) -> int:
    return candidates.nonblank_lines


def _histogram(candidates: Candidates, prefix: int, shift: int) -> NDArray[np.int64]:
    return histogram([candidates.measures], prefix, shift)


def _count_ties(candidates: Candidates, limit: float) -> int:
    return int((candidates.measures == limit).sum())
