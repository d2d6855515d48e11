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
from typing import NamedTuple

from corpuscle import CorpuscleWarning
from measure import data_folder

PAGE = Path(__file__).resolve().parent.parent / "docs/benchmarks.md"
_BLOCK = re.compile(r"<!-- (?P<name>[\w.]+), on (?P<machine>.*?) -->\n(?P<text>.*?)<!-- end -->", re.DOTALL)


class Block(NamedTuple):
    """What one part printed, and the machine on which it ran."""

    machine: str
    text: str


def row(*cells: object) -> None:
    """Prints one line of a Markdown table."""
    print("|" + "".join(f" {cell} |" if cell != "" else " |" for cell in cells), flush=True)


def header(*cells: str) -> None:
    """Starts a table."""
    print()
    row(*cells)
    print("|---" * len(cells) + "|")


def comparison_table(
    peer: str, title: str = "", our_name: str = "Corpuscle"
) -> Callable[[str, float, float, str], None]:
    """Starts a table, and returns a function that prints a row: a label, our figure, the peer's, their unit.

    The ratio of times or of rates is a speed-up, marked `x`. Any other ratio is our figure over the peer's.
    """

    def compare(label: str, our_figure: float, peer_figure: float, unit: str) -> None:
        if unit == "s":
            ratio = _format_speedup(peer_figure / our_figure)
        elif unit.endswith("/s"):
            ratio = _format_speedup(our_figure / peer_figure)
        else:
            ratio = f"{our_figure / peer_figure:.2f}"
        figures = (our_figure, peer_figure)
        digits = 0 if min(figures) >= 20 and unit not in ("s", "%", "") else 2
        row(label, *(f"{figure:,.{digits}f} {unit}".strip() for figure in figures), ratio)

    header(title, our_name, peer, "Ratio")
    return compare


def _format_speedup(speedup: float) -> str:
    return f"{speedup:.{2 if speedup < 10 else 1}f}x"


def describe_machine() -> str:
    """The hardware, the system and the Python."""
    cpu = dict(re.findall(r"(?m)^(.*?)\s*: (.*)", Path("/proc/cpuinfo").read_text()))
    family = f" (family {cpu['cpu family']})" if "cpu family" in cpu else ""
    memory_gib = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    linux, python = (
        ".".join(version.split(".")[:2]) for version in (platform.release(), platform.python_version())
    )
    return (
        f"{cpu.get('model name', platform.machine())}{family}, {len(os.sched_getaffinity(0))} cores, "
        f"{memory_gib:.0f} GiB, Linux {linux}, Python {python}"
    )


def read_blocks() -> dict[str, Block]:
    """The blocks of the page, by name."""
    return {name: Block(machine, text) for name, machine, text in _BLOCK.findall(PAGE.read_text("utf-8"))}


def replace_block(name: str, machine: str, text: str) -> None:
    """Rewrites one block of the page."""
    if name not in read_blocks():
        sys.exit(f"{PAGE.name} has no block for {name}")
    block = f"<!-- {name}, on {machine} -->\n{text.strip()}\n<!-- end -->"
    page = _BLOCK.sub(lambda match: block if match["name"] == name else match[0], PAGE.read_text("utf-8"))
    PAGE.write_text(page, "utf-8")


class _Tee(io.StringIO):
    """Keeps what is written, and prints it too."""

    def write(self, text: str) -> int:
        print(text, end="", file=sys.__stdout__, flush=True)
        return super().write(text)


def run_parts(*parts: Callable[[], None]) -> None:
    """Runs the parts that the command line names, or all, in one temporary folder.

    A part's name, on the command line and in the page, is the name of its function.
    """
    parts_by_name = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser()
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts_by_name)}; by default all")
    parser.add_argument("--record", action="store_true", help=f"put the tables into {PAGE.name}")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - parts_by_name.keys():
        parser.error(f"there is no part {min(unknown)}, only {', '.join(parts_by_name)}")
    script = Path(sys.argv[0]).stem
    machine = describe_machine()
    print(f"{script}: {machine}; data in {data_folder()}")
    warnings.simplefilter("ignore", CorpuscleWarning)
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for name in arguments.parts or parts_by_name:
            with contextlib.redirect_stdout(_Tee()) as printed:
                parts_by_name[name]()
            if arguments.record:
                replace_block(f"{script}.{name}", machine, printed.getvalue())
