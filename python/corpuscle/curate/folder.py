"""An output folder, which remembers its job and each finished shard, so that a run can go on after a stop.

A shard's receipt is written just before its output takes its place. So each output of ours has a receipt, and
a file without one belongs to somebody else.
"""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from corpuscle import _core
from corpuscle.curate.location import Location, digest
from corpuscle.curate.shards import JOB_FOLDER, Shard
from corpuscle.curate.summary import Counts
from corpuscle.errors import Option, OptionError, warn
from corpuscle.io.ledger import EVERYONE, Readers, ledger

_JOB = "job"
_KEPT_OF_TWO = "kept, beside rejected"
#: How a message speaks of a difference in each entry of a job.
_DIFFERENCES = {
    "version": "another release of Corpuscle",
    "scores": "other scores or models",
    "conditions": "other conditions",
    "holds": "another choice of folders for kept and rejected records",
    "population": "percentiles of other inputs, or of another seed",
}


class Receipt(NamedTuple):
    """What one output was made of."""

    name: str
    size: int
    #: The input's size and version.
    input: list[Any]
    reading: dict[str, Any]
    #: What was done with bad records.
    errors: str
    counts: Counts

    @classmethod
    def of(cls, shard: Shard, size: int, counts: Counts) -> Receipt:
        """The receipt of an output of this `size`."""
        version = [shard.entry.size, shard.entry.version]
        return cls(shard.output_name, size, version, shard.reading_options, shard.reading.errors, counts)

    def write(self, folder: Location, job: _core.Job, readers: Readers) -> None:
        """Puts it in the output `folder`."""
        _write_json(folder / JOB_FOLDER / digest(self.name), self._asdict(), job, readers)


class Folder:
    """An output folder as it was found.

    Args:
        job: What decides its outputs, apart from their inputs. The keys are those of `_DIFFERENCES`.
    """

    def __init__(self, location: Location, job: Mapping[str, Any]) -> None:
        self.location = location
        self._job = json.loads(json.dumps(job))
        self._notes = (location / JOB_FOLDER).files()
        self._earlier_job: dict[str, Any] = {}
        self._receipts: dict[str, Receipt] = {}
        self._is_damaged = False
        for name, file in self._notes.items():
            try:
                note = {} if name.startswith(".") else dict(json.loads(file.read_bytes()))
                if name == _JOB:
                    self._earlier_job = note
                elif note and name == digest(note["name"]) and ".." not in note["name"].split("/"):
                    self._receipts[note["name"]] = Receipt(**note)._replace(counts=Counts(*note["counts"]))
            except (ValueError, TypeError, KeyError, AttributeError):
                self._is_damaged = True
        #: The size of each output that is there.
        self._sizes = {
            name: size for name in self._receipts if (size := (location / name).size()) is not None
        }

    @classmethod
    def all_of(cls, places: Sequence[Location], job: Mapping[str, Any]) -> list[Folder]:
        """The folder of the kept records, and perhaps that of the rejected ones."""
        holds = ["kept"] if len(places) == 1 else [_KEPT_OF_TWO, "rejected"]
        return [cls(place, {**job, "holds": held}) for place, held in zip(places, holds, strict=True)]

    @property
    def has_outputs(self) -> bool:
        """Whether an earlier run has finished any shard here."""
        return bool(self._sizes)

    @property
    def thresholds(self) -> dict[str, float] | None:
        """The values of the percentiles, if there are outputs that were made with them."""
        return self._earlier_job.get("thresholds") if self._sizes else None

    def check(self, shards: Sequence[Shard]) -> None:
        """Fails unless all that the folder holds of this job is what the job would make now."""
        if self._is_damaged:
            raise self._refusal(f"has damaged files in {JOB_FOLDER}")
        for key, difference in _DIFFERENCES.items():
            if self._sizes and self._earlier_job.get(key) != self._job[key]:
                raise self._refusal(f"was made with {difference}")
        by_name = {shard.output_name: shard for shard in shards}
        if gone := sorted(self._sizes.keys() - by_name.keys()):
            raise self._refusal(f"holds {gone[0]}, whose input is not among these")
        for name, shard in by_name.items():
            if name in self._sizes:
                self._check_receipt(self._receipts[name], shard)
            elif (self.location / name).size() is not None:
                raise self._refusal(f"has a file {name} that was not curated here")

    def _check_receipt(self, receipt: Receipt, shard: Shard) -> None:
        expected = Receipt.of(shard, self._sizes[receipt.name], receipt.counts)
        if receipt.input != expected.input:
            raise self._refusal(f"holds the output of {shard.entry.location}, which has changed since")
        # A shard that had no bad record is the same under any `errors`.
        if receipt.reading != expected.reading or receipt.errors not in ("strict", expected.errors):
            raise self._refusal("was made with other options for reading")
        if receipt.size != expected.size:
            raise self._refusal(f"holds {receipt.name}, which has changed since it was written")

    def _refusal(self, cause: str) -> OptionError:
        loss = f", which removes its {len(self._sizes):,} finished output(s)" * bool(self._sizes)
        return OptionError(
            f"{self.location} {cause}; name another folder, or pass {Option('overwrite', True)}{loss}"
        )

    def protect_inputs(self, shards: Sequence[Shard]) -> None:
        """Fails if one of its outputs is an input too, by a link."""
        if not self.location.system:
            for name in {*self._sizes, *(shard.output_name for shard in shards)}:
                ledger().add_output((self.location / name).path)

    def empty(self, shards: Sequence[Shard]) -> None:
        """Removes the outputs of the earlier job, and whatever has the name of one to come."""
        if self._sizes and self._earlier_job.get("holds") == _KEPT_OF_TWO != self._job["holds"]:
            warn(f"the rejected records that went with {self.location} stay, and are now out of date")
        for name in {*self._sizes, *(shard.output_name for shard in shards)}:
            (self.location / name).remove()
        for file in self._notes.values():
            file.remove()
        self._sizes = {}

    def claim(self, thresholds: Mapping[str, float], job: _core.Job) -> None:
        """Notes the job, unless there are outputs of it already."""
        if not self._sizes:
            _write_json(self.location / JOB_FOLDER / _JOB, self._job | {"thresholds": thresholds}, job)

    def counts(self, shard: Shard) -> Counts | None:
        """The counts of a shard whose output is here."""
        return self._receipts[shard.output_name].counts if shard.output_name in self._sizes else None


def _write_json(file: Location, value: object, job: _core.Job, readers: Readers = EVERYONE) -> None:
    with file.writing(job, readers) as write:
        write(json.dumps(value).encode() + b"\n")
