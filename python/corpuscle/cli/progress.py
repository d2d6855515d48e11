"""What a command shows on standard error: a progress bar on a terminal, warnings and summaries."""

from __future__ import annotations

import sys
import time
from datetime import timedelta
from typing import TYPE_CHECKING

import click

if TYPE_CHECKING:
    from rich.progress import Progress

# Work that ends sooner, in seconds, shows no bar.
_DELAY = 0.5
#: The stage of a job that may take days. It counts bytes, and shows their rate.
_LONG_STAGE = "curating"
#: Where there is no terminal, that stage logs a line after each so many seconds.
_LOG_INTERVAL = 30


class Display:
    """Keeps messages and the bar out of each other's way."""

    def __init__(self, quiet: bool) -> None:
        self._quiet = quiet
        self._hidden = quiet or not sys.stderr.isatty()
        self._started = time.monotonic()
        self._bar: Progress | None = None
        #: When the long stage began, and when it was last logged.
        self._long_since: float | None = None
        self._logged = self._started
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
        if stage == _LONG_STAGE and not sys.stderr.isatty():
            self._log(done, total)
        if self._hidden or time.monotonic() - self._started < _DELAY:
            return
        bar = self._bar = self._bar or _start_bar()
        if not bar.tasks or (bar.tasks[0].description, bar.tasks[0].total) != (stage, total or None):
            for task in bar.task_ids:
                bar.remove_task(task)
            bar.add_task(stage, total=total or None, rate="")
        speed = bar.tasks[0].speed if stage == _LONG_STAGE else None
        bar.update(bar.task_ids[0], completed=done, rate=_rate(speed) if speed else "")

    def _log(self, done: int, total: int) -> None:
        now = time.monotonic()
        if self._long_since is None:
            self._long_since = self._logged = now
        elif done and now - self._logged >= _LOG_INTERVAL:
            self._logged = now
            speed = done / (now - self._long_since)
            left = (
                f", {done / total:.1%} done, {timedelta(seconds=round((total - done) / speed))} left"
                if total
                else ""
            )
            self.say(f"{_LONG_STAGE}: {_rate(speed)}{left}")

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


def _rate(bytes_per_second: float) -> str:
    return f"{bytes_per_second / 1e6:,.1f} MB/s"


def _start_bar() -> Progress:
    from rich.console import Console
    from rich.progress import Progress

    bar = Progress(
        *Progress.get_default_columns(),
        "{task.fields[rate]}",
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
        redirect_stderr=False,
    )
    bar.start()
    return bar
