"""Runs the benchmarks into `docs/benchmarks.md`, and then redraws its chart and its list of machines.

Arguments such as `tag` or `segment.speed` choose scripts or parts; `chart` runs none.
"""

import re
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

from matplotlib import rc_context
from matplotlib.figure import Figure

from record import PAGE, read_blocks, replace_block


class Bar(NamedTuple):
    """A bar of the chart, and the row of the page that it is read from."""

    label: str
    block: str
    row: str


SPEED_BARS = [
    Bar(
        "Curating a crawl, one core: the usual script", "curate.speed", "1 GB, every record scored: CPU time"
    ),
    Bar("Its own probing file, one core: KenLM", "foreign.kenlm", "probing: scoring"),
    Bar("Its own quantised trie, one core: KenLM", "foreign.kenlm", "`-q 8 -b 8` trie: scoring"),
    Bar("lid.176.ftz on pages, one core: fasttext-new", "foreign.fasttext", "web pages: in bulk"),
    Bar("lid.176.ftz on sentences, one core: fasttext-new", "foreign.fasttext", "sentences: in bulk"),
    Bar("usaddress's model: CRFsuite", "foreign.crfsuite", "The stand-in's `tag` in a loop"),
    Bar("Training a 5-gram: KenLM", "lm.building", "Text to a usable model"),
    Bar("The same past memory, to ARPA: lmplz", "bounded.training", "Text to ARPA"),
    Bar("Reading its ARPA file: KenLM", "lm.building", "ARPA file to a usable model"),
    Bar("Scoring in bulk, one core: KenLM", "lm.scoring", "fast: `score_batch`, one core"),
    Bar("Scoring single lines: KenLM", "lm.scoring", "fast: `score` in a loop"),
    Bar("Decoding books, one core: ctc-beam-decoder", "ctc.speed", "books: `decode` in a loop"),
    Bar("Decoding calls, one core: ctc-beam-decoder", "ctc.speed", "earnings: `decode` in a loop"),
    Bar("Training a classifier, short texts: LIBLINEAR", "classify.tools", "banking77: training"),
    Bar("Training a classifier, long texts: fastText", "classify.tools", "newsgroups: training"),
    Bar("Classifying short texts, one core: fastText", "classify.tools", "banking77: labelling, one core"),
    Bar("Classifying long texts, one core: fastText", "classify.tools", "newsgroups: labelling, one core"),
    Bar("Training a CRF: CRFsuite", "tag.chunks", "Our defaults, against that time"),
    Bar("Tagging, one core: CRFsuite", "tag.chunks", "The same, against a ready `ItemSequence`"),
    Bar("Segmenting to text, one core: rjieba", "segment.speed", "Lines to spaced text, one core"),
    Bar("Segmenting to lists, one core: rjieba", "segment.speed", "A list of words for each call"),
    Bar("Parsing, one core: UDPipe 1", "parse.speed", "Running text to trees, one core"),
    Bar("Aligning: eflomal", "align.peers", "`hmm` and eflomal: time"),
    Bar("Aligning with its model: fast_align", "align.peers", "`diagonal` and fast_align: time"),
    Bar("Training a translator: Thot", "translate.speed", "The same, holding pairs out"),
    Bar("Translating, one core: Thot", "translate.speed", "Translating, one core"),
    Bar("Editing, one core: CRFsuite", "edit.speed", "`joint`, against the peer with its features ready"),
    Bar("Counting word pairs, one core: gensim", "trends.counting", "The same on one core"),
]
SIZE_BARS = [
    Bar("5-gram file, fast layout: KenLM", "lm.building", "Size: fast layout, probing"),
    Bar("5-gram file, compact layout: KenLM", "lm.building", "Size: compact layout, 8-bit trie"),
    Bar("Memory to train it: KenLM", "lm.building", "Peak memory in training"),
    Bar("Memory to read its ARPA file: KenLM", "lm.building", "Peak memory in reading"),
    Bar("Memory to train a translator: Thot", "translate.speed", "Its peak memory"),
]


def advantage(bar: Bar) -> float:
    """How many times as fast or as small as the peer Corpuscle is in the bar's row."""
    pattern = rf"(?m)^\| {re.escape(bar.row)} \|.* (?P<ratio>[\d.]+)(?P<speedup>x?) \|$"
    match = re.search(pattern, read_blocks()[bar.block].text)
    if not match:
        sys.exit(f"{bar.block} has no row {bar.row!r}")
    return float(match["ratio"]) if match["speedup"] else 1 / float(match["ratio"])


def draw_chart() -> None:
    panels = {"Times as fast": SPEED_BARS, "Times as small": SIZE_BARS}
    with rc_context({"svg.hashsalt": "corpuscle", "svg.fonttype": "none", "font.size": 9}):
        figure = Figure(figsize=(8, 7.4), layout="constrained")
        all_axes = figure.subplots(2, 1, sharex=True, height_ratios=[len(bars) for bars in panels.values()])
        for axes, (title, bars) in zip(all_axes, panels.items(), strict=True):
            ratios = [advantage(bar) for bar in bars]
            colours = ["#2a6f97" if ratio >= 1 else "#c8553d" for ratio in ratios]
            widths = [ratio - 1 for ratio in ratios]
            drawn = axes.barh([bar.label for bar in bars], widths, left=1, color=colours)
            axes.bar_label(drawn, [f"{ratio:.{(ratio < 10) + (ratio < 1)}f}x" for ratio in ratios], padding=3)
            axes.axvline(1, color="black", linewidth=0.8)
            axes.set(xscale="log", xlim=(0.2, 200), ylim=(len(bars) - 0.4, -0.6))
            axes.set_title(f"{title} as the peer", loc="left")
            axes.xaxis.set_major_formatter("{x:g}")
            axes.spines[["top", "right"]].set_visible(False)
        figure.savefig(PAGE.with_name("ratios.svg"), metadata={"Date": None, "Creator": None})


def list_machines() -> None:
    """Rewrites the block that says on which machine each table was measured."""
    parts_by_machine: dict[str, list[str]] = {}
    for name, block in read_blocks().items():
        if name != "machines":
            parts_by_machine.setdefault(block.machine, []).append(f"`{name}`")
    main_machine = max(parts_by_machine, key=lambda machine: len(parts_by_machine[machine]))
    others = "".join(
        f"- {machine}: {', '.join(parts)}\n"
        for machine, parts in parts_by_machine.items()
        if machine != main_machine
    )
    replace_block("machines", "all", f"{others}- {main_machine}: all {'other ' if others else ''}tables")


def main() -> None:
    scripts = dict.fromkeys(name.partition(".")[0] for name in read_blocks() if name != "machines")
    failed = []
    for name in sys.argv[1:] or scripts:
        script, *part = name.split(".")
        if script not in (*scripts, "chart"):
            sys.exit(f"there is no benchmark {script}, only {', '.join(scripts)}")
        command = [sys.executable, str(Path(__file__).with_name(f"{script}.py")), "--record", *part]
        if script != "chart" and subprocess.run(command).returncode:
            failed.append(name)
    list_machines()
    draw_chart()
    if failed:
        sys.exit(f"failed, so some of their tables are as they were: {', '.join(failed)}")


if __name__ == "__main__":
    main()
