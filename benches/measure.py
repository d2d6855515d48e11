"""What the benchmarks share: the data folder, timing, memory and the table."""

import gzip
import os
import platform
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from corpuscle import CorpuscleWarning

CORPUSCLE = (sys.executable, "-m", "corpuscle")


class Usage(NamedTuple):
    """What one command took."""

    seconds: float
    #: The peak of resident memory, in MB.
    resident: float
    #: The same without mapped files.
    private: float


def data_folder() -> Path:
    """The folder that `CORPUSCLE_DATA` names."""
    return Path(os.environ.get("CORPUSCLE_DATA") or sys.exit("set CORPUSCLE_DATA; see docs/benchmarks.md"))


def gzip_lines(path: Path) -> list[str]:
    """The lines of a compressed file, which only LF ends."""
    return gzip.decompress(path.read_bytes()).decode().split("\n")[:-1]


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


def fastest(rounds: int, **calls: Callable[[], object]) -> dict[str, float]:
    """The least seconds of each call. They take turns, so that a slow spell hits all alike."""
    best = dict.fromkeys(calls, float("inf"))
    for _ in range(rounds):
        for name, call in calls.items():
            start = time.perf_counter()
            call()
            best[name] = min(best[name], time.perf_counter() - start)
    return best


@contextmanager
def table(peer: str) -> Iterator[Callable[[str, float, float, str], None]]:
    """Prints a Markdown table. A row has a name, our figure, the peer's, and their unit."""

    def row(name: str, ours: float, theirs: float, unit: str) -> None:
        ratio = f"{theirs / ours:.1f}x" if unit == "s" else f"{ours / theirs:.2f}" + "x" * unit.endswith("/s")
        digits = 0 if unit == "MB" else 2
        print(f"| {name} | {ours:,.{digits}f} {unit} | {theirs:,.{digits}f} {unit} | {ratio} |", flush=True)

    print(f"\n| | Corpuscle | {peer} | Ratio |\n|---|---|---|---|")
    yield row


def machine() -> str:
    """The hardware and the Python."""
    names = [line for line in Path("/proc/cpuinfo").read_text().splitlines() if line.startswith("model name")]
    cpu = names[0].partition(": ")[2] if names else platform.machine()
    return f"{cpu}, {len(os.sched_getaffinity(0))} cores, Python {platform.python_version()}"


def run_parts(*parts: Callable[[Path], None]) -> None:
    """Runs those that the arguments name, or all, with one temporary folder."""
    named = {part.__name__: part for part in parts}
    print(machine())
    warnings.simplefilter("ignore", CorpuscleWarning)
    with tempfile.TemporaryDirectory() as folder:
        for name in sys.argv[1:] or named:
            named[name](Path(folder))
