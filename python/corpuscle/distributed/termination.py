"""Signals that would end the process before a cluster has removed its copies of the user's text."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn


@contextmanager
def unwinding_on_termination() -> Iterator[None]:
    """Inside this block SIGTERM and SIGHUP raise `SystemExit`, unless the program handles them itself."""
    numbers = [
        getattr(signal, name)
        for name in ("SIGTERM", "SIGHUP")
        if threading.current_thread() is threading.main_thread()
        and hasattr(signal, name)
        and signal.getsignal(getattr(signal, name)) is signal.SIG_DFL
    ]

    def leave(number: int, _: object) -> NoReturn:
        # Another such signal must not cut the cleaning short.
        for other in numbers:
            signal.signal(other, signal.SIG_IGN)
        raise SystemExit(128 + number)

    for number in numbers:
        signal.signal(number, leave)
    try:
        yield
    finally:
        if threading.current_thread() is threading.main_thread():
            for number in numbers:
                signal.signal(number, signal.SIG_DFL)
