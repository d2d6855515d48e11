"""The public class."""

from __future__ import annotations

import json
import os
import time
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack, suppress
from functools import cached_property
from typing import TYPE_CHECKING, Any

from corpuscle import _core
from corpuscle.checks import optional_whole, whole_number
from corpuscle.curate.conditions import Condition, bad_condition, listing
from corpuscle.curate.folder import Folder, digest
from corpuscle.curate.in_memory import texts_in, values_in
from corpuscle.curate.judge import KEPT, Judge, name_clash
from corpuscle.curate.location import Location
from corpuscle.curate.reading import ShardReader
from corpuscle.curate.run import Work, curate_here, curate_on_cluster
from corpuscle.curate.scores import REJECTED_BY, Score, ScoreSource
from corpuscle.curate.shards import Inputs, Shard, find_shards
from corpuscle.curate.summary import Counts, ShardError, Summary
from corpuscle.errors import (
    FileError,
    InputError,
    Option,
    OptionError,
    RowError,
    collecting_warnings,
    not_fitted,
    spell,
    warn,
)
from corpuscle.io import probe_output
from corpuscle.io.ledger import keeping_ledger, ledger
from corpuscle.io.output import probe_folder
from corpuscle.io.replacing import check_result_target
from corpuscle.io.table_output import check_format
from corpuscle.io.tables import TEXTS
from corpuscle.jobs import AnyPath, running

if TYPE_CHECKING:
    from typing_extensions import Self

    from corpuscle.curate.sample import Sample

#: The records of a sample, unless the user says otherwise.
SAMPLE_RECORDS = 10_000
#: A field that the first records of so many shards lack is taken for a slip.
_SEARCHED_SHARDS = 32


