"""A real Dask scheduler and real workers, as `dask scheduler` and `dask worker` start them."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

LOOPBACK = "127.0.0.1"


def until(condition):
    """Waits until `condition()` gives something true, and returns that."""
    deadline = time.monotonic() + 100
    while not (result := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return result


class Processes:
    """A scheduler and its workers on the loopback address, with their files in `folder`."""

    def __init__(self, folder):
        self.folder = Path(folder)
        self.workers = []
        scheduler_file = self.folder / "scheduler.json"
        self.scheduler = self._start("scheduler", "--port", 0, "--scheduler-file", scheduler_file)
        until(lambda: scheduler_file.exists() and scheduler_file.read_text().endswith("}"))
        self.address = json.loads(scheduler_file.read_text())["address"]

    def _start(self, *arguments):
        loopback_only = ("--host", LOOPBACK, "--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0")
        # The processes can import the tests' functions, and work in another folder than the caller.
        environment = {**os.environ, "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
        return subprocess.Popen(
            [sys.executable, "-m", "dask", *map(str, arguments), *loopback_only],
            cwd=self.folder,
            env=environment,
            stderr=subprocess.DEVNULL,
        )

    def fill(self, count):
        """Starts workers until `count` of them are alive."""
        from distributed import Client

        self.workers = [worker for worker in self.workers if worker.poll() is None]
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
