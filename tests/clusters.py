"""A real scheduler and real workers, as `dask scheduler` and `dask worker` start them."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

LOOPBACK = "127.0.0.1"


def until(condition):
    deadline = time.monotonic() + 100
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


class Processes:
    def __init__(self, folder):
        self.folder, self.workers = Path(folder), []
        card = self.folder / "scheduler.json"
        self.scheduler = self._start("scheduler", "--port", 0, "--scheduler-file", card)
        self.address = json.loads(
            until(lambda: card.exists() and card.read_text().endswith("}") and card.read_text())
        )["address"]

    def _start(self, *arguments):
        quiet = ("--host", LOOPBACK, "--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0")
        # They find the tests' own functions, and work in another folder than the caller.
        environment = {**os.environ, "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
        return subprocess.Popen(
            [sys.executable, "-m", "dask", *map(str, arguments), *quiet],
            cwd=self.folder,
            env=environment,
            stderr=subprocess.DEVNULL,
        )

    def fill(self, count):
        """Starts workers until so many are alive."""
        from distributed import Client

        self.workers = [own for own in self.workers if own.poll() is None]
        for _ in range(count - len(self.workers)):
            self.workers.append(
                self._start(
                    "worker", self.address, "--no-nanny", "--nthreads", 1, "--local-directory", self.folder
                )
            )
        with Client(self.address, set_as_default=False) as client:
            until(lambda: len(client.nthreads()) == count)

    def end(self):
        for process in (*self.workers, self.scheduler):
            process.kill()
            process.wait()
