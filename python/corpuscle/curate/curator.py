"""The public class."""

from __future__ import annotations

import json
import os
import time
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

from corpuscle import _core
from corpuscle.checks import optional_whole, whole_number
from corpuscle.curate.conditions import Condition
from corpuscle.curate.folder import Folder
from corpuscle.curate.in_memory import check_batch, texts_in, values_in
from corpuscle.curate.location import Location, digest
from corpuscle.curate.plan import KEPT, Plan, name_clash
from corpuscle.curate.run import Work, curate_here, curate_on_cluster
from corpuscle.curate.scores import REJECTED_BY, Score, ScoreSource
from corpuscle.curate.shards import Inputs, Shard, find_shards
from corpuscle.curate.slips import check_fields, refuse_unseen
from corpuscle.curate.summary import Counts, ShardError, Summary
from corpuscle.errors import (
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
from corpuscle.jobs import AnyPath, running

if TYPE_CHECKING:
    from typing_extensions import Self

    from corpuscle.curate.sample import Sample
    from corpuscle.curate.sampler import Sampler

#: The records of a sample, unless the user says otherwise.
SAMPLE_RECORDS = 10_000


class Curator:
    """Adds the scores of models to each record of a corpus, and keeps the records that pass some conditions.

    Args:
        score: For the name of each new field, a language model, a classifier or a regressor, or its file.
            A pair of a classifier and a label asks for that label's probability.
        keep: Conditions such as `"language == sv"` or `"perplexity < p30"`, all of which must hold. They are
            tried in order, and a model is spared the records that have failed before it is needed.
        field: The field that holds the text. By default `text`, or another usual name such as `content`.
        seed: Decides which records a sample has.
        threads: The cores to use; by default, all. It never changes a result.
    """

    def __init__(
        self,
        score: Mapping[str, ScoreSource] | None = None,
        keep: str | Iterable[str] = (),
        *,
        field: str | None = None,
        seed: int = 0,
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
        self.seed = whole_number("seed", seed, 0)
        self.threads = optional_whole("threads", threads)
        #: For each condition by a percentile, the value that `fit` has found.
        self.thresholds_: dict[str, float] = {}
        self._checksums: list[str] | None = None
        _ = self._open_plan

    @cached_property
    def _open_plan(self) -> Plan:
        """The plan whose percentiles are still to be found."""
        scores = [Score.of(name, source, self.threads) for name, source in self._sources.items()]
        if self._checksums and self._checksums != [score.model._checksum() for score in scores]:
            raise OptionError("the file of a model has changed since this Curator was pickled")
        return Plan(scores, self._conditions)

    def __getstate__(self) -> dict[str, Any]:
        """A model that was given as a file travels as its path and its checksum."""
        checksums = self._checksums or [score.model._checksum() for score in self._open_plan.scores]
        return {name: value for name, value in vars(self).items() if name != "_open_plan"} | {
            "_checksums": checksums
        }

    def _shards(
        self, inputs: Inputs, outputs: Sequence[Location] = (), report: AnyPath | None = None
    ) -> list[Shard]:
        """Finds the input, and adds it and the models to the ledger. What cannot work fails here."""
        for score in self._open_plan.scores:
            ledger().readers &= score.model._readers
            ledger().sources |= score.model._sources
        shards = find_shards(inputs, self.field, outputs)
        if report is not None:
            check_result_target(report)
        check_fields(self._open_plan, shards, self.threads)
        return shards

    def _sampler(self, shards: Sequence[Shard]) -> Sampler:
        from corpuscle.curate.sampler import Sampler

        return Sampler(shards, self.threads, self.seed)

    def fit(self, inputs: Inputs) -> Self:
        """Fixes the percentiles in the conditions at their values in this corpus.

        `annotate` and `passes` need that. Without it, `run` and `sample` go by their own inputs.
        """
        with keeping_ledger():
            self.thresholds_ = self._sampler(self._shards(inputs)).thresholds(self._open_plan)
        return self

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
            plan, folders = self._claim(places, shards, overwrite)
            missing = [shard for shard in shards if not all(folder.counts(shard) for folder in folders)]
            work = Work(plan, places, ledger().readers)
            if scheduler is None or not missing:
                made = curate_here(work, missing, self.threads)
            else:
                made = curate_on_cluster(work, missing, scheduler, self.threads, shared_dir)
            outcomes = {shard.name: folders[0].counts(shard) for shard in shards} | {
                shard.name: outcome for shard, outcome in zip(missing, made, strict=True)
            }
            faults = {name: outcome for name, outcome in outcomes.items() if isinstance(outcome, str)}
            summary = Summary._of(
                plan.conditions,
                (outcome for outcome in outcomes.values() if isinstance(outcome, Counts)),
                shards=len(shards),
                written=len(missing) - len(faults),
                failed={name: spell(fault) for name, fault in faults.items()},
                input_bytes=sum(shard.entry.size for shard in missing),
                seconds=time.monotonic() - started,
            )
            if report is not None and (good := [shard for shard in shards if shard.name not in faults]):
                with collecting_warnings():
                    sample = self._sampler(good).draw(plan, SAMPLE_RECORDS)
                summary = _with_sample(summary, sample, report, is_whole=True)
        if summary.records and not summary.kept:
            warn("no record passes the conditions")
        return _unless_failed(summary, faults)

    def _claim(
        self, places: Sequence[Location], shards: Sequence[Shard], overwrite: bool
    ) -> tuple[Plan, list[Folder]]:
        """Settles the thresholds, and takes the folders. Nothing is removed unless the plan works."""
        plan = self._open_plan.at(self.thresholds_)
        population = digest(json.dumps([self.seed, *(shard.name for shard in shards)]))
        job = {
            "version": _core.VERSION,
            "scores": [[score.name, score.model._checksum(), score.label] for score in plan.scores],
            "conditions": [[condition.text, condition.threshold] for condition in plan.conditions],
            "population": population if plan.open_percentiles() else None,
        }
        folders = Folder.all_of(places, job)
        for folder in folders:
            folder.protect_inputs(shards)
            if not overwrite:
                folder.check(shards)
        thresholds = {}
        if plan.open_percentiles():
            earlier = [folder.thresholds for folder in folders if folder.thresholds and not overwrite]
            thresholds = earlier[0] if earlier else self._sampler(shards).thresholds(plan)
        plan = plan.at(thresholds)
        if overwrite and any(folder.has_outputs for folder in folders):
            self._sampler(shards).try_out(plan)
        with running(self.threads) as core_job:
            for folder in folders:
                if overwrite:
                    folder.empty(shards)
                folder.claim(thresholds, core_job)
        return plan, folders

    def sample(self, inputs: Inputs, size: int = SAMPLE_RECORDS, *, report: AnyPath | None = None) -> Summary:
        """What `run` would make of `size` random records. It takes seconds, and writes only the `report`.

        Of a large corpus it reads the starts of 64 shards.
        """
        started = time.monotonic()
        size = whole_number("sample", size)
        probe_outputs(None, None, report)
        with keeping_ledger():
            shards = self._shards(inputs, report=report)
            sample = self._sampler(shards).quick(self._open_plan.at(self.thresholds_), size)
            summary = Summary._of(
                sample.plan.conditions,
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
        check_batch(batch)
        return self._annotate(batch, is_thorough=True, with_reason=bool(self._conditions))

    def _annotate(
        self, batch: Mapping[str, Any], is_thorough: bool, with_reason: bool
    ) -> dict[str, list[Any]]:
        plan = self._fitted_plan(None)
        if taken := next(
            (name for name in [*plan.new_fields, *[REJECTED_BY] * with_reason] if name in batch), None
        ):
            raise name_clash("the batch", taken)
        return plan.new_values(self._verdicts(plan, batch, is_thorough), with_reason)

    def _annotate_records(
        self, records: Sequence[Mapping[str, Any]], scores_rejected: bool, are_first: bool
    ) -> tuple[dict[str, list[Any]], list[str | None]]:
        """The new fields of records that may lack any field, and the first condition that each fails."""
        asked = (name.partition(".")[0] for name in self._open_plan.own_fields)
        names = dict.fromkeys(name for record in records for name in record if name != REJECTED_BY)
        batch = {name: [record.get(name) for record in records] for name in (*names, *asked)}
        if are_first:
            refuse_unseen(
                self._open_plan, lambda field: any(values_in(batch, field)), names, may_be_rare=True
            )
        values = self._annotate(batch, scores_rejected, with_reason=True)
        return values, values.pop(REJECTED_BY)

    def passes(self, batch: Mapping[str, Any]) -> list[bool]:
        """Whether each record of a batch passes, for `datasets.filter`. It runs only the models it needs."""
        check_batch(batch)
        verdicts = self._verdicts(self._fitted_plan(()), batch, is_thorough=False)
        return [fate == KEPT for fate in verdicts.fates().tolist()]

    def _fitted_plan(self, wanted: tuple[()] | None) -> Plan:
        plan = self._open_plan
        if plan.open_percentiles() and not self.thresholds_:
            raise not_fitted(
                f"{plan.open_percentiles()[0].text!r} needs the values of a corpus; call fit with its files"
            )
        return Plan(plan.scores, plan.conditions, wanted).at(self.thresholds_)

    def _verdicts(self, plan: Plan, batch: Mapping[str, Any], is_thorough: bool) -> _core.Verdicts:
        columns = [
            texts_in(batch, self.field),
            *(values_in(batch, name) for name in plan.own_fields),
        ]
        with plan.running(self.threads) as job:
            verdicts = plan.core.judge(job, columns, is_thorough, True)
        if faults := verdicts.faults():
            raise RowError(*faults[0])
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
