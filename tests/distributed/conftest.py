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
    """The session's scheduler with two live workers, even after a test has killed one."""
    if any(worker.poll() is not None for worker in _processes.workers):
        _processes.fill(2)
    return _processes


@pytest.fixture
def cluster(processes):
    with Cluster(processes.address, shard_size="20K") as connected:
        yield connected


@pytest.fixture
def compare_runs(command, processes):
    """Checks that a cluster gives the output of one process, and returns the messages of both."""

    def compare(*arguments, shard_size=300, status=0):
        size_flag = ("--shard-size", shard_size) if shard_size else ()
        single = command(*arguments, "-o", "single", status=status)
        distributed = command(
            *arguments, "-o", "distributed", "--scheduler", processes.address, *size_flag, status=status
        )
        if status == 0:
            assert Path("distributed").read_bytes() == Path("single").read_bytes() != b""
        return single, distributed.replace("saved distributed", "saved single")

    return compare
