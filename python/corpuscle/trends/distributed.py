"""Training and asking a model of dated text.

Workers split shards into words. The caller puts the texts in order, since the model holds them all. Each
worker then maps those texts, and counts the pairs whose rarer word is in one range.
"""

import os
from dataclasses import replace
from itertools import chain, islice, pairwise
from typing import Any

from corpuscle import _core
from corpuscle.distributed.shards import Cutter, shardable_files
from corpuscle.distributed.tasks import ship, unchanged
from corpuscle.distributed.workers import Workers
from corpuscle.io import Table
from corpuscle.io.ledger import ledger
from corpuscle.io.source import name_of
from corpuscle.io.tables import boundary_of
from corpuscle.jobs import running
from corpuscle.trends import Pair, Trends
from corpuscle.trends.dated import POSTS, as_table, end_table, read_rows
from corpuscle.trends.trends import TOP_PAIRS


def fit(
    workers: Workers,
    cutter: Cutter,
    model: Trends,
    files: Any,
    *,
    day_first: bool | None = None,
    date_format: str | None = None,
) -> None:
    """`Trends.fit` on files or tables."""
    tables = [
        as_table(
            file if isinstance(file, Table) else shardable_files(file)[0],
            day_first=day_first,
            date_format=date_format,
        )
        for file in (files if isinstance(files, list | tuple) else [files])
    ]
    options, segmenter = model._options(), model.segmenter

    def new_trainer() -> _core.TrendsTrainer:
        return _core.TrendsTrainer(options, None if segmenter is None else segmenter._model)

    def split(table: Table) -> bytes:
        rows = _core.Dated()
        unchanged(table.text_file)
        with running() as job:
            for _ in read_rows(rows, job, table):
                pass
            return new_trainer().pack(job, rows)

    trainer, rows = new_trainer(), _core.Dated()
    cut = cutter.cut(
        [table.text_file for table in tables], lambda at, file: boundary_of(file, POSTS.hints(tables[at]))
    )
    calls = [
        [replace(table, file=shard, text_column=None)]
        for table, shards in zip(tables, cut, strict=True)
        for shard in shards
    ]
    packed = workers.map("reading", ship(split, workers.new_file)[0], calls)
    with model._running() as job:
        for shards in cut:
            for part in islice(packed, len(shards)):
                trainer.absorb(job, rows, part)
            end_table(rows, name_of(shards[0].file))
        gathered, path = trainer.gather(job, rows), workers.new_file()
        ranges = [
            (os.fspath(path), *ends)
            for ends in pairwise(gathered.share(job, path, 2 * workers.slots(), ledger().readers))
        ]
        model._use(gathered.join(job, list(workers.map("counting", _count, ranges))))
    path.unlink()


def _count(path: str, start: int, end: int) -> bytes:
    with running() as job:
        return _core.Gathered.count_range(job, _core.ModelFile.open(path), start, end)


def top(
    workers: Workers, model: Trends, most: int | None, *, recurring: bool = False, **options: Any
) -> list[Pair]:
    """`Trends.top`, with a share of the periods for each worker."""
    shares = min(workers.slots(), len(model.periods_))
    score, _ = ship(
        lambda share: model._top(
            (share, shares), TOP_PAIRS if most is None else most, recurring=recurring, **options
        ),
        workers.new_file,
    )
    found = chain.from_iterable(workers.map("scoring", score, [[share] for share in range(shares)]))
    return sorted(found, key=lambda pair: pair.period)
