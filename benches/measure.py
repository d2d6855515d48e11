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
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

CORPUSCLE = (sys.executable, "-m", "corpuscle")


class Usage(NamedTuple):
    """The time and memory that one command took. The time comes first, so `min` picks the quickest run."""

    seconds: float
    #: The peak of resident memory.
    resident_mb: float
    #: The peak of resident memory without mapped files.
    private_mb: float


@cache
def data_folder() -> Path:
    """The folder that `CORPUSCLE_DATA` names."""
    folder = os.environ.get("CORPUSCLE_DATA") or sys.exit("set CORPUSCLE_DATA; see docs/benchmarks.md")
    return Path(folder).resolve()


def data_file(name: str) -> Path:
    """The compressed file of this name in the data folder."""
    return data_folder() / f"{name}.gz"


def read_lines(name: str) -> list[str]:
    """The lines of a data file. Only LF ends a line."""
    return gzip.decompress(data_file(name).read_bytes()).decode().split("\n")[:-1]


def plain_file(name: str, copies: int = 1) -> Path:
    """An uncompressed file in the current folder, with so many copies of a data file's text."""
    path = Path(f"{copies}-{name.replace('/', '-')}").resolve()
    if not path.exists():
        path.write_bytes(gzip.decompress(data_file(name).read_bytes()) * copies)
    return path


def package_file(package: str, name: str) -> Path:
    """A file inside an installed package, which is not imported."""
    spec = find_spec(package)
    if not (spec and spec.origin):
        sys.exit(f"{package} is not installed; see docs/benchmarks.md")
    return Path(spec.origin).parent / name


def file_megabytes(path: str | Path) -> float:
    return Path(path).stat().st_size / 1e6


def require(*programs: str) -> None:
    """Stops unless the peers' programs are on the path."""
    if missing := [program for program in programs if not shutil.which(program)]:
        sys.exit(f"not on the path: {', '.join(missing)}; see docs/benchmarks.md")


def run_command(*arguments: object) -> Usage:
    """Flushes pending disk writes, then runs a command without its output. Memory is sampled every 10 ms."""
    os.sync()
    peak_kib = {"VmHWM": 0, "RssAnon": 0}
    start = time.perf_counter()
    with subprocess.Popen(
        list(map(str, arguments)), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    ) as process:
        while process.poll() is None:
            with suppress(OSError):
                for line in Path(f"/proc/{process.pid}/status").read_text().splitlines():
                    if (field := line.partition(":")[0]) in peak_kib:
                        peak_kib[field] = max(peak_kib[field], int(line.split()[1]))
            time.sleep(0.01)
    if process.returncode:
        sys.exit(f"failed: {' '.join(map(str, arguments))}")
    return Usage(
        seconds=time.perf_counter() - start,
        resident_mb=peak_kib["VmHWM"] * 1024 / 1e6,
        private_mb=peak_kib["RssAnon"] * 1024 / 1e6,
    )


def run_corpuscle(*arguments: object, rounds: int = 1) -> Usage:
    """The quickest of some runs of a Corpuscle command."""
    return min(run_command(*CORPUSCLE, *arguments) for _ in range(rounds))


@contextmanager
def one_core() -> Iterator[None]:
    """Inside this block the calling thread keeps to one core."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def best_seconds(rounds: int, **calls: Callable[[], object]) -> dict[str, float]:
    """The shortest time of each call. The calls take turns, so that a busy machine slows all alike."""
    best = dict.fromkeys(calls, float("inf"))
    for _ in range(rounds):
        for name, call in calls.items():
            start = time.perf_counter()
            call()
            best[name] = min(best[name], time.perf_counter() - start)
    return best
