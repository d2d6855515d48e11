"""Choosing lines by perplexity, or by a ratio of perplexities (Moore and Lewis 2010), in constant memory.

A line's *measure* is that perplexity or ratio. A blank line's is NaN, which fails every comparison.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sized
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from itertools import compress
from numbers import Real
from typing import TYPE_CHECKING, Any, NamedTuple

from corpuscle import _core
from corpuscle.answers import Answer
from corpuscle.errors import InputError, Option, OptionError
from corpuscle.io import Batch, Block, Data, files_of
from corpuscle.io.preprocessing import batches_for
from corpuscle.io.records import Records
from corpuscle.io.spool import Spool
from corpuscle.jobs import AnyPath
from corpuscle.model import Model
from corpuscle.options import option, with_options

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray


@with_options
class FilterLimits:
    """Which measures pass."""

    max_perplexity: float | None = option(
        None, "Keep lines at or below this.", unset="no limit", group=None, metavar="P"
    )
    min_perplexity: float | None = option(
        None, "Keep lines at or above this.", unset="no limit", group=None, metavar="P"
    )
    keep: float | None = option(
        None,
        "Keep this share, the lowest in perplexity.",
        unset="by the limits",
        group=None,
        metavar="FRACTION",
    )

    def __post_init__(self) -> None:
        low, high = self.min_perplexity, self.max_perplexity
        if not all(value is None or isinstance(value, Real) for value in (low, high, self.keep)):
            raise OptionError("the limits and the fraction to keep must be numbers")
        if self.keep is not None and high is not None:
            raise OptionError("give a maximum perplexity or a fraction to keep, not both")
        if self.keep is not None and not 0 <= self.keep <= 1:
            raise OptionError(f"the fraction to keep must be from 0 to 1, not {self.keep}")
        if any(limit is not None and not limit >= 0 for limit in (low, high)):
            raise OptionError("a limit on the perplexity must be a number from 0 up")
        if low is not None and high is not None and low > high:
            raise OptionError(f"the minimum perplexity {low} is above the maximum {high}")

    def are_unset(self) -> bool:
        """Whether no limit and no fraction is given."""
        return all(value is None for value in vars(self).values())

    def lowest(self) -> float:
        """The lowest measure that passes."""
        return self.min_perplexity or 0

    def highest(self) -> float:
        """The highest measure that passes. With nothing set, the measure is a ratio, and its limit is 1."""
        if self.max_perplexity is not None:
            return self.max_perplexity
        return 1 if self.are_unset() else math.inf

    def lines_to_keep(self, nonblank_lines: int) -> int:
        """The fraction `keep` of so many lines, rounded."""
        return math.floor((self.keep or 0) * nonblank_lines + 0.5)


def measure(
    model: Model[Any], general: Model[Any] | None, batch: Batch, job: _core.Job
) -> NDArray[np.float64]:
    """The measure of each line under a language model, perhaps against a `general` one."""
    scorer: _core.Scorer = model._model
    scorer.check_during(job)
    if general is None:
        return scorer.filter_measures(job, batch, None)
    general._model.check_during(job)
    return scorer.filter_measures(job, batch, general._model)


class FilteredBatch(NamedTuple):
    """Some lines, and which of them pass."""

    batch: Batch
    passed: NDArray[np.bool_]

    def records(self, passed: bool = True) -> Records:
        """The lines or whole records that passed, or the others."""
        batch = self.batch if isinstance(self.batch, Block) else Block(_core.join_lines(self.batch))
        return (batch.records or Records("lines", batch.data)).select(self.passed if passed else ~self.passed)

    def strings(self) -> Iterable[str]:
        """The lines that passed. A record of any form is a line of JSON."""
        if isinstance(self.batch, Block):
            return self.records().as_lines().decode().split("\n")[:-1]
        return compress(self.batch, self.passed)


class Candidates(NamedTuple):
    """The lines that compete for the fraction to keep."""

    #: NaN for a line that is blank or below the minimum.
    measures: NDArray[np.float64]
    #: The fraction is one of these, which include the lines below the minimum.
    nonblank_lines: int


class Cutoff(NamedTuple):
    """Lines below `limit` pass, and so do the first `ties` lines at it."""

    limit: float
    ties: int

    def apply(self, measures: NDArray[np.float64]) -> tuple[NDArray[np.bool_], Cutoff]:
        """Which of these lines pass, and the cutoff for the lines after them."""
        tied = measures == self.limit
        passed = (measures < self.limit) | (tied & (tied.cumsum() <= self.ties))
        return passed, Cutoff(self.limit, self.ties - int(tied.sum()))


@dataclass(frozen=True)
class Filter:
    """The rule of `LanguageModel.filter`."""

    model: Model[Any]
    #: The model of general text, if the measure is a ratio.
    general: Model[Any] | None
    limits: FilterLimits

    def __post_init__(self) -> None:
        if self.limits.are_unset() and self.general is None:
            raise OptionError(
                f"say which lines to keep, with {Option('max_perplexity')}, {Option('keep')} "
                f"or {Option('against')}"
            )

    def passing_strings(self, data: Data) -> Iterator[str]:
        """The lines that pass, one at a time."""
        with self.model._running() as job:
            for filtered in self._apply(data, job):
                yield from filtered.strings()

    def answers(
        self, data: Data, with_rejected: bool, temp_dir: AnyPath | None = None, cutoff: Cutoff | None = None
    ) -> Iterator[Answer]:
        """The lines that pass, and perhaps the others as a second output.

        If `data` is one shard of a text of which a fraction is kept, `cutoff` is the shard's.
        """
        with self.model._running() as job:
            for filtered in self._apply(data, job, temp_dir, cutoff):
                outputs = [filtered.records()]
                if with_rejected:
                    outputs.append(filtered.records(passed=False))
                yield Answer(outputs, {"kept": int(filtered.passed.sum()), "lines": len(filtered.passed)})

    def candidates(self, batch: Batch, job: _core.Job) -> Candidates:
        """Measures the lines, and rules out those below the minimum."""
        measures = measure(self.model, self.general, batch, job)
        nonblank_lines = int((measures >= 0).sum())
        measures[measures < self.limits.lowest()] = math.nan
        return Candidates(measures, nonblank_lines)

    def batches(self, data: Data, job: _core.Job, whole: bool = True) -> Iterator[Batch]:
        """The texts as the model reads them; with `whole`, their records too."""
        return batches_for(self.model._model.normalization(), data, job, whole)

    def _apply(
        self, data: Data, job: _core.Job, temp_dir: AnyPath | None = None, cutoff: Cutoff | None = None
    ) -> Iterator[FilteredBatch]:
        if cutoff is not None:
            for batch in self.batches(data, job):
                passed, cutoff = cutoff.apply(self.candidates(batch, job).measures)
                yield FilteredBatch(batch, passed)
        elif self.limits.keep is not None:
            yield from self._keep_fraction(data, job, temp_dir)
        else:
            lowest, highest = self.limits.lowest(), self.limits.highest()
            for batch in self.batches(data, job):
                measures = measure(self.model, self.general, batch, job)
                yield FilteredBatch(batch, (measures >= lowest) & (measures <= highest))

    def _keep_fraction(self, data: Data, job: _core.Job, temp_dir: AnyPath | None) -> Iterator[FilteredBatch]:
        """One pass measures the lines, and a second selects them. A pipe is copied to disk for that."""
        files, strings = files_of(data)
        can_reread = all(file.size() is not None for file in files) if files else isinstance(strings, Sized)
        with ExitStack() as stack:
            all_measures: Spool[NDArray[np.float64]] = stack.enter_context(Spool(temp_dir))
            copies: Spool[Batch] = stack.enter_context(Spool(temp_dir))
            nonblank_lines = 0
            for batch in self.batches(files or strings, job, whole=not can_reread):
                candidates = self.candidates(batch, job)
                nonblank_lines += candidates.nonblank_lines
                all_measures.add(candidates.measures)
                if not can_reread:
                    copies.add(batch)
            cutoff = find_cutoff(partial(histogram, all_measures), self.limits.lines_to_keep(nonblank_lines))
            second_pass = self.batches(files or strings, job) if can_reread else iter(copies)
            for measures in all_measures:
                reread = next(second_pass, None)
                if reread is None or _count_lines(reread) != len(measures):
                    raise InputError("the input changed between the two passes")
                passed, cutoff = cutoff.apply(measures)
                yield FilteredBatch(reread, passed)
            if next(second_pass, None) is not None:
                raise InputError("the input changed between the two passes")


def _count_lines(batch: Batch) -> int:
    return _core.count_lines(batch.data) if isinstance(batch, Block) else len(batch)


def histogram(all_measures: Iterable[NDArray[np.float64]], prefix: int, shift: int) -> NDArray[np.int64]:
    """Counts each value of the sixteen bits from `shift` up, in measures whose higher bits are `prefix`."""
    import numpy as np

    counts = np.zeros(1 << 16, np.int64)
    for measures in all_measures:
        bits = measures[measures >= 0].view(np.int64) >> shift
        counts += np.bincount(bits[bits >> 16 == prefix] & 0xFFFF, minlength=1 << 16)
    return counts


def find_cutoff(histogram_of: Callable[[int, int], NDArray[np.int64]], lines_to_keep: int) -> Cutoff:
    """The cutoff that passes so many of the lowest measures. `histogram_of` is the `histogram` of them all.

    This is radix selection: positive floats sort as their bits do, so four passes find sixteen bits each.
    """
    import numpy as np

    prefix = 0
    remaining = lines_to_keep
    for shift in (48, 32, 16, 0):
        counts = histogram_of(prefix, shift)
        digit = int(counts.cumsum().searchsorted(remaining))
        if digit == len(counts):
            return Cutoff(math.inf, remaining)
        prefix = prefix << 16 | digit
        remaining -= int(counts[:digit].sum())
    return Cutoff(float(np.int64(prefix).view(np.float64)), remaining)
