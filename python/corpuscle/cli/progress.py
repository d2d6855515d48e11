"""What a command shows on standard error: a progress bar on a terminal, warnings and summaries."""

from __future__ import annotations

import sys
import time
from typing import TYPE_CHECKING

import click

if TYPE_CHECKING:
    from rich.progress import Progress

# Work that ends sooner, in seconds, shows no bar.
_DELAY = 0.5


class Display:
    """Keeps messages and the bar out of each other's way."""

    def __init__(self, quiet: bool) -> None:
        self._quiet = quiet
        self._hidden = quiet or not sys.stderr.isatty()
        self._started = time.monotonic()
        self._bar: Progress | None = None
        self._warned: set[str] = set()

    def __enter__(self) -> Display:
        return self

    def __exit__(self, *_: object) -> None:
        self.hide()

    def hide(self) -> None:
        """Shows no bar from now on."""
        self._hidden = True
        if self._bar:
            self._bar.stop()
            self._bar = None

    def update(self, stage: str, done: int, total: int) -> None:
        """Listens to `on_progress`."""
        if self._hidden or time.monotonic() - self._started < _DELAY:
            return
        bar = self._bar = self._bar or _start_bar()
        if not bar.tasks or (bar.tasks[0].description, bar.tasks[0].total) != (stage, total or None):
            for task in bar.task_ids:
                bar.remove_task(task)
            bar.add_task(stage, total=total or None)
        bar.update(bar.task_ids[0], completed=done)

    def say(self, message: str) -> None:
        """Prints a line, unless the command is quiet."""
        if self._bar:
            self._bar.console.out(message, highlight=False)
        elif not self._quiet:
            click.echo(message, err=True)

    def warn(self, message: str) -> None:
        """Prints each warning once."""
        if message not in self._warned:
            self._warned.add(message)
            self.say(f"warning: {message}")


def _start_bar() -> Progress:
    from rich.console import Console
    from rich.progress import Progress

    bar = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False, redirect_stderr=False)
    bar.start()
    return bar
