"""The cluster that `--scheduler local` starts."""

import os
import signal
import socket
import ssl
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path
from urllib.parse import urlsplit

import pytest

from clusters import until
from corpuscle.distributed.local import LocalWorkers
from support import write

distributed = pytest.importorskip("distributed")


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP"])
def test_a_signal_ends_the_cluster_and_leaves_nothing(model_file, name):
    import psutil

    Path("temp").mkdir()
    signal_number = getattr(signal, name)
    with subprocess.Popen(
        [sys.executable, "-m", "corpuscle", "lm", "run", model_file, "--scheduler=local", "--threads=1"],
        stdin=subprocess.PIPE,
        stderr=subprocess.PIPE,
        env={**os.environ, "TMPDIR": str(Path("temp").resolve())},
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal_number, signal.SIG_DFL),
    ) as process:
        process.stdin.write(b"w1\n" * 99_999)
        children = until(psutil.Process(process.pid).children)
        assert not any(folder.stat().st_mode & 0o077 for folder in Path("temp").glob("corpuscle*"))
        (os.killpg if name == "SIGINT" else os.kill)(process.pid, signal_number)
        assert (process.wait(60), process.stderr.read()) == (128 + signal_number, b"")
    assert not any(child.is_running() for child in children)
    assert not list(Path("temp").glob("corpuscle*"))


def test_the_scheduler_and_the_workers_turn_away_a_client_without_the_key():
    without_key = ssl.create_default_context()
    without_key.check_hostname = False
    without_key.verify_mode = ssl.CERT_NONE
    with ExitStack() as stack:
        local = LocalWorkers(1, stack)
        client = stack.enter_context(distributed.Client(local.address, security=local.security))
        client.wait_for_workers(1, timeout=60)
        for address in map(urlsplit, [local.address, *client.nthreads()]):
            assert (address.scheme, address.hostname) == ("tls", "127.0.0.1")
            with socket.create_connection((address.hostname, address.port), timeout=30) as plain:
                try:
                    greeting = without_key.wrap_socket(plain).recv(1)
                except (ssl.SSLError, ConnectionError):
                    greeting = b""
            assert greeting == b""


def test_workers_import_nothing_from_the_current_folder(model_file):
    for module in ("dask", "distributed", "tornado", "click"):
        write(f"{module}.py", "open('imported', 'w')")
    command = [Path(sys.executable).with_name("corpuscle"), "lm", "run", model_file, write("text", "w1")]
    assert subprocess.run([*command, "--scheduler=local"], check=True, capture_output=True).stdout
    assert not Path("imported").exists()