class Curator:
    """Adds the scores of models to each record of a corpus, and keeps the records that pass some conditions.

    Args:
        score: For the name of each new field, a language model or a classifier, or its file. A pair of a
            classifier and a label asks for that label's probability.
        keep: Conditions such as `"language == sv"` or `"perplexity < p30"`, all of which must hold. They are
            tried in order, and a model is spared the records that have failed before it is needed.
        field: The field that holds the text. By default `text`, or the only one that could.
        threads: The cores to use; by default, all. It never changes a result.
    """

    def __init__(
        self,
        score: Mapping[str, ScoreSource] | None = None,
        keep: str | Iterable[str] = (),
        *,
        field: str | None = None,
        threads: int | None = None,
    ) -> None:
        if not isinstance(score, Mapping | None):
            raise OptionError(f"{Option('score')} must be a dict from the names of fields to models")
        self._sources = {name: _located(source) for name, source in (score or {}).items()}
        conditions = map(Condition.parse, [keep] if isinstance(keep, str) else keep)
        self._conditions = list(dict.fromkeys(conditions))
        if not (self._sources or self._conditions):
            raise OptionError(f"there is nothing to do; give {Option('score')} or {Option('keep')}")
        self.field = field
        self.threads = optional_whole("threads", threads)
        #: For each condition by a percentile, its value. `fit` and `run` find these.
        self.thresholds_: dict[str, float] = {}
        self._checksums: list[str] | None = None
        _ = self._open_judge

    @cached_property
    def _open_judge(self) -> Judge:
        """The judge whose percentiles are still to be found."""
        scores = [Score.of(name, source, self.threads) for name, source in self._sources.items()]
        if self._checksums and self._checksums != [score.model._checksum() for score in scores]:
            raise OptionError("the file of a model has changed since this Curator was pickled")
        return Judge(scores, self._conditions)

    def __getstate__(self) -> dict[str, Any]:
        """A model that was given as a file travels as its path and its checksum."""
        checksums = self._checksums or [score.model._checksum() for score in self._open_judge.scores]
        return {
            name: vars(self)[name] for name in ("_sources", "_conditions", "field", "threads", "thresholds_")
        } | {"_checksums": checksums}

    def _shards(
        self, inputs: Inputs, outputs: Sequence[Location] = (), report: AnyPath | None = None
    ) -> list[Shard]:
        """Finds the input, and adds it and the models to the ledger. What cannot work fails here."""
        for score in self._open_judge.scores:
            ledger().readers &= score.model._readers
            ledger().sources |= score.model._sources
        shards = find_shards(inputs, self.field, outputs)
        if report is not None:
            check_result_target(report)
        self._check_own_fields(shards)
        return shards

    def _check_own_fields(self, shards: Sequence[Shard]) -> None:
        """A condition on a field that is misspelled would reject every record."""
        own = [condition for condition in self._conditions if condition.field in self._open_judge.own_fields]
        unseen = {condition.field for condition in own} - {each.field for each in own if each.mentions_null}
        names: dict[str, None] = {}
        with running(self.threads) as job, collecting_warnings():
            for shard in shards[:: len(shards) // _SEARCHED_SHARDS + 1]:
                if not unseen:
                    return
                with suppress(InputError, FileError), ExitStack() as stack:
                    names |= dict.fromkeys(ShardReader(shard, list(unseen), (), job, stack, TEXTS).names)
                unseen -= names.keys()
        if names and (condition := next((each for each in own if each.field in unseen), None)):
            known = listing([*self._open_judge.new_fields, *names], condition.field)
            advice = f'if few records have it, add the condition "{condition.field} != null"'
            raise bad_condition(
                condition.text, f"names no field of the first records, which have {known}; {advice}"
            )

    def fit(self, inputs: Inputs) -> Self:
        """Finds the values of the percentiles in the conditions, which `annotate` and `passes` need."""
        with keeping_ledger():
            self.thresholds_ = self._find_thresholds(self._shards(inputs))
        return self

    def _find_thresholds(self, shards: Sequence[Shard]) -> dict[str, float]:
        if not self._open_judge.open_percentiles():
            return {}
        from corpuscle.curate.sample import find_thresholds

        # The pass that follows warns of the same records.
        with collecting_warnings():
            return find_thresholds(self._open_judge, shards, self.threads)

    def run(
        self,
        inputs: Inputs,
        output: AnyPath,
        *,
        rejected: AnyPath | None = None,
        report: AnyPath | None = None,
        overwrite: bool = False,
        scheduler: Any = None,
        shared_dir: AnyPath | None = None,
    ) -> Summary:
        """Writes a file of kept records for each input file, unless an earlier run has.

        If some shards are bad, the others are finished, and then a `ShardError` is raised.

        Args:
            inputs: Files, folders, patterns or fsspec URLs. A `TextFile` of any of those says how to read it.
            output: A folder or its URL.
            rejected: A folder for the other records, each with `rejected_by`.
            report: An HTML file for the distributions of the scores, and examples at each threshold.
            overwrite: Whether to remove the outputs of an earlier run, and start afresh.
            scheduler: `local`, the address of a Dask scheduler, or a `distributed.Client`.
            shared_dir: A folder that all its workers see, for a model that has no file.
        """
        started = time.monotonic()
        places = [Location.of(folder) for folder in (output, rejected) if folder is not None]
        if rejected is not None and (places[0].contains(places[1]) or places[1].contains(places[0])):
            raise OptionError(
                f"kept and rejected records would be read together; put {Option('rejected')} apart"
            )
        if shared_dir is not None and scheduler is None:
            raise OptionError(f"{Option('shared_dir')} needs {Option('scheduler')}")
        probe_outputs(output, rejected, report)
        with keeping_ledger():
            shards = self._shards(inputs, places, report)
            folders = self._claim(places, shards, overwrite)
            judge = self._open_judge.at(self.thresholds_)
            missing = [shard for shard in shards if not all(folder.counts(shard) for folder in folders)]
            work = Work(judge, places, ledger().readers)
            if scheduler is None or not missing:
                made = curate_here(work, missing, self.threads)
            else:
                made = curate_on_cluster(work, missing, scheduler, self.threads, shared_dir)
            outcomes = {shard.name: folders[0].counts(shard) for shard in shards} | {
                shard.name: outcome for shard, outcome in zip(missing, made, strict=True)
            }
            faults = {name: outcome for name, outcome in outcomes.items() if isinstance(outcome, str)}
            summary = Summary.of(
                judge.conditions,
                (outcome for outcome in outcomes.values() if isinstance(outcome, Counts)),
                shards=len(shards),
                written=len(missing) - len(faults),
                failed={name: spell(fault) for name, fault in faults.items()},
                input_bytes=sum(shard.entry.size for shard in missing),
                seconds=time.monotonic() - started,
            )
            if report is not None and (good := [shard for shard in shards if shard.name not in faults]):
                from corpuscle.curate.sample import draw_sample

                with collecting_warnings():
                    sample = draw_sample(judge, good, SAMPLE_RECORDS, self.threads, is_quick=False)
                summary = _with_sample(summary, sample, report, is_whole=True)
        if summary.records and not summary.kept:
            warn("no record passes the conditions")
        return _unless_failed(summary, faults)

    def _claim(self, places: Sequence[Location], shards: Sequence[Shard], overwrite: bool) -> list[Folder]:
        """Settles the thresholds, and takes the folders. Nothing is removed before all is checked."""
        judge = self._open_judge
        job = {
            "version": _core.VERSION,
            "scores": [[score.name, score.model._checksum(), score.label] for score in judge.scores],
            "conditions": [condition.text for condition in judge.conditions],
            "population": digest(json.dumps([shard.name for shard in shards]))
            if judge.open_percentiles()
            else None,
        }
        holds = ["kept"] if len(places) == 1 else ["kept, beside rejected", "rejected"]
        folders = [Folder(place, job | {"holds": held}) for place, held in zip(places, holds, strict=True)]
        for folder in folders:
            folder.protect_inputs(shards)
            if not overwrite:
                folder.check(shards)
        earlier = [folder.thresholds for folder in folders if folder.thresholds and not overwrite]
        self.thresholds_ = earlier[0] if earlier else self._find_thresholds(shards)
        with running(self.threads) as core_job:
            for folder in folders:
                if overwrite:
                    folder.empty(shards)
                folder.claim(self.thresholds_, core_job)
        return folders

    def sample(self, inputs: Inputs, size: int = SAMPLE_RECORDS, *, report: AnyPath | None = None) -> Summary:
        """What `run` would make of `size` random records. It takes seconds, and writes only the `report`.

        Of a large corpus it reads the starts of 64 shards.
        """
        from corpuscle.curate.sample import quick_sample

        started = time.monotonic()
        size = whole_number("sample", size)
        probe_outputs(None, None, report)
        with keeping_ledger():
            shards = self._shards(inputs, report=report)
            sample = quick_sample(self._open_judge, shards, size, self.threads)
            summary = Summary.of(
                sample.judge.conditions,
                [sample.counts()],
                shards=len(shards),
                written=0,
                failed={name: spell(fault) for name, fault in sample.faults.items()},
                input_bytes=sample.input_bytes,
                seconds=time.monotonic() - started,
            )
            return _unless_failed(_with_sample(summary, sample, report, is_whole=False), sample.faults)

    def annotate(self, batch: Mapping[str, Any]) -> dict[str, list[Any]]:
        """The new fields of a batch of records, which is a dict of columns, as `datasets.map` has it.

        If there are conditions, `rejected_by` is among them, and is `None` for a record that passes.
        """
        return self._annotate(batch, is_thorough=True, with_reason=bool(self._conditions))

    def _annotate(
        self, batch: Mapping[str, Any], is_thorough: bool, with_reason: bool
    ) -> dict[str, list[Any]]:
        judge = self._fitted_judge(None)
        if taken := next(
            (name for name in [*judge.new_fields, *[REJECTED_BY] * with_reason] if name in batch), None
        ):
            raise name_clash("the batch", taken)
        return judge.new_values(self._verdicts(judge, batch, is_thorough), with_reason)

    def _annotate_records(
        self, records: Sequence[Mapping[str, Any]], scores_rejected: bool
    ) -> tuple[dict[str, list[Any]], list[str | None]]:
        """The new fields of records that may lack any field, and the first condition that each fails."""
        asked = (name.partition(".")[0] for name in self._open_judge.own_fields)
        names = {*asked, *(name for record in records for name in record)} - {REJECTED_BY}
        batch = {name: [record.get(name) for record in records] for name in names}
        values = self._annotate(batch, scores_rejected, with_reason=True)
        return values, values.pop(REJECTED_BY)

    def passes(self, batch: Mapping[str, Any]) -> list[bool]:
        """Whether each record of a batch passes, for `datasets.filter`. It runs only the models it needs."""
        verdicts = self._verdicts(self._fitted_judge(()), batch, is_thorough=False)
        return [fate == KEPT for fate in verdicts.fates().tolist()]

    def _fitted_judge(self, wanted: tuple[()] | None) -> Judge:
        judge = self._open_judge
        if judge.open_percentiles() and not self.thresholds_:
            raise not_fitted(
                f"{judge.open_percentiles()[0].text!r} needs the values of a corpus; call fit with its files"
            )
        return Judge(judge.scores, judge.conditions, wanted).at(self.thresholds_)

    def _verdicts(self, judge: Judge, batch: Mapping[str, Any], is_thorough: bool) -> _core.Verdicts:
        columns = [
            texts_in(batch, self.field or "text"),
            *(values_in(batch, name) for name in judge.own_fields),
        ]
        with judge.running(self.threads) as job:
            verdicts = judge.core.judge(job, columns, is_thorough, True)
        _, fault = verdicts.faults()
        if fault:
            raise RowError(*fault)
        return verdicts


def probe_outputs(output: AnyPath | None, rejected: AnyPath | None, report: AnyPath | None) -> None:
    """Fails if one of these cannot be written on this machine. The report may go into a folder to come."""
    folders = [Location.of(folder) for folder in (output, rejected) if folder is not None]
    for folder in folders:
        if not folder.system:
            probe_folder(folder.path)
    if report is not None:
        check_format(report, None)
        if not any(folder.contains(Location(os.fspath(report))) for folder in folders):
            probe_output(report)


def _located(source: ScoreSource) -> ScoreSource:
    """With a path that means the same in another process."""
    model, *label = source if isinstance(source, tuple) else (source,)
    if isinstance(model, str | os.PathLike):
        model = os.path.abspath(model)  # noqa: PTH100
    return (model, *label) if label else model  # type: ignore[return-value]


def _with_sample(summary: Summary, sample: Sample, report: AnyPath | None, is_whole: bool) -> Summary:
    if report is not None:
        from corpuscle.curate.report import write_report

        write_report(report, summary, sample, is_whole)
    return summary._replace(percentiles=sample.percentiles())


def _unless_failed(summary: Summary, faults: Mapping[str, str]) -> Summary:
    if faults:
        raise ShardError(summary, faults)
    return summary
