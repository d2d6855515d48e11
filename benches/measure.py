"""What the benchmarks share: the data, timing and memory."""

import gzip
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

CORPUSCLE = (sys.executable, "-m", "corpuscle")


class Usage(NamedTuple):
    """What one command took."""

    seconds: float
    #: The peak of resident memory, in MB.
    resident: float
    #: The same without mapped files.
    private: float


@cache
def data_folder() -> Path:
    """The folder that `CORPUSCLE_DATA` names."""
    named = os.environ.get("CORPUSCLE_DATA") or sys.exit("set CORPUSCLE_DATA; see docs/benchmarks.md")
    return Path(named).resolve()


def data(name: str) -> Path:
    """The compressed file of this name in that folder."""
    return data_folder() / f"{name}.gz"


def lines(name: str) -> list[str]:
    """Its lines, which only LF ends."""
    return gzip.decompress(data(name).read_bytes()).decode().split("\n")[:-1]


def plain(name: str, times: int = 1) -> Path:
    """Its text so many times over, in the current folder."""
    path = Path(f"{times}-{name.replace('/', '-')}").resolve()
    if not path.exists():
        path.write_bytes(gzip.decompress(data(name).read_bytes()) * times)
    return path


def require(*programs: str) -> None:
    """Stops unless the peers' programs are on the path."""
    if missing := [program for program in programs if not shutil.which(program)]:
        sys.exit(f"not on the path: {', '.join(missing)}; see docs/benchmarks.md")


def command(*arguments: object) -> Usage:
    """Runs a command on a settled disk, without its output. Memory is sampled every 10 ms."""
    os.sync()
    peaks, start = {"VmHWM": 0, "RssAnon": 0}, time.perf_counter()
    with subprocess.Popen(
        list(map(str, arguments)), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    ) as process:
        while process.poll() is None:
            with suppress(OSError):
                for line in Path(f"/proc/{process.pid}/status").read_text().splitlines():
                    if (name := line.partition(":")[0]) in peaks:
                        peaks[name] = max(peaks[name], int(line.split()[1]))
            time.sleep(0.01)
    if process.returncode:
        sys.exit(f"failed: {' '.join(map(str, arguments))}")
    return Usage(time.perf_counter() - start, peaks["VmHWM"] * 1024 / 1e6, peaks["RssAnon"] * 1024 / 1e6)


def ours(*arguments: object, rounds: int = 1) -> Usage:
    """The quickest of some runs of a Corpuscle command."""
    return min(command(*CORPUSCLE, *arguments) for _ in range(rounds))


@contextmanager
def one_core() -> Iterator[None]:
    """Inside this block the calling thread keeps to one core."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def fastest(rounds: int, **calls: Callable[[], object]) -> dict[str, float]:
    """The least seconds of each call. They take turns, so that a slow spell hits all alike."""
    best = dict.fromkeys(calls, float("inf"))
    for _ in range(rounds):
        for name, call in calls.items():
            start = time.perf_counter()
            call()
            best[name] = min(best[name], time.perf_counter() - start)
    return best
