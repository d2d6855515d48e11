"""The public face of a cluster."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import TYPE_CHECKING, Any, TypeVar

import corpuscle
from corpuscle.answers import Answer, Answers
from corpuscle.distributed import ngram
from corpuscle.distributed.filtering import filtering
from corpuscle.distributed.folder import Folder
from corpuscle.distributed.runs import Run, Started
from corpuscle.distributed.shards import Cutter
from corpuscle.distributed.workers import Workers
from corpuscle.errors import InputError, OptionError
from corpuscle.io import Table, TextFile, files_of
from corpuscle.io.data import File
from corpuscle.io.dated import as_table
from corpuscle.io.records import as_lines
from corpuscle.jobs import AnyPath
from corpuscle.lm import LanguageModel, NgramModel
from corpuscle.model import derives
from corpuscle.options import byte_size, optional_whole

if TYPE_CHECKING:
    from typing_extensions import Self, Unpack

    from corpuscle.trends import Pair, Trends
    from corpuscle.trends.options import Scoring

Files = File | Sequence[File]
Trainable = TypeVar("Trainable", NgramModel, "Trends")


class Cluster:
    """Runs and trains models on Dask workers, with the results of one machine. Use it in a `with` block.

    The workers must see the input files, the model's file and an output folder under the same paths.

    Args:
        scheduler: `local`, which starts workers on this machine; an address such as `tcp://host:8786`;
            or a `distributed.Client`, which is left open.
        threads: For `local`, the number of workers; by default one for each core. Otherwise the threads of
            each task; by default as many as its worker has.
        shard_size: The bytes of input in one task, or a size such as `"16M"`. By default a quarter of
            each worker's share, from 256K to 64M.
        shared_dir: A folder that all workers see, for copies of pipes, of large compressed files and of
            models without a file. By default the system's temporary folder.
    """

    def __init__(
        self,
        scheduler: Any = "local",
        *,
        threads: int | None = None,
        shard_size: int | str | None = None,
        shared_dir: AnyPath | None = None,
    ) -> None:
        self._size = None if shard_size is None else byte_size("shard_size", shard_size)
        self._workers = Workers(scheduler, optional_whole("threads", threads), shared_dir)
        #: The bytes that the last n-gram model's training shuffled: its counts, and then its probabilities.
        self.shuffled_ = [0, 0]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: object) -> None:
        self._workers.close(*failure)

    def close(self) -> None:
        """Disconnects, ends any local workers, and removes the copies."""
        self.__exit__(None, None, None)

    def run(self, work: Callable[..., Answers], files: Files, partner: File | None = None) -> Iterator[bytes]:
        """The output of `work` on each shard of the files, in order.

        Args:
            work: Takes a list of files, and yields blocks of text or lists of lines, as `lm.run` does. The
                models that it uses decide where a file may be cut.
            partner: A parallel file, whose lines of each shard `work` takes as its second argument.
        """
        return (as_lines(answer.outputs[0]) for answer in self._answers(_run(work, files, partner), 1))

    @derives
    def run_into(
        self,
        folder: AnyPath,
        work: Callable[..., Answers],
        files: Files,
        partner: File | None = None,
        *,
        key: str = "",
    ) -> int:
        """As `run`, but the workers write a file for each shard that `folder` lacks. Returns how many.

        A folder of other models or input files is refused. Since what else `work` does cannot be seen,
        change `key` when you change that.
        """
        return self._fill(replace(_run(work, files, partner), key=[_label(work), key]), [folder])[1]

    def filter(self, model: LanguageModel[Any], files: Files, **limits: Any) -> Iterator[bytes]:
        """The lines or JSON records that pass, in blocks. The keywords are those of `model.filter`."""
        run = filtering(model._filter(**limits), _files(files), False, None)
        return (as_lines(answer.outputs[0]) for answer in self._answers(run, 1))

    @derives
    def filter_into(
        self,
        folder: AnyPath,
        model: LanguageModel[Any],
        files: Files,
        *,
        rejected: AnyPath | None = None,
        **limits: Any,
    ) -> int:
        """`filter` into a folder as `run_into` does, and the other lines into the folder `rejected`."""
        chosen, folders = model._filter(**limits), [folder] if rejected is None else [folder, rejected]
        key = [chosen.high, chosen.low, chosen.keep]
        return self._fill(filtering(chosen, _files(files), rejected is not None, key), folders)[1]

    @derives
    def fit(
        self,
        model: Trainable,
        files: Files | Table | Sequence[Table],
        *,
        day_first: bool | None = None,
        date_format: str | None = None,
    ) -> Trainable:
        """`model.fit` for an `NgramModel` or `Trends`; `day_first` and `date_format` are for the second."""
        cutter = Cutter(self._workers, self._size)
        if isinstance(model, NgramModel) and day_first is None and date_format is None:
            settled = ngram.settle(model)
            shards = list(chain.from_iterable(cutter.cut(_files(files))))
            self.shuffled_ = ngram.train(self._workers, model, *settled, shards)
            return model
        from corpuscle.distributed import trends

        if not isinstance(model, corpuscle.Trends):
            raise OptionError(
                "a cluster trains an NgramModel, or Trends, which alone takes day_first and date_format"
            )
        listed = files if isinstance(files, list | tuple) else [files]
        spelling = {"day_first": day_first, "date_format": date_format}
        tables = [
            as_table(file if isinstance(file, Table) else _files(file)[0], **spelling) for file in listed
        ]
        trends.train(self._workers, cutter, model, tables)
        return model

    def top(
        self, model: Trends, top: int | None = None, *, recurring: bool = False, **scoring: Unpack[Scoring]
    ) -> list[Pair]:
        """`model.top`, with the periods shared among the workers."""
        from corpuscle.distributed import trends

        return trends.top(self._workers, model, top, {"recurring": recurring, **scoring})

    def _answers(self, run: Run, outputs: int) -> Iterator[Answer]:
        return Started(self._workers, run, self._size).answers(outputs)

    def _fill(self, run: Run, paths: Sequence[AnyPath]) -> tuple[Counter[str], int, int]:
        folders = [Folder(path) for path in paths]
        return Started(self._workers, run, self._size or folders[0].record.get("shard_size")).fill(folders)


def _files(files: Any) -> list[TextFile]:
    if not (found := files_of(files)[0]):
        raise InputError("a cluster works on files; pass a Path or a TextFile, or a list of them")
    return found


def _run(work: Callable[..., Answers], files: Files, partner: File | None) -> Run:
    return Run(work, _files(files), None if partner is None else _files(partner)[0])


def _label(work: object) -> object:
    if isinstance(work, partial):
        plain = str | int | float | None
        return [
            _label(work.func),
            sorted(item for item in work.keywords.items() if isinstance(item[1], plain)),
        ]
    return getattr(work, "__qualname__", type(work).__name__)
