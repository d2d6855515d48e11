"""What surrounds every task on a worker, and how models get there."""

import functools
import io
import os
import pickle
import socket
from collections.abc import Callable
from pathlib import Path
from typing import Any, Generic, TypeVar

from corpuscle import _core
from corpuscle.errors import ClusterError, InputError, MissingFileError, Option, collecting_warnings
from corpuscle.io import TextFile
from corpuscle.io.span import Span
from corpuscle.jobs import at_most_threads
from corpuscle.model import Model

Result = TypeVar("Result")


def perform(version: str, threads: int | None, function: Callable[..., Result], *arguments: Any) -> Result:
    """Runs one task, on no more threads than its worker was given."""
    from distributed import get_worker

    if version != _core.VERSION:
        raise ClusterError(
            f"{socket.gethostname()} has Corpuscle {_core.VERSION}, not {version}; "
            "install one release everywhere"
        )
    try:
        with at_most_threads(threads or get_worker().state.nthreads), collecting_warnings():
            return function(*arguments)
    except MissingFileError as error:
        raise ClusterError(
            f"on {socket.gethostname()}: {error.template}\nevery worker must see the input, the model, "
            f"an output folder and {Option('shared_dir')} under the same paths"
        ) from None


def noting(function: Callable[..., Result], *arguments: Any) -> tuple[Result, list[str]]:
    """The result, and the warnings. Those of other tasks are dropped, as they read the same shards again."""
    with collecting_warnings() as warnings:
        return function(*arguments), warnings


def unchanged(file: TextFile) -> TextFile:
    """`file`, if this machine sees it as it was when it was cut."""
    span = file.file
    if isinstance(span, Span) and os.path.isfile(span) and Path(span).stat().st_size != span.size:
        raise InputError(
            f"{span.name} has changed since the job began, or {socket.gethostname()} sees another"
        )
    return file


class Shipped(Generic[Result]):
    """A function that only workers unpack, each once. The models in it travel as the paths of their files."""

    def __init__(self, pickled: bytes) -> None:
        self.pickled = pickled

    def __call__(self, *arguments: Any) -> Result:
        function: Callable[..., Result] = unpacked(self.pickled)
        return function(*arguments)


unpacked = functools.lru_cache(maxsize=2)(pickle.loads)


def forget() -> None:
    """Lets go of the models."""
    unpacked.cache_clear()


def ship(
    function: Callable[..., Result], new_file: Callable[[], Path]
) -> tuple[Shipped[Result], list[Model[Any]]]:
    """Also gives the models in `function`. One that has no file is saved to a `new_file`."""
    import cloudpickle

    models: list[Model[Any]] = []

    class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
        def reducer_override(self, value: object) -> Any:
            if isinstance(value, Model) and value._trained is not None:
                models.append(value._with_file(new_file))
                return models[-1]._reduce_to_file()
            return super().reducer_override(value)

    Pickler(stream := io.BytesIO()).dump(function)
    return Shipped(stream.getvalue()), models
