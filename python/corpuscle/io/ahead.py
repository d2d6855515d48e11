"""Reading that overlaps with computing."""

import queue
import threading
from collections.abc import Generator
from contextlib import closing, suppress
from contextvars import copy_context
from typing import Protocol, TypeVar

from corpuscle import _core
from corpuscle.io.source import Progress
from corpuscle.jobs import report_progress


class _Progressing(Protocol):
    @property
    def progress(self) -> Progress: ...


Item = TypeVar("Item", bound=_Progressing)


def read_ahead(blocks: Generator[Item, None, None]) -> Generator[Item, None, None]:
    """Runs `blocks` one step ahead on a thread of its own, and reports their progress."""
    handed: queue.Queue[Item | BaseException | None] = queue.Queue(1)
    stopped = threading.Event()

    def read() -> None:
        last: BaseException | None = None
        try:
            with closing(blocks):
                for block in blocks:
                    handed.put(block)
                    if stopped.is_set():
                        return
        except BaseException as error:
            last = error
        if not stopped.is_set():
            handed.put(last)

    # A daemon, since it may be waiting for a pipe when the program ends.
    reader = threading.Thread(target=copy_context().run, args=[read], name="corpuscle-reader", daemon=True)
    try:
        reader.start()
    except RuntimeError as error:
        raise MemoryError(f"{error}: {_core.OUT_OF_MEMORY}") from None
    try:
        while (item := handed.get()) is not None:
            if isinstance(item, BaseException):
                raise item
            yield item
            report_progress("reading", *item.progress)
    finally:
        stopped.set()
        with suppress(queue.Empty):
            handed.get_nowait()
