"""A random sample of a corpus, with its scores. Percentiles and reports are made from it.

Each record has a key, a hash of its shard's name and its line, and the sample is the records with the lowest
keys. So it does not depend on the order of the work, and only a record that could still be in it is scored.
"""

from __future__ import annotations

import math
import threading
from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from corpuscle import _core
from corpuscle.curate.conditions import Condition, bad_condition
from corpuscle.curate.folder import digest
from corpuscle.curate.judge import FAULTY, KEPT, Judge, values_of
from corpuscle.curate.passes import ShardPass, run_passes
from corpuscle.curate.reading import Batch
from corpuscle.curate.shards import Shard
from corpuscle.curate.summary import Counts
from corpuscle.errors import InputError

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

#: A sample is drawn from so many shards, or from more if those have fewer bytes than this.
_SHARDS, _MIN_BYTES = 64, 1 << 30
#: A quick sample reads about so many bytes, and in an equal share of them the start of each shard.
_QUICK_BYTES = 128 << 20
#: The records that a percentile is found from. Its rank then has a standard error of at most 0.23 in 100.
PERCENTILE_RECORDS = 50_000
_EXCERPT_BYTES = 500
#: The percentiles that are shown of each field.
PERCENTILES = (1, 10, 30, 50, 60, 90, 99)


class Observation(NamedTuple):
    """One record of a sample."""

    key: int
    shard: str
    line: int
    #: The start of its text.
    excerpt: str
    #: Its value of each field that was asked for. Its own fields are text, or empty.
    values: dict[str, Any]
    #: The indices of the conditions that it fails.
    failures: tuple[int, ...]

    def number(self, field: str) -> float | None:
        """Its value of `field`, if that is a number."""
        try:
            number = float(self.values[field])
        except (TypeError, ValueError):
            return None
        return number if math.isfinite(number) else None


class Sample(NamedTuple):
    """Some records, in the random order of their keys."""

    judge: Judge
    records: list[Observation]
    #: How many records they were drawn from, and in how many shards.
    population: int
    shards: int
    #: Whether only the start of some shard was read.
    is_partial: bool
    faults: dict[str, str]
    skipped: int
    input_bytes: int

    def counts(self) -> Counts:
        """What becomes of the records."""
        firsts = [record.failures[0] for record in self.records if record.failures]
        rejected = list(map(firsts.count, range(len(self.judge.conditions))))
        return Counts(rejected, len(self.records) - len(firsts), self.skipped)

    def numeric_fields(self) -> list[str]:
        """The new fields that are no labels, and the records' own that a condition has a threshold for."""
        scores = [name for name, field in self.judge.new_fields.items() if field.labels is None]
        ordered = [condition.field for condition in self.judge.conditions if condition.threshold is not None]
        return list(dict.fromkeys([*scores, *(name for name in ordered if name in self.judge.own_fields)]))

    def passing_others(self, field: str) -> list[Observation]:
        """The records that pass the conditions on all other fields."""
        conditions = self.judge.conditions
        return [
            record
            for record in self.records
            if all(conditions[index].field == field for index in record.failures)
        ]

    def percentiles(self) -> dict[str, dict[str, float]]:
        """Those of each numeric field, among the records that pass the conditions on the others."""
        found = {
            field: percentiles_of(self.passing_others(field), field, PERCENTILES)
            for field in self.numeric_fields()
        }
        return {
            field: {f"p{rank}": value for rank, value in zip(PERCENTILES, values, strict=True)}
            for field, values in found.items()
            if values
        }


def percentiles_of(records: Sequence[Observation], field: str, ranks: Sequence[float]) -> list[float]:
    """The values of `field` at these `ranks` from 0 to 100; none if no record has a number there."""
    numbers = sorted(number for record in records if (number := record.number(field)) is not None)

    def interpolated(rank: float) -> float:
        place = rank * (len(numbers) - 1) / 100
        low, high = numbers[math.floor(place)], numbers[math.ceil(place)]
        return min(max(low * (1 - place % 1) + high * (place % 1), low), high)

    return list(map(interpolated, ranks)) if numbers else []


