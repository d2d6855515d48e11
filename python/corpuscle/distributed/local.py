"""A cluster on this machine."""

import os
import subprocess
import sys
import tempfile
from contextlib import ExitStack

from corpuscle.errors import ClusterError

_HOST = "127.0.0.1"
_SETTINGS = {
    "OPENBLAS_NUM_THREADS": "1",
    # Dask counts a mapped model as a worker's own memory, and would wait for ever for that to fall.
    "DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE": "False",
    "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False",
}


class LocalWorkers:
    """A scheduler in this process, and a process of one thread for each worker.

    Dask's own local workers import the caller's script again, and take seconds to end after Ctrl-C.
    These end by themselves if this process is killed, since they lose their scheduler.
    """

    def __init__(self, count: int, stack: ExitStack) -> None:
        from distributed import LocalCluster

        scheduler = LocalCluster(
            n_workers=0,
            host=_HOST,
            protocol="tcp",
            dashboard_address=f"{_HOST}:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=False,
        )
        self.address: str = stack.enter_context(scheduler).scheduler_address
        folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="corpuscle-"))
        self._log = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        command = [
            *(
                sys.executable,
                "-m",
                "distributed.cli.dask_worker",
                self.address,
                "--no-nanny",
                "--no-dashboard",
            ),
            *("--nthreads", "1", "--host", _HOST, "--dashboard-address", f"{_HOST}:0"),
            *("--local-directory", folder, "--death-timeout", "30"),
        ]
        environment = {**_SETTINGS, **os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}
        self._processes: list[subprocess.Popen[bytes]] = []
        stack.callback(self.end)
        for _ in range(count):
            self._processes.append(
                subprocess.Popen(
                    command, stdin=subprocess.DEVNULL, stdout=self._log, stderr=self._log, env=environment
                )
            )

    def check(self) -> None:
        """Fails if no worker is left."""
        if all(process.poll() is not None for process in self._processes):
            self._log.seek(0)
            last = self._log.read().decode(errors="replace").strip().rpartition("\n")[2]
            killed = (self._processes[0].returncode or 0) < 0
            cause = "they were killed; if memory ran out, lower --threads or --shard-size" if killed else last
            raise ClusterError(f"all the local workers have ended: {cause}")

    def end(self) -> None:
        """They hold nothing that is worth a wait."""
        for process in self._processes:
            process.kill()
        for process in self._processes:
            process.wait()
