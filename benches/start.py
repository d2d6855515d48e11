"""How long the package and the command take to start."""

import statistics
import subprocess
import sys
import time
from pathlib import Path

from record import header, row, run_parts

ROUNDS = 40
COMMANDS = {
    "Python alone": [sys.executable, "-c", ""],
    "`import corpuscle`": [sys.executable, "-c", "import corpuscle"],
    "`import click`, for comparison": [sys.executable, "-c", "import click"],
    "`corpuscle --help`": [str(Path(sys.executable).with_name("corpuscle")), "--help"],
}


def times() -> None:
    milliseconds: dict[str, list[float]] = {name: [] for name in COMMANDS}
    for _ in range(ROUNDS):
        for name, command in COMMANDS.items():
            start = time.perf_counter()
            subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
            milliseconds[name].append(1000 * (time.perf_counter() - start))
    header("", "Least", "Median")
    for name, runs in milliseconds.items():
        row(name, f"{min(runs):.0f} ms", f"{statistics.median(runs):.0f} ms")


if __name__ == "__main__":
    run_parts(times)
