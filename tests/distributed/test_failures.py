"""A job outlives a worker that dies, and reports a cluster that is gone."""

import os
import signal
import socket
from pathlib import Path

import pytest

from clusters import LOOPBACK
from corpuscle import ClusterError, NgramModel, on_progress
from corpuscle.distributed import Cluster, workers
from support import saved, train, write

pytest.importorskip("distributed")
pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs signals")


def test_a_worker_dies_in_the_middle_of_a_shard(cluster, processes, model, lines):
    text = write("text", lines)
    # Only the worker that removes this file kills itself, so the retry succeeds.
    kill_once = write("kill-once", "").resolve()

    def work(files):
        yield from model.run(files)
        if files[0].file.first_line > 1000:
            try:
                kill_once.unlink()
            except FileNotFoundError:
                return
            os.kill(os.getpid(), signal.SIGKILL)

    cluster.run_into("out", work, text)
    assert sorted(worker.poll() or 0 for worker in processes.workers) == [-signal.SIGKILL, 0]
    assert b"".join(part.read_bytes() for part in sorted(Path("out").glob("part-*"))) == b"".join(
        model.run(text)
    )
    assert {path.name[:5] for path in Path("out").iterdir()} == {"part-", "_SUCC", ".corp"}


def test_a_worker_dies_with_counts_that_others_need(cluster, processes, lines):
    def kill(stage, done, total):
        if (stage, done) == ("smoothing", 1):
            processes.workers[0].kill()
            processes.workers[0].wait()

    text = write("text", lines)
    with on_progress(kill):
        distributed = cluster.fit(NgramModel(order=3), text)
    assert processes.workers[0].poll() == -signal.SIGKILL
    assert saved(distributed) == saved(train(text, order=3))


def test_the_last_local_worker_dies():
    with Cluster(threads=1) as cluster, pytest.raises(ClusterError, match="all the local workers have ended"):
        list(cluster.run(lambda _: os.kill(os.getpid(), signal.SIGKILL), write("text", "a")))


def test_no_scheduler_answers(monkeypatch):
    monkeypatch.setattr(workers, "_PATIENCE", 0.2)
    with socket.socket() as not_listening:
        not_listening.bind((LOOPBACK, 0))
        with pytest.raises(ClusterError, match="no scheduler answers"):
            Cluster(f"tcp://{LOOPBACK}:{not_listening.getsockname()[1]}")
