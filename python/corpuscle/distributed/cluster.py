"""The public face of a cluster."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any, TypeVar

from corpuscle.answers import Answer, Answers
from corpuscle.checks import byte_size, optional_whole
from corpuscle.distributed.folder import Folder
from corpuscle.distributed.runs import Filled, Run, ShardedRun
from corpuscle.distributed.shards import Cutter, Files, shardable_files
from corpuscle.distributed.workers import Workers
from corpuscle.errors import OptionError
from corpuscle.io import Table
from corpuscle.io.data import File
from corpuscle.io.records import as_lines
from corpuscle.jobs import AnyPath
from corpuscle.model import Model, derives
from corpuscle.registry import task_of

if TYPE_CHECKING:
    from typing_extensions import Self

AnyModel = TypeVar("AnyModel", bound=Model[Any])
_ABILITIES = {
    "fit": "trains an NgramModel, or Trends",
    "filter_run": "filters with a language model",
    "top": "ranks the pairs of Trends",
}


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
        return self._fill(replace(_run(work, files, partner), key=[_label(work), key]), [folder]).written

    def filter(self, model: Model[Any], files: Files, **limits: Any) -> Iterator[bytes]:
        """The lines or JSON records that pass, in blocks. The keywords are those of `model.filter`."""
        run = _task_function(model, "filter_run")(model, shardable_files(files), False, **limits)
        return (as_lines(answer.outputs[0]) for answer in self._answers(run, 1))

    @derives
    def filter_into(
        self,
        folder: AnyPath,
        model: Model[Any],
        files: Files,
        *,
        rejected: AnyPath | None = None,
        **limits: Any,
    ) -> int:
        """`filter` into a folder as `run_into` does, and the other lines into the folder `rejected`."""
        folders = [folder] if rejected is None else [folder, rejected]
        filter_run = _task_function(model, "filter_run")
        return self._fill(
            filter_run(model, shardable_files(files), rejected is not None, **limits), folders
        ).written

    @derives
    def fit(self, model: AnyModel, files: Files | Table | Sequence[Table], **options: Any) -> AnyModel:
        """`model.fit` for an `NgramModel`, or for `Trends`, which takes `day_first` and `date_format`."""
        cutter = Cutter(self._workers, self._size)
        self.shuffled_ = _task_function(model, "fit")(self._workers, cutter, model, files, **options) or [
            0,
            0,
        ]
        return model

    def top(self, model: Model[Any], top: int | None = None, **options: Any) -> list[Any]:
        """`Trends.top`, with the periods shared among the workers."""
        pairs: list[Any] = _task_function(model, "top")(self._workers, model, top, **options)
        return pairs

    def _answers(self, run: Run, outputs: int) -> Iterator[Answer]:
        return ShardedRun(self._workers, run, self._size).answers(outputs)

    def _fill(self, run: Run, paths: Sequence[AnyPath]) -> Filled:
        folders = [Folder(path) for path in paths]
        return ShardedRun(self._workers, run, self._size or folders[0].record.get("shard_size")).fill(folders)


def _task_function(model: object, name: str) -> Callable[..., Any]:
    """The function `name` in the module `distributed` of the task that `model` belongs to."""
    module = (
        f"corpuscle.{task_of(model.kind)}.distributed"
        if isinstance(model, Model) and hasattr(model, "kind")
        else None
    )
    function: Callable[..., Any] | None = None
    if module and find_spec(module):
        function = getattr(import_module(module), name, None)
    if function is None:
        raise OptionError(f"a cluster {_ABILITIES[name]}, not {type(model).__name__}")
    return function


def _run(work: Callable[..., Answers], files: Files, partner: File | None) -> Run:
    return Run(work, shardable_files(files), None if partner is None else shardable_files(partner)[0])


def _label(work: object) -> object:
    if isinstance(work, partial):
        plain = str | int | float | None
        return [
            _label(work.func),
            sorted(item for item in work.keywords.items() if isinstance(item[1], plain)),
        ]
    return getattr(work, "__qualname__", type(work).__name__)
