"""Choosing lines by perplexity, in constant memory."""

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
from corpuscle.errors import InputError, OptionError
from corpuscle.io import Batch, Block, Data, batches, files_of
from corpuscle.io.records import Records
from corpuscle.io.spool import Spool
from corpuscle.io.tables import read_texts
from corpuscle.jobs import AnyPath

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

    from corpuscle.lm.base import LanguageModel

_with_records = partial(read_texts, whole=True)


def measure(
    model: LanguageModel[Any], general: LanguageModel[Any] | None, batch: Batch, job: _core.Job
) -> NDArray[np.float64]:
    """`LanguageModel.filter_measures`. A blank line's NaN fails every comparison."""
    for used in filter(None, (model, general)):
        job.watch(used._model)
    scorer: _core.Scorer = model._model
    return scorer.filter_measures(job, batch, None if general is None else general._model)


class Verdict(NamedTuple):
    """Some lines, and which of them pass."""

    batch: Batch
    passed: NDArray[np.bool_]

    def records(self, passed: bool = True) -> Records:
        """The lines or whole records that passed, or the others."""
        batch = self.batch if isinstance(self.batch, Block) else Block(_core.join_lines(self.batch))
        return (batch.records or Records("lines", batch.data)).select(self.passed if passed else ~self.passed)

    def strings(self) -> Iterable[str]:
        """Those that passed. A record of any form is a line of JSON."""
        if isinstance(self.batch, Block):
            return self.records().as_lines().decode().split("\n")[:-1]
        return compress(self.batch, self.passed)


class Cutoff(NamedTuple):
    """Lines below the limit pass, and the first so many at it."""

    limit: float
    ties: int

    def apply(self, measures: NDArray[np.float64]) -> tuple[NDArray[np.bool_], Cutoff]:
        """Which pass, and what holds for the lines after them."""
        tied = measures == self.limit
        passed = (measures < self.limit) | (tied & (tied.cumsum() <= self.ties))
        return passed, Cutoff(self.limit, self.ties - int(tied.sum()))


@dataclass(frozen=True)
class Filter:
    """The rule of `LanguageModel.filter`."""

    model: LanguageModel[_core.LanguageModel]
    against: LanguageModel[_core.LanguageModel] | None
    high: float | None
    low: float | None
    keep: float | None

    def __post_init__(self) -> None:
        if not all(value is None or isinstance(value, Real) for value in (self.high, self.low, self.keep)):
            raise OptionError("the limits and the fraction to keep must be numbers")
        if self.keep is not None and self.high is not None:
            raise OptionError("give a maximum perplexity or a fraction to keep, not both")
        if self.keep is None and self.high is None and self.low is None and self.against is None:
            raise OptionError("say which lines to keep, with --max-perplexity, --keep or --against")
        if self.keep is not None and not 0 <= self.keep <= 1:
            raise OptionError(f"the fraction to keep must be from 0 to 1, not {self.keep}")
        if any(limit is not None and not limit >= 0 for limit in (self.low, self.high)):
            raise OptionError("a limit on the perplexity must be a number from 0 up")
        if self.low is not None and self.high is not None and self.low > self.high:
            raise OptionError(f"the minimum perplexity {self.low} is above the maximum {self.high}")

    def answers(
        self, data: Data, both: bool, temp_dir: AnyPath | None = None, cutoff: Cutoff | None = None
    ) -> Iterator[Answer]:
        """The lines that pass, and with `both` the others too."""
        with self.model._running() as job:
            for verdict in self.judge(data, job, temp_dir, cutoff):
                counts = {"kept": int(verdict.passed.sum()), "lines": len(verdict.passed)}
                yield Answer([verdict.records(passed) for passed in (True, False)[: 1 + both]], counts)

    def judge(
        self, data: Data, job: _core.Job, temp_dir: AnyPath | None = None, cutoff: Cutoff | None = None
    ) -> Iterator[Verdict]:
        """A verdict on all of `data`, in order. For a shard, `cutoff` is its share of what is kept."""
        if cutoff is not None:
            for batch in batches(data, job, _with_records):
                passed, cutoff = cutoff.apply(self.ranked(batch, job)[0])
                yield Verdict(batch, passed)
            return
        if self.keep is not None:
            yield from self._judge_by_rank(data, job, temp_dir)
            return
        high = self.high if self.high is not None else 1 if self.low is None else math.inf
        for batch in batches(data, job, _with_records):
            measures = measure(self.model, self.against, batch, job)
            yield Verdict(batch, (measures <= high) & (measures >= (self.low or 0)))

    def ranked(self, batch: Batch, job: _core.Job) -> tuple[NDArray[np.float64], int]:
        """The measures with NaN for those below the minimum too, and how many lines are not blank."""
        measures = measure(self.model, self.against, batch, job)
        lines = int((measures >= 0).sum())
        measures[measures < (self.low or 0)] = math.nan
        return measures, lines

    def wanted(self, lines: int) -> int:
        """How many of so many are kept."""
        return math.floor((self.keep or 0) * lines + 0.5)

    def _judge_by_rank(self, data: Data, job: _core.Job, temp_dir: AnyPath | None) -> Iterator[Verdict]:
        files, strings = files_of(data)
        repeatable = all(file.size() is not None for file in files) if files else isinstance(strings, Sized)
        with ExitStack() as stack:
            scores: Spool[NDArray[np.float64]] = stack.enter_context(Spool(temp_dir))
            copies: Spool[Batch] = stack.enter_context(Spool(temp_dir))
            lines = 0
            for batch in batches(files or strings, job, read_texts if repeatable else _with_records):
                measures, more = self.ranked(batch, job)
                lines += more
                scores.add(measures)
                if not repeatable:
                    copies.add(batch)
            cutoff = find_cutoff(partial(histogram, scores), self.wanted(lines))
            again = batches(files or strings, job, _with_records) if repeatable else iter(copies)
            for measures in scores:
                second = next(again, None)
                if second is None or _length(second) != len(measures):
                    raise InputError("the input changed between the two passes")
                passed, cutoff = cutoff.apply(measures)
                yield Verdict(second, passed)
            if next(again, None) is not None:
                raise InputError("the input changed between the two passes")


def _length(batch: Batch) -> int:
    return _core.count_lines(batch.data) if isinstance(batch, Block) else len(batch)


def histogram(scores: Iterable[NDArray[np.float64]], prefix: int, shift: int) -> NDArray[np.int64]:
    """Counts the sixteen bits from `shift` up, in the scores whose higher bits are `prefix`."""
    import numpy as np

    counts = np.zeros(1 << 16, np.int64)
    for measures in scores:
        bits = measures[measures >= 0].view(np.int64) >> shift
        counts += np.bincount(bits[bits >> 16 == prefix] & 0xFFFF, minlength=1 << 16)
    return counts


def find_cutoff(count: Callable[[int, int], NDArray[np.int64]], wanted: int) -> Cutoff:
    """What lets the `wanted` lowest scores pass. `count` is the `histogram` of them all.

    Positive floats sort as their bits do, so four passes find sixteen bits each.
    """
    import numpy as np

    prefix = 0
    for shift in (48, 32, 16, 0):
        counts = count(prefix, shift)
        digit = int(counts.cumsum().searchsorted(wanted))
        if digit == len(counts):
            return Cutoff(math.inf, wanted)
        prefix, wanted = prefix << 16 | digit, wanted - int(counts[:digit].sum())
    return Cutoff(float(np.int64(prefix).view(np.float64)), wanted)
