"""Draws random samples of a corpus.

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
from corpuscle.curate.location import digest
from corpuscle.curate.passes import ShardPass, run_passes
from corpuscle.curate.plan import KEPT, Plan, values_of
from corpuscle.curate.reading import Batch
from corpuscle.curate.sample import Observation, Sample, percentiles_of
from corpuscle.curate.shards import Shard
from corpuscle.errors import InputError, collecting_warnings
from corpuscle.io.lines import Faults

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
_TRIED_SHARDS, _TRIED_RECORDS = 4, 100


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

    plan: Plan
    fields: Collection[str]
    #: Whether only records that pass are wanted, and only their values.
    only_kept: bool
    seed: int
    #: A shard is left once so many bytes and so many records have been read.
    enough_bytes: float
    enough_records: int


class _Drawn(NamedTuple):
    batch: Batch
    records: list[Observation]


class _Drawing(ShardPass):
    """Adds the records of one shard to a reservoir."""

    def __init__(self, shard: Shard, request: _Request, reservoir: _Reservoir, job: _core.Job) -> None:
        super().__init__(shard, request.plan, list(request.plan.new_fields), job)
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
        plan, fields, only_kept, *_ = self._request
        keys = _keys(_salt(self._request.seed, self.shard), batch.lines)
        rows = (keys <= self._reservoir.max_key).nonzero()[0].tolist()
        columns = [column.take(rows) for column in batch.columns]
        verdicts = plan.core.judge(self._job, columns, not only_kept, False)
        values: dict[str, list[Any]] = {
            name: values_of(plan.new_fields[name], verdicts)
            if name in plan.new_fields
            else list(columns[1 + plan.own_fields.index(name)])
            for name in fields
        }
        failures = [verdicts.failures(index).tolist() for index in range(len(plan.conditions))]
        excerpts = list(batch.columns[0].take(rows, 0 if only_kept else _EXCERPT_BYTES))
        faults = dict(verdicts.faults())
        records = [
            Observation(
                int(keys[row]),
                self.shard.name,
                batch.lines[row],
                excerpts[place],
                {name: column[place] for name, column in values.items()},
                tuple(index for index, fails in enumerate(failures) if fails[place]),
                faults.get(place),
            )
            for place, (row, fate) in enumerate(zip(rows, verdicts.fates().tolist(), strict=True))
            if fate == KEPT or not only_kept
        ]
        return _Drawn(batch._replace(columns=[]), records)

    def take(self, result: _Drawn) -> None:
        self.reader.note_faults(result.batch)
        self.population += len(result.batch.lines)
        self._reservoir.add(result.records)

    def note_unjudged(self, records: Sequence[Observation]) -> None:
        """Treats those of the final sample that a condition cannot be applied to as `errors` says."""
        faults = Faults(str(self.shard.entry.location), self.shard.reading.errors)
        try:
            faults.take((len(records), next(((record.line, record.fault or "") for record in records), None)))
        except InputError as error:
            self.fault = self.fault or error.template
        else:
            faults.report("skipped")
            self.skipped += len(records)


def _salt(seed: int, shard: Shard) -> int:
    return int(digest(f"{seed} {shard.name}")[:16], 16)


def _keys(salt: int, lines: list[int]) -> NDArray[np.uint64]:
    """SplitMix64 of each line's number."""
    import numpy as np

    keys: NDArray[np.uint64] = np.array(lines, np.uint64) * np.uint64(0x9E3779B97F4A7C15) + np.uint64(salt)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        keys = (keys ^ keys >> np.uint64(shift)) * np.uint64(factor)
    return keys ^ keys >> np.uint64(31)


class Sampler(NamedTuple):
    """Draws samples from some shards."""

    shards: Sequence[Shard]
    threads: int | None
    seed: int

    def draw(
        self, plan: Plan, size: int, max_bytes: float = math.inf, kept_values: Collection[str] | None = None
    ) -> Sample:
        """`size` records with all their values; or, of those that pass, records with only the `kept_values`.

        About `max_bytes` are read, as the starts of the shards.
        """
        chosen: list[Shard] = []
        total = 0
        for shard in sorted(self.shards, key=lambda shard: _salt(self.seed, shard)):
            if len(chosen) < _SHARDS or total < min(max_bytes, _MIN_BYTES):
                chosen.append(shard)
                total += shard.entry.size
        fields = [*plan.new_fields, *plan.own_fields] if kept_values is None else kept_values
        share = max_bytes / len(chosen) if total > max_bytes else math.inf
        request = _Request(plan, fields, kept_values is not None, self.seed, share, -(-size // len(chosen)))
        reservoir = _Reservoir(size)
        with plan.running(self.threads) as job:
            passes = [_Drawing(shard, request, reservoir, job) for shard in chosen]
            run_passes(passes, self.threads, "drawing a sample", int(min(total, max_bytes)))
        reservoir.trim()
        faulty = sorted(
            (record for record in reservoir.records if record.fault), key=lambda record: record.line
        )
        for each in passes:
            each.note_unjudged([record for record in faulty if record.shard == each.shard.name])
        return Sample(
            plan,
            [record for record in reservoir.records if not record.fault],
            population=sum(each.population for each in passes),
            shards=len(chosen),
            is_partial=any(each.is_partial for each in passes),
            faults={each.shard.name: each.fault for each in passes if each.fault},
            skipped=sum(each.skipped for each in passes),
            input_bytes=sum(each.position for each in passes),
        )

    def thresholds(self, plan: Plan) -> dict[str, float]:
        """The value of each percentile that is still open, from whole shards."""
        if not (conditions := plan.open_percentiles()):
            return {}
        fields = list(dict.fromkeys(condition.field for condition in conditions))
        fixed = Plan(plan.scores, [each for each in plan.conditions if each not in conditions], fields)
        # The pass that follows warns of the same records.
        with collecting_warnings():
            sample = self.draw(fixed, PERCENTILE_RECORDS, kept_values=fields)
        return _thresholds(conditions, sample.records, sample.faults)

    def quick(self, plan: Plan, size: int) -> Sample:
        """A sample from the starts of the shards. It is judged by its own percentiles."""
        conditions = plan.open_percentiles()
        sample = self.draw(plan.at({condition.text: 0 for condition in conditions}), size, _QUICK_BYTES)
        indices = set(map(plan.conditions.index, conditions))
        passing = [record for record in sample.records if indices.issuperset(record.failures)]
        settled = plan.at(_thresholds(conditions, passing, sample.faults))

        def judged_anew(record: Observation) -> Observation:
            failures = set(record.failures) - indices
            for index in indices:
                condition = settled.conditions[index]
                if not condition.holds_for(record.number(condition.field)):
                    failures.add(index)
            return record._replace(failures=tuple(sorted(failures)))

        return sample._replace(plan=settled, records=list(map(judged_anew, sample.records)))

    def try_out(self, plan: Plan) -> None:
        """Fails if the plan cannot work on the first records of any of a few shards."""
        few = self._replace(shards=self.shards[:: len(self.shards) // _TRIED_SHARDS + 1])
        with collecting_warnings():
            sample = few.draw(plan, _TRIED_RECORDS, max_bytes=0)
        if len(sample.faults) == sample.shards:
            raise InputError(min(sample.faults.values()))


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