class _Reservoir:
    """The observations with the lowest keys so far."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._lock = threading.Lock()
        self.records: list[Observation] = []
        #: No record with a higher key will be in the sample.
        self.max_key = 2**64 - 1

    def add(self, records: list[Observation]) -> None:
        with self._lock:
            self.records += records
            if len(self.records) > 1.1 * self._size:
                self.trim()

    def trim(self) -> None:
        self.records.sort(key=lambda record: record.key)
        if len(self.records) > self._size:
            del self.records[self._size :]
            self.max_key = self.records[-1].key


class _Request(NamedTuple):
    """What is wanted of each shard."""

    judge: Judge
    fields: Collection[str]
    #: Whether only records that pass are wanted, and only their values.
    only_kept: bool
    #: A shard is left once so many bytes and so many records have been read.
    enough_bytes: float
    enough_records: int


class _Drawn(NamedTuple):
    batch: Batch
    records: list[Observation]


class _Drawing(ShardPass):
    """Adds the records of one shard to a reservoir."""

    def __init__(self, shard: Shard, request: _Request, reservoir: _Reservoir, job: _core.Job) -> None:
        super().__init__(shard, request.judge, list(request.judge.new_fields), job)
        self._request, self._reservoir = request, reservoir
        self.population = 0
        self.is_partial = False

    def _has_enough(self) -> bool:
        self.is_partial = (
            self._request.enough_bytes <= self.position < self.shard.entry.size
            and self.reader.lines_read >= self._request.enough_records
        )
        return self.is_partial

    def _work(self, batch: Batch) -> _Drawn:
        judge, fields, only_kept, *_ = self._request
        keys = _keys(self.shard.name, batch.lines)
        rows = (keys <= self._reservoir.max_key).nonzero()[0].tolist()
        columns = [column.take(rows) for column in batch.columns]
        verdicts = judge.core.judge(self._job, columns, not only_kept, False)
        values: dict[str, list[Any]] = {
            name: values_of(judge.new_fields[name], verdicts)
            if name in judge.new_fields
            else list(columns[1 + judge.own_fields.index(name)])
            for name in fields
        }
        failures = [verdicts.failures(index).tolist() for index in range(len(judge.conditions))]
        excerpts = list(batch.columns[0].take(rows, 0 if only_kept else _EXCERPT_BYTES))
        records = [
            Observation(
                int(keys[row]),
                self.shard.name,
                batch.lines[row],
                excerpts[place],
                {name: column[place] for name, column in values.items()},
                tuple(index for index, fails in enumerate(failures) if fails[place]),
            )
            for place, (row, fate) in enumerate(zip(rows, verdicts.fates().tolist(), strict=True))
            if (fate == KEPT if only_kept else fate != FAULTY)
        ]
        return _Drawn(batch._replace(columns=[]), records)

    def take(self, result: _Drawn) -> None:
        self.reader.note_faults(result.batch, (0, None))
        self.population += len(result.batch.lines)
        self._reservoir.add(result.records)


def _keys(name: str, lines: list[int]) -> NDArray[np.uint64]:
    """SplitMix64 of each line's number, seeded by the shard's name."""
    import numpy as np

    keys: NDArray[np.uint64] = np.array(lines, np.uint64) * np.uint64(0x9E3779B97F4A7C15) + np.uint64(
        int(digest(name)[:16], 16)
    )
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        keys = (keys ^ keys >> np.uint64(shift)) * np.uint64(factor)
    return keys ^ keys >> np.uint64(31)


def draw_sample(
    judge: Judge,
    shards: Sequence[Shard],
    size: int,
    threads: int | None,
    is_quick: bool,
    kept_values: Collection[str] | None = None,
) -> Sample:
    """`size` records with all their values; or, of those that pass, records with only the `kept_values`."""
    chosen: list[Shard] = []
    total = 0
    for shard in sorted(shards, key=lambda shard: digest(shard.name)):
        if len(chosen) < _SHARDS or total < (_QUICK_BYTES if is_quick else _MIN_BYTES):
            chosen.append(shard)
            total += shard.entry.size
    is_cut = is_quick and total > _QUICK_BYTES
    fields = [*judge.new_fields, *judge.own_fields] if kept_values is None else kept_values
    share = _QUICK_BYTES / len(chosen) if is_cut else math.inf
    request = _Request(judge, fields, kept_values is not None, share, -(-size // len(chosen)))
    reservoir = _Reservoir(size)
    with judge.running(threads) as job:
        passes = [_Drawing(shard, request, reservoir, job) for shard in chosen]
        run_passes(passes, threads, "drawing a sample", _QUICK_BYTES if is_cut else total)
    reservoir.trim()
    return Sample(
        judge,
        reservoir.records,
        population=sum(each.population for each in passes),
        shards=len(chosen),
        is_partial=any(each.is_partial for each in passes),
        faults={each.shard.name: each.fault for each in passes if each.fault},
        skipped=sum(each.skipped for each in passes),
        input_bytes=sum(each.position for each in passes),
    )


def find_thresholds(judge: Judge, shards: Sequence[Shard], threads: int | None) -> dict[str, float]:
    """The value of each percentile, from whole shards."""
    conditions = judge.open_percentiles()
    fields = list(dict.fromkeys(condition.field for condition in conditions))
    fixed = Judge(judge.scores, [each for each in judge.conditions if each not in conditions], fields)
    sample = draw_sample(fixed, shards, PERCENTILE_RECORDS, threads, False, fields)
    return _thresholds(conditions, sample.records, sample.faults)


def quick_sample(judge: Judge, shards: Sequence[Shard], size: int, threads: int | None) -> Sample:
    """A sample from the starts of the shards. It is judged by its own percentiles."""
    conditions = judge.open_percentiles()
    sample = draw_sample(
        judge.at({condition.text: 0 for condition in conditions}), shards, size, threads, True
    )
    indices = set(map(judge.conditions.index, conditions))
    passing = [record for record in sample.records if indices.issuperset(record.failures)]
    settled = judge.at(_thresholds(conditions, passing, sample.faults))

    def judged_anew(record: Observation) -> Observation:
        failures = set(record.failures) - indices
        for index in indices:
            condition = settled.conditions[index]
            if not condition.holds_for(record.number(condition.field)):
                failures.add(index)
        return record._replace(failures=tuple(sorted(failures)))

    return sample._replace(judge=settled, records=list(map(judged_anew, sample.records)))


def _thresholds(
    conditions: Sequence[Condition], passing: Sequence[Observation], faults: Mapping[str, str]
) -> dict[str, float]:
    """The value of each percentile among the records `passing` all the conditions without one."""
    thresholds = {}
    for condition in conditions:
        if not (values := percentiles_of(passing, condition.field, [condition.percentile or 0])):
            if faults:
                raise InputError(min(faults.values()))
            cause = f"no record that passes the other conditions has a number for {condition.field}"
            raise bad_condition(condition.text, f"has no value, since {cause}")
        thresholds[condition.text] = values[0]
    return thresholds
