"""Training past memory, beside lmplz and build_binary."""

import os
import shutil
import threading
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from measure import Usage, plain_file, require, run_command, run_corpuscle
from record import comparison_table, run_parts

WORDS = 200_000_000
BUDGET = "1G"


class Cost(NamedTuple):
    """What a command took."""

    seconds: float
    resident_mb: float
    #: The most that the disk held at once of its temporary files and its output.
    disk_gb: float


def cost_of(run: Callable[[], Usage]) -> Cost:
    """Temporary files have no names, so this watches the free space of the whole disk."""
    os.sync()
    free, is_done = [shutil.disk_usage(".").free], threading.Event()

    def watch() -> None:
        while not is_done.wait(0.1):
            free.append(shutil.disk_usage(".").free)

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    usage = run()
    is_done.set()
    watcher.join()
    return Cost(usage.seconds, usage.resident_mb, (free[0] - min(free)) / 1e9)


def draw_texts() -> None:
    """Writes the files `large` and `small`, which is its first tenth, from the 5-gram of the novels."""
    run_corpuscle("lm", "train", plain_file("lm-large/train.txt"), "-o", "source")
    run_corpuscle("lm", "sample", "source", "--count", WORDS // 18, "-o", "drawn")
    words = 0
    with Path("drawn").open() as drawn, Path("large").open("w") as large, Path("small").open("w") as small:
        while words < WORDS and (line := drawn.readline().replace("<unk>", "unknown")):
            if line.strip():
                large.write(line)
                small.write(line * (words < WORDS // 10))
                words += line.count(" ") + 1
    Path("drawn").unlink()


def train(text: str, output: str) -> Cost:
    options = "--memory", BUDGET, "--temp-dir", "."
    cost = cost_of(lambda: run_corpuscle("lm", "train", text, "-o", output, *options))
    Path(output).unlink()
    return cost


def training() -> None:
    require("lmplz", "build_binary")
    draw_texts()
    small_model, small_arpa = train("small", "model"), train("small", "model.arpa")
    model, arpa = train("large", "model"), train("large", "model.arpa")
    options = "-o", 5, "-S", BUDGET, "-T", ".", "--discount_fallback"
    lmplz = cost_of(lambda: run_command("lmplz", *options, "--text", "large", "--arpa", "arpa"))
    arpa_gb = Path("arpa").stat().st_size / 1e9
    build_binary = cost_of(lambda: run_command("build_binary", "arpa", "probing"))
    compare = comparison_table("KenLM", f"{WORDS // 10**6} million words, order 5, `--memory {BUDGET}`")
    compare("Text to ARPA", arpa.seconds, lmplz.seconds, "s")
    compare("Its peak memory", arpa.resident_mb, lmplz.resident_mb, "MB")
    compare("Its peak disk", arpa.disk_gb, lmplz.disk_gb, "GB")
    compare("Text to a model", model.seconds, lmplz.seconds + build_binary.seconds, "s")
    compare("Its peak memory", model.resident_mb, max(lmplz.resident_mb, build_binary.resident_mb), "MB")
    compare("Its peak disk", model.disk_gb, max(lmplz.disk_gb, arpa_gb + build_binary.disk_gb), "GB")
    to_arpa, to_model = arpa.seconds / small_arpa.seconds, model.seconds / small_model.seconds
    print(f"\nThe time over that for a tenth of the text: {to_arpa:.1f} to ARPA, {to_model:.1f} to a model.")


if __name__ == "__main__":
    run_parts(training)
