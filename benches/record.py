"""Printing a benchmark's tables, and putting them into `docs/benchmarks.md`.

A script has parts. What a part prints stands in that page between `<!-- SCRIPT.PART, on MACHINE -->` and
`<!-- end -->`.
"""

import argparse
import contextlib
import io
import os
import platform
import re
import sys
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path

from corpuscle import CorpuscleWarning
from measure import data_folder

PAGE = Path(__file__).resolve().parent.parent / "docs/benchmarks.md"
_BLOCK = re.compile(r"<!-- ([\w.]+), on (.*?) -->\n(.*?)<!-- end -->", re.DOTALL)


def row(*cells: object) -> None:
    """Prints one line of a Markdown table."""
    print("|" + "".join(f" {cell} |" if cell != "" else " |" for cell in cells), flush=True)


def header(*cells: str) -> None:
    """Starts a table."""
    print()
    row(*cells)
    print("|---" * len(cells) + "|")


def beside(peer: str, title: str = "", name: str = "Corpuscle") -> Callable[[str, float, float, str], None]:
    """Starts a table whose rows take a name, our figure, the peer's, and their unit."""

    def compare(name: str, ours: float, theirs: float, unit: str) -> None:
        speed = theirs / ours if unit == "s" else ours / theirs if unit.endswith("/s") else None
        ratio = f"{ours / theirs:.2f}" if speed is None else f"{speed:.{1 + (speed < 10)}f}x"
        digits = 0 if min(ours, theirs) >= 20 and unit not in ("s", "%", "") else 2
        row(name, *(f"{own:,.{digits}f} {unit}".strip() for own in (ours, theirs)), ratio)

    header(title, name, peer, "Ratio")
    return compare


def machine() -> str:
    """The hardware, the system and the Python."""
    told = dict(re.findall(r"(?m)^(.*?)\s*: (.*)", Path("/proc/cpuinfo").read_text()))
    family = f" (family {told['cpu family']})" if "cpu family" in told else ""
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    linux, python = (".".join(own.split(".")[:2]) for own in (platform.release(), platform.python_version()))
    return (
        f"{told.get('model name', platform.machine())}{family}, {len(os.sched_getaffinity(0))} cores, "
        f"{memory:.0f} GiB, Linux {linux}, Python {python}"
    )


def blocks() -> dict[str, tuple[str, str]]:
    """The machine and the text of each block of the page."""
    return {name: (where, text) for name, where, text in _BLOCK.findall(PAGE.read_text("utf-8"))}


def store(name: str, where: str, text: str) -> None:
    """Replaces one block."""
    if name not in blocks():
        sys.exit(f"{PAGE.name} has no block for {name}")
    block = f"<!-- {name}, on {where} -->\n{text.strip()}\n<!-- end -->"
    PAGE.write_text(
        _BLOCK.sub(lambda own: block if own[1] == name else own[0], PAGE.read_text("utf-8")), "utf-8"
    )


class _Echo(io.StringIO):
    def write(self, text: str) -> int:
        print(text, end="", file=sys.__stdout__, flush=True)
        return super().write(text)


def run_parts(*parts: Callable[[], None]) -> None:
    """Runs those that the arguments name, or all, in one temporary folder."""
    named, parser = {part.__name__: part for part in parts}, argparse.ArgumentParser()
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(named)}; by default all")
    parser.add_argument("--record", action="store_true", help=f"put the tables into {PAGE.name}")
    asked, script, where = parser.parse_args(), Path(sys.argv[0]).stem, machine()
    if unknown := set(asked.parts) - named.keys():
        parser.error(f"there is no part {min(unknown)}, only {', '.join(named)}")
    print(f"{script}: {where}; data in {data_folder()}")
    warnings.simplefilter("ignore", CorpuscleWarning)
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for name in asked.parts or named:
            with contextlib.redirect_stdout(_Echo()) as printed:
                named[name]()
            if asked.record:
                store(f"{script}.{name}", where, printed.getvalue())
