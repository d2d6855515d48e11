"""Ctrl-C, for work that is slow to stop."""

import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

from corpuscle.cli.progress import Display

# In seconds.
_PATIENCE = 0.5


@contextmanager
def ending_promptly(display: Display) -> Iterator[None]:
    """Ends the process if the block has not ended soon after Ctrl-C.

    Work stops between two of its steps, and one huge line can be a long step. No earlier file is harmed,
    since an output takes its place only when it is whole.
    """
    if (
        threading.current_thread() is not threading.main_thread()
        or signal.getsignal(signal.SIGINT) is not signal.default_int_handler
    ):
        yield
        return

    def give_up() -> NoReturn:
        display.hide()
        os._exit(128 + signal.SIGINT)

    def interrupt(*_: object) -> NoReturn:
        if timer.ident is None:
            timer.start()
        raise KeyboardInterrupt

    timer = threading.Timer(_PATIENCE, give_up)
    signal.signal(signal.SIGINT, interrupt)
    try:
        yield
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, signal.default_int_handler)
