"""The connection to Dask.

Dask runs a task again if its worker dies, and likewise whatever that worker held. So every task here gives
the same result each time, and writes files only by replacing them whole. A task that raises is not tried
again.
"""

from __future__ import annotations

import asyncio
import logging
import os
import tempfile
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from itertools import count, islice
from pathlib import Path
from typing import Any, TypeVar

from corpuscle import _core
from corpuscle.distributed.local import LocalWorkers
from corpuscle.distributed.tasks import forget, noting, perform
from corpuscle.distributed.termination import unwinding_on_termination
from corpuscle.errors import ClusterError, Option, OptionError, file_error, warn
from corpuscle.jobs import AnyPath, cores, report_progress

Result = TypeVar("Result")
#: Dask's handle of a result that stays on a worker. As an argument of a task it stands for that result.
Future = Any

#: The seconds to wait for a scheduler, and for a first worker before saying so.
_PATIENCE = 10


class Workers:
    """A Dask client, and the folder that its workers share. See `Cluster` for the arguments."""

    def __init__(self, scheduler: Any, threads: int | None, shared_dir: AnyPath | None) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise OptionError(
                "a cluster needs Dask; install it with: pip install 'dask[distributed]' cryptography"
            ) from None
        self._local: LocalWorkers | None = None
        self._threads, self._expected, self._numbers, self._turns = threads, 0, count(), count()
        self._addresses: list[str] = []
        with ExitStack() as stack:
            stack.enter_context(unwinding_on_termination())
            self._folder = stack.enter_context(_new_folder(shared_dir, private=scheduler == "local"))
            if isinstance(scheduler, Client):
                self.client: Any = scheduler
            else:
                stack.enter_context(_without_logs())
                self.client = stack.enter_context(self._connect(scheduler, stack))
            stack.push(self._leave)
            self._stack = stack.pop_all()

    def _connect(self, scheduler: Any, stack: ExitStack) -> Any:
        from distributed import Client

        if scheduler == "local":
            self._expected, self._threads = self._threads or cores(), 1
            self._local = LocalWorkers(self._expected, stack)
            return Client(self._local.address, security=self._local.security, set_as_default=False)
        if not (isinstance(scheduler, str) and ":" in scheduler):
            raise OptionError(
                f"the scheduler must be local or an address such as tcp://HOST:8786, not {scheduler!r}"
            )
        try:
            return Client(scheduler, timeout=_PATIENCE, set_as_default=False)
        except (ValueError, TypeError) as error:
            raise OptionError(f"{scheduler} is not the address of a scheduler: {error}") from None
        except OSError:
            raise ClusterError(
                f"no scheduler answers at {scheduler}; start one with dask scheduler"
            ) from None

    def _leave(self, failure: type[BaseException] | None, *_: object) -> None:
        if self._local:
            self._local.end()
        elif failure is None:
            with suppress(OSError, CancelledError):
                self.client.run(forget, on_error="ignore")

    def close(self, *failure: Any) -> None:
        self._stack.__exit__(*failure)

    def new_file(self) -> Path:
        """A name in the shared folder."""
        return self._folder / str(next(self._numbers))

    def slots(self) -> int:
        """How many tasks run at once. It waits until there is a worker."""
        started = time.monotonic()
        while True:
            with _explained():
                threads: dict[str, int] = self.client.nthreads()
            late = time.monotonic() - started > _PATIENCE
            if threads and (late or len(threads) >= self._expected):
                self._expected, self._addresses = 0, sorted(threads)
                return sum(threads.values())
            if self._local:
                self._local.check()
            elif late:
                warn("the cluster has no workers; waiting for one (start it with dask worker ADDRESS)")
                started = float("inf")
            report_progress("waiting for workers", 0, 0)
            time.sleep(0.05)

    def submit(self, function: Callable[..., Any], *arguments: Any, **placing: Any) -> Future:
        """Starts a task."""
        # Dask learns how long tasks take by the start of their keys.
        name = getattr(arguments[0] if function is noting else function, "__name__", "run").strip("_")
        with _explained():
            return self.client.submit(
                *(perform, _core.VERSION, self._threads, function, *arguments),
                key=f"corpuscle_{name}-{uuid.uuid4().hex}",
                **placing,
            )

    def spread(self, function: Callable[..., Any], *arguments: Any) -> Future:
        """`submit` to each worker in turn. Dask would favour the one that holds a shared argument."""
        worker = self._addresses[next(self._turns) % len(self._addresses)]
        return self.submit(function, *arguments, workers=[worker], allow_other_workers=True)

    def wait(self, future: Future) -> None:
        """Returns when the task is done, or raises its error."""
        with _explained():
            while not future.done():
                try:
                    future.exception(timeout=1)
                except asyncio.TimeoutError:  # The built-in one only from Python 3.11 on.
                    self.slots()
            if future.status != "finished":
                future.result()

    def result(self, future: Future) -> Any:
        self.wait(future)
        with _explained():
            return future.result()

    def results(self, stage: str, futures: Sequence[Future]) -> Iterator[Any]:
        """In order, so that the error which is raised is the earliest."""
        for done, future in enumerate(futures):
            report_progress(stage, done, len(futures))
            yield self.result(future)

    def map(
        self,
        stage: str,
        function: Callable[..., Result],
        calls: Sequence[Sequence[Any]],
        ahead: int | None = 3,
    ) -> Iterator[Result]:
        """The result of each call in order, after its warnings. Each slot may be so many calls `ahead`."""
        rest, running = iter(enumerate(calls)), deque[Future]()
        for done in range(len(calls)):
            report_progress(stage, done, len(calls))
            free_places = len(calls) if ahead is None else ahead * self.slots() - len(running)
            running += (
                self.submit(noting, function, *call, priority=-index)
                for index, call in islice(rest, max(free_places, 0))
            )
            result, warnings = self.result(running.popleft())
            warn_all(warnings)
            yield result


def warn_all(warnings: Iterable[str]) -> None:
    for message in warnings:
        warn(message)


@contextmanager
def _explained() -> Iterator[None]:
    """Turns Dask's errors into ours."""
    from distributed.client import ClosedClientError
    from distributed.comm.core import CommClosedError

    from distributed import KilledWorker

    try:
        yield
    except KilledWorker:
        raise ClusterError(
            "one worker after another died on the same task; give them more memory, "
            f"or lower {Option('shard_size')}"
        ) from None
    except (CancelledError, ClosedClientError, CommClosedError):
        raise ClusterError("the scheduler was lost, or the job was cancelled there") from None


@contextmanager
def _new_folder(parent: AnyPath | None, private: bool) -> Iterator[Path]:
    try:
        folder = tempfile.TemporaryDirectory(prefix="corpuscle-", dir=parent, ignore_cleanup_errors=True)
    except OSError as error:
        action = f"hold shared files (name another folder with {Option('shared_dir')})"
        raise file_error(os.fspath(parent or tempfile.gettempdir()), action, error) from None
    with folder as name:
        if parent is not None and not private:
            # Workers may run as another user. Each file in here is still only for the readers of its input.
            Path(name).chmod(0o700 | Path(parent).stat().st_mode & 0o055)
        yield Path(name).resolve()


@contextmanager
def _without_logs() -> Iterator[None]:
    """What matters of Dask's log becomes an error here."""
    loggers = [
        logging.getLogger(name) for name in ("distributed", "distributed.client", "tornado", "asyncio")
    ]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
