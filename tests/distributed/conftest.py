from pathlib import Path

import pytest

from clusters import Processes
from corpuscle.distributed import Cluster


@pytest.fixture(scope="session")
def _processes(tmp_path_factory):
    pytest.importorskip("distributed")
    started = Processes(tmp_path_factory.mktemp("cluster"))
    try:
        started.fill(2)
        yield started
    finally:
        started.end()


@pytest.fixture
def processes(_processes):
    if any(worker.poll() is not None for worker in _processes.workers):
        _processes.fill(2)
    return _processes


@pytest.fixture
def cluster(processes):
    with Cluster(processes.address, shard_size="20K") as connected:
        yield connected


@pytest.fixture
def alike(command, processes):
    """Checks that a cluster gives the output of one process, and returns the messages of both."""

    def compare(*arguments, size=300, status=0):
        sized = ("--shard-size", size) if size else ()
        alone = command(*arguments, "-o", "alone", status=status)
        spread = command(*arguments, "-o", "spread", "--scheduler", processes.address, *sized, status=status)
        if status == 0:
            assert Path("spread").read_bytes() == Path("alone").read_bytes() != b""
        return alone, spread.replace("saved spread", "saved alone")

    return compare
