"""Threads, memory, progress and warnings for calls into the core."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from corpuscle import _core
from corpuscle.checks import byte_size, whole_number
from corpuscle.errors import Option, warn

Listener = Callable[[str, int, int], None]
AnyPath = str | os.PathLike[str]

#: The least budget that the whole process can keep to.
MIN_MEMORY = 64 << 20

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)
_most_threads: ContextVar[int | None] = ContextVar("most_threads", default=None)


@contextmanager
def on_progress(listener: Listener) -> Iterator[None]:
    """Inside this block, long calls report to `listener(stage, done, total)`.

    `total` is 0 where it is not known. An exception from the listener stops the call.
    """
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def report_progress(stage: str, done: int, total: int) -> None:
    """Tells the current listener, if there is one."""
    if listener := _listener.get():
        listener(stage, done, total)


def cores() -> int:
    """How many this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def at_most_threads(most: int) -> Iterator[None]:
    """Inside this block no job has more."""
    token = _most_threads.set(most)
    try:
        yield
    finally:
        _most_threads.reset(token)


def _thread_limit(threads: int | None) -> int | None:
    limits = [None if threads is None else whole_number("threads", threads), _most_threads.get()]
    return min(filter(None, limits), default=None)


def usable_threads(threads: int | None) -> int:
    """How many a job has that asks for `threads`. The core knows of a container's quota."""
    return _thread_limit(threads) or _core.available_cores()


@contextmanager
def running(
    threads: int | None = None, memory: int | str | None = None, temp_dir: AnyPath | None = None
) -> Iterator[_core.Job]:
    """A job for calls into the core. What they warn of is issued at the end."""
    job = _core.Job(
        _thread_limit(threads),
        None if memory is None else byte_size("memory", memory),
        temp_dir,
        _listener.get(),
    )
    if job.memory is not None and job.memory < MIN_MEMORY:
        warn(f"the process needs {MIN_MEMORY >> 20}M, however small {Option('memory')} is")
    try:
        yield job
    except BaseException as error:
        if _is_bare_exhaustion(error):
            raise MemoryError(_core.OUT_OF_MEMORY) from None
        raise
    issue_warnings(job)


def issue_warnings(job: _core.Job) -> None:
    """Those of the job's calls so far."""
    for message in job.take_warnings():
        warn(message)


def _is_bare_exhaustion(error: BaseException) -> bool:
    """Whether memory ran out in Python, or while the bindings converted a value, which is a panic."""
    if type(error).__name__ == "PanicException":
        return str(error) in (_core.OUT_OF_MEMORY, "PyObject pointer is null")
    return isinstance(error, MemoryError) and _core.OUT_OF_MEMORY not in str(error)
