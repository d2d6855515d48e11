"""Runs the benchmarks into `docs/benchmarks.md`, and then redraws its chart and its list of machines.

Arguments such as `tag` or `segment.speed` choose scripts or parts; `chart` runs none.
"""

import re
import subprocess
import sys
from pathlib import Path

from matplotlib import rc_context
from matplotlib.figure import Figure

from record import PAGE, blocks, store

#: For each bar: its label, and the block and the row that it is read from.
SPEED = [
    ("Training a 5-gram: KenLM", "lm.building", "Text to a usable model"),
    ("Reading its ARPA file: KenLM", "lm.building", "ARPA file to a usable model"),
    ("Scoring in bulk, one core: KenLM", "lm.scoring", "fast: `score_batch`, one core"),
    ("Scoring single lines: KenLM", "lm.scoring", "fast: `score` in a loop"),
    ("Training a classifier, short texts: LIBLINEAR", "classify.tools", "banking77: training"),
    ("Training a classifier, long texts: fastText", "classify.tools", "newsgroups: training"),
    ("Classifying short texts, one core: fastText", "classify.tools", "banking77: labelling, one core"),
    ("Classifying long texts, one core: fastText", "classify.tools", "newsgroups: labelling, one core"),
    ("Training a CRF: CRFsuite", "tag.chunks", "Our defaults, against that time"),
    ("Tagging, one core: CRFsuite", "tag.chunks", "The same, against a ready `ItemSequence`"),
    ("Segmenting to text, one core: rjieba", "segment.speed", "Lines to spaced text, one core"),
    ("Segmenting to lists, one core: rjieba", "segment.speed", "A list of words for each call"),
    ("Parsing, one core: UDPipe 1", "parse.speed", "Tagging and parsing, one core"),
    ("Aligning: eflomal", "align.peers", "`hmm` and eflomal: time"),
    ("Aligning with its model: fast_align", "align.peers", "`diagonal` and fast_align: time"),
    ("Training a translator: Thot", "translate.speed", "The same, holding pairs out"),
    ("Translating, one core: Thot", "translate.speed", "Translating, one core"),
    ("Editing, one core: CRFsuite", "edit.speed", "`joint`, against the peer with its features ready"),
    ("Counting word pairs, one core: gensim", "trends.counting", "The same on one core"),
]
ROOM = [
    ("5-gram file, fast layout: KenLM", "lm.building", "Size: fast layout, probing"),
    ("5-gram file, compact layout: KenLM", "lm.building", "Size: compact layout, 8-bit trie"),
    ("Memory to train it: KenLM", "lm.building", "Peak memory in training"),
    ("Memory to read its ARPA file: KenLM", "lm.building", "Peak memory in reading"),
    ("Memory to train a translator: Thot", "translate.speed", "Its peak memory"),
]


def advantage(block: str, name: str) -> float:
    """How many times as fast or as small as the peer Corpuscle is in one row."""
    found = re.search(rf"(?m)^\| {re.escape(name)} \|.* ([\d.]+)(x?) \|$", blocks()[block][1])
    if not found:
        sys.exit(f"{block} has no row {name!r}")
    return float(found[1]) if found[2] else 1 / float(found[1])


def draw() -> None:
    with rc_context({"svg.hashsalt": "corpuscle", "svg.fonttype": "none", "font.size": 9}):
        figure = Figure(figsize=(8, 6.4), layout="constrained")
        panels = figure.subplots(2, 1, sharex=True, height_ratios=[len(SPEED), len(ROOM)])
        for axes, bars, title in zip(panels, (SPEED, ROOM), ("Times as fast", "Times as small"), strict=True):
            values = [advantage(*own[1:]) for own in bars]
            colours = ["#2a6f97" if own >= 1 else "#c8553d" for own in values]
            drawn = axes.barh([own[0] for own in bars], [own - 1 for own in values], left=1, color=colours)
            axes.bar_label(drawn, [f"{own:.{(own < 10) + (own < 1)}f}x" for own in values], padding=3)
            axes.axvline(1, color="black", linewidth=0.8)
            axes.set(xscale="log", xlim=(0.2, 200), ylim=(len(bars) - 0.4, -0.6))
            axes.set_title(f"{title} as the peer", loc="left")
            axes.xaxis.set_major_formatter("{x:g}")
            axes.spines[["top", "right"]].set_visible(False)
        figure.savefig(PAGE.with_name("ratios.svg"), metadata={"Date": None, "Creator": None})


def list_machines() -> None:
    parts: dict[str, list[str]] = {}
    for name, (where, _) in blocks().items():
        if name != "machines":
            parts.setdefault(where, []).append(f"`{name}`")
    usual = max(parts, key=lambda where: len(parts[where]))
    others = "".join(f"- {where}: {', '.join(names)}\n" for where, names in parts.items() if where != usual)
    store("machines", "all", f"{others}- {usual}: all {'other ' * bool(others)}tables")


def main() -> None:
    scripts = dict.fromkeys(name.partition(".")[0] for name in blocks() if name != "machines")
    failed = []
    for name in sys.argv[1:] or scripts:
        script, *part = name.split(".")
        if script not in (*scripts, "chart"):
            sys.exit(f"there is no benchmark {script}, only {', '.join(scripts)}")
        command = [sys.executable, str(Path(__file__).with_name(f"{script}.py")), "--record", *part]
        if script != "chart" and subprocess.run(command).returncode:
            failed.append(name)
    list_machines()
    draw()
    if failed:
        sys.exit(f"failed, so some of their tables are as they were: {', '.join(failed)}")


if __name__ == "__main__":
    main()
