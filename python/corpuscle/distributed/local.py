"""A cluster on this machine."""

import os
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from pathlib import Path

from corpuscle.errors import ClusterError, Option, OptionError

_HOST = "127.0.0.1"
_SETTINGS = {
    "OPENBLAS_NUM_THREADS": "1",
    # Dask counts a mapped model as a worker's own memory, and would wait for ever for that to fall.
    "DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE": "False",
    "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False",
}
# Dask always opens a port for HTTP, which asks for no certificate. With no routes it serves nothing.
_NO_PAGES: dict[str, list[str]] = {
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
}
# `python -m` would import from the current folder before anything else.
_WORKER = f"""
import sys
sys.path[:] = sys.argv.pop(1).split({os.pathsep!r})
import dask, distributed.cli.dask_worker as worker
dask.config.set({_NO_PAGES!r})
worker.main()
"""


def _import_path() -> str:
    """This process's. The current folder, if it is there at all, comes last, so that it hides no package."""
    folders = [os.path.abspath(folder) for folder in sys.path]  # noqa: PTH100
    return os.pathsep.join(sorted(folders, key=lambda folder: Path(folder) == Path.cwd()))


class LocalWorkers:
    """A scheduler in this process, and a process of one thread for each worker.

    Dask's own local workers import the caller's script again, and take seconds to end after Ctrl-C.
    These end by themselves if this process is killed, since they lose their scheduler.

    Whoever reaches a scheduler or a worker can run code in it, and any user of the machine reaches these
    ports. So each connection must show a certificate that is made for this cluster alone.
    """

    def __init__(self, count: int, stack: ExitStack) -> None:
        import dask

        from distributed import LocalCluster, Security

        try:
            self.security = Security.temporary()
        except ImportError:
            raise OptionError(
                "local workers need a package; install it with: pip install cryptography"
            ) from None
        with dask.config.set(_NO_PAGES):
            scheduler = LocalCluster(
                n_workers=0,
                host=_HOST,
                protocol="tls",
                security=self.security,
                dashboard_address=f"{_HOST}:0",
                scheduler_kwargs={"dashboard": False},
                silence_logs=False,
            )
        self.address: str = stack.enter_context(scheduler).scheduler_address
        folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="corpuscle-"))
        credentials = Path(folder, "credentials.pem")
        credentials.touch(0o600)
        credentials.write_text(self.security.tls_worker_key + self.security.tls_worker_cert)
        self._log = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        command = [
            *(sys.executable, "-c", _WORKER, _import_path(), self.address, "--no-nanny", "--no-dashboard"),
            *("--nthreads", "1", "--host", _HOST, "--dashboard-address", f"{_HOST}:0"),
            *("--tls-ca-file", os.fspath(credentials), "--tls-cert", os.fspath(credentials)),
            *("--local-directory", folder, "--death-timeout", "30"),
        ]
        environment = {**_SETTINGS, **os.environ}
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
            cause = (
                f"they were killed; if memory ran out, lower {Option('threads')} or {Option('shard_size')}"
                if killed
                else last
            )
            raise ClusterError(f"all the local workers have ended: {cause}")

    def end(self) -> None:
        """They hold nothing that is worth a wait."""
        for process in self._processes:
            process.kill()
        for process in self._processes:
            process.wait()
