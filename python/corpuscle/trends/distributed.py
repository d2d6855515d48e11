"""Training and asking a model of dated text.

Workers split shards into words. The caller puts the texts in order, since the model holds them all. Each
worker then maps those texts, and counts the pairs whose rarer word is in one range.
"""

import json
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
from corpuscle.trends.dated import PROSE_COLUMN, as_table, end_table, read_rows
from corpuscle.trends.results import Pair
from corpuscle.trends.trends import TOP_PAIRS, Trends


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
    options = json.dumps(model._core_options())
    segmenter = model.segmenter

    # Workers get this function, and with it only the segmenter: `model` may hold a large earlier fit.
    def new_trainer() -> _core.TrendsTrainer:
        return _core.TrendsTrainer(options, None if segmenter is None else segmenter._model)

    def tokenize_shard(table: Table) -> bytes:
        rows = _core.Dated()
        unchanged(table.text_file)
        with running() as job:
            for _ in read_rows(rows, job, table):
                pass
            return new_trainer().pack(job, rows)

    trainer = new_trainer()
    rows = _core.Dated()
    shards_by_table = cutter.cut(
        [table.text_file for table in tables],
        lambda index, file: boundary_of(file, PROSE_COLUMN.hints(tables[index])),
    )
    calls = [
        [replace(table, file=shard, text_column=None)]
        for table, shards in zip(tables, shards_by_table, strict=True)
        for shard in shards
    ]
    shipped_tokenize, _ = ship(tokenize_shard, workers.new_file)
    tokenized_shards = workers.map("reading", shipped_tokenize, calls)
    with model._running() as job:
        for shards in shards_by_table:
            for tokenized in islice(tokenized_shards, len(shards)):
                trainer.absorb(job, rows, tokenized)
            end_table(rows, name_of(shards[0].file))
        corpus = trainer.prepare(job, rows)
        path = workers.new_file()
        word_bounds = corpus.share(job, path, 2 * workers.slots(), ledger().readers)
        ranges = [(os.fspath(path), start, end) for start, end in pairwise(word_bounds)]
        model._use(corpus.join(job, list(workers.map("counting", _count_pairs, ranges))))
    path.unlink()


def _count_pairs(path: str, start: int, end: int) -> bytes:
    with running() as job:
        return _core.PreparedTexts.count_range(job, _core.ModelFile.open(path), start, end)


def top(
    workers: Workers, model: Trends, top: int | None, *, recurring: bool = False, **scoring: Any
) -> list[Pair]:
    """`Trends.top`, with a share of the periods for each worker."""
    count = TOP_PAIRS if top is None else top
    shares = min(workers.slots(), len(model.periods_))
    top_of_share, _ = ship(
        lambda share: model._top(count, recurring, scoring, first_period=share, step=shares), workers.new_file
    )
    pairs = chain.from_iterable(workers.map("scoring", top_of_share, [[share] for share in range(shares)]))
    return sorted(pairs, key=lambda pair: pair.period)
