"""What a run did."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from corpuscle.curate.conditions import Condition
from corpuscle.errors import InputError

#: The most bad shards that an error names.
_NAMED_SHARDS = 5


class Counts(NamedTuple):
    """What became of the records of one shard."""

    #: For each condition, the records that it was the first to reject.
    rejected: list[int]
    kept: int
    #: The bad records that `errors` let pass.
    skipped: int


class Summary(NamedTuple):
    """What became of a corpus, or of a sample of it. The counts include the shards of earlier runs."""

    #: The input files.
    shards: int
    #: Those whose output this run wrote.
    written: int
    #: For each shard that could not be curated, why not.
    failed: dict[str, str]
    #: The records that were judged.
    records: int
    kept: int
    #: For each condition, the records that it was the first to reject.
    rejected: dict[str, int]
    #: The bad records that were left out.
    skipped: int
    #: For each condition by a percentile, the value that it stood for.
    thresholds: dict[str, float]
    #: If a sample was drawn, some percentiles of each numeric field.
    percentiles: dict[str, dict[str, float]]
    #: The bytes of the input files that this run read, as they are stored.
    input_bytes: int
    seconds: float

    @classmethod
    def _of(cls, conditions: Sequence[Condition], all_counts: Iterable[Counts], **facts: Any) -> Summary:
        """From the counts of each shard, and the `facts` that do not follow from those."""
        counts = list(all_counts)
        rejected = {
            condition.text: sum(each.rejected[index] for each in counts)
            for index, condition in enumerate(conditions)
        }
        kept = sum(each.kept for each in counts)
        return cls(
            records=kept + sum(rejected.values()),
            kept=kept,
            rejected=rejected,
            skipped=sum(each.skipped for each in counts),
            thresholds={
                condition.text: condition.threshold
                for condition in conditions
                if condition.percentile is not None and condition.threshold is not None
            },
            **{"percentiles": {}, **facts},
        )


class ShardError(InputError):
    """Some shards could not be curated. The others were, and `summary` tells of all."""

    def __init__(self, summary: Summary, faults: Mapping[str, str]) -> None:
        causes = [faults[name] for name in sorted(faults)]
        more = f"\nand {len(causes) - _NAMED_SHARDS:,} more" * (len(causes) > _NAMED_SHARDS)
        named = "\n".join(causes[:_NAMED_SHARDS])
        super().__init__(f"{len(causes):,} of {summary.shards:,} shard(s) failed:\n{named}{more}")
        self.summary = summary
        #: As `summary.failed`, with the options in each message not yet spelled.
        self.faults = faults

    def __reduce__(self) -> tuple[Any, ...]:
        return ShardError, (self.summary, self.faults)
