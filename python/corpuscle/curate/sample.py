"""A random sample of a corpus, with its scores. Percentiles and reports are made from it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from corpuscle.curate.plan import Plan
from corpuscle.curate.summary import Counts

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
    #: Why a condition cannot be applied to it.
    fault: str | None = None

    def number(self, field: str) -> float | None:
        """Its value of `field`, if that is a number."""
        try:
            number = float(self.values[field])
        except (TypeError, ValueError):
            return None
        return number if math.isfinite(number) else None


class Sample(NamedTuple):
    """Some records, in the random order of their keys."""

    plan: Plan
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
        rejected = list(map(firsts.count, range(len(self.plan.conditions))))
        return Counts(rejected, len(self.records) - len(firsts), self.skipped)

    def numeric_fields(self) -> list[str]:
        """The new fields that are no labels, and the records' own that a condition has a threshold for."""
        scores = [name for name, field in self.plan.new_fields.items() if field.labels is None]
        ordered = [condition.field for condition in self.plan.conditions if condition.threshold is not None]
        return list(dict.fromkeys([*scores, *(name for name in ordered if name in self.plan.own_fields)]))

    def passing_others(self, field: str) -> list[Observation]:
        """The records that pass the conditions on all other fields."""
        conditions = self.plan.conditions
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
