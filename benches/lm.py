"""N-gram models beside KenLM."""

import multiprocessing
from collections.abc import Callable
from functools import cache, partial
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

import corpuscle
from measure import (
    Usage,
    best_seconds,
    file_megabytes,
    plain_file,
    read_lines,
    require,
    run_command,
    run_corpuscle,
)
from record import comparison_table, header, row, run_parts


class KenlmUsage(NamedTuple):
    """What KenLM's two steps from text to a usable model took."""

    lmplz: Usage
    build_binary: Usage


def million_tokens(text: list[str]) -> float:
    """The size of a text, with one `</s>` for each line."""
    return sum(len(line.split()) + 1 for line in text) / 1e6


@cache
def train_corpuscle() -> Usage:
    """Writes the models `fast` and `compact`, and returns what the first took."""
    usage = run_corpuscle("lm", "train", plain_file("lm-large/train.txt"), "-o", "fast", rounds=3)
    run_corpuscle("lm", "compile", "fast", "-o", "compact", "--layout", "compact")
    return usage


@cache
def train_kenlm() -> KenlmUsage:
    """Writes the models `arpa`, `trie` and `probing`, and returns what the first and the last took."""
    require("lmplz", "build_binary")
    text = plain_file("lm-large/train.txt")
    lmplz = run_command("lmplz", "-o", 5, "-S", "2G", "-T", ".", "--text", text, "--arpa", "arpa")
    run_command("build_binary", "-q", 8, "-b", 8, "-a", 22, "-T", "./", "trie", "arpa", "trie")
    return KenlmUsage(lmplz, min(run_command("build_binary", "arpa", "probing") for _ in range(2)))


def building() -> None:
    lmplz, build_binary = train_kenlm()
    training = train_corpuscle()
    spilling = run_corpuscle(
        "lm", "train", plain_file("lm-large/train.txt"), "-o", "other", "--memory", "150M", "--temp-dir", "."
    )
    reading = run_corpuscle("lm", "compile", "arpa", "-o", "other", rounds=3)
    kenlm_seconds = lmplz.seconds + build_binary.seconds
    kenlm_mb = max(lmplz.resident_mb, build_binary.resident_mb)
    compare = comparison_table("KenLM")
    compare("Text to a usable model", training.seconds, kenlm_seconds, "s")
    compare("Peak memory in training", training.resident_mb, kenlm_mb, "MB")
    compare("The same with `--memory 150M`", spilling.seconds, kenlm_seconds, "s")
    compare("Its peak memory", spilling.resident_mb, kenlm_mb, "MB")
    compare("ARPA file to a usable model", reading.seconds, build_binary.seconds, "s")
    compare("Peak memory in reading", reading.resident_mb, build_binary.resident_mb, "MB")
    compare("Size: fast layout, probing", file_megabytes("fast"), file_megabytes("probing"), "MB")
    compare("Size: compact layout, 8-bit trie", file_megabytes("compact"), file_megabytes("trie"), "MB")


@cache
def _worker_scorer(layout: str) -> Callable[[], object]:
    """A worker process loads the model and the text once."""
    text = read_lines("lm-large/valid.txt") + read_lines("lm-large/test.txt")
    return partial(corpuscle.load(layout, threads=1).score_batch, text)


def _score_in_worker(layout: str) -> None:
    _worker_scorer(layout)()


def compare_scoring(layout: str, kenlm_structure: str) -> None:
    test = read_lines("lm-large/test.txt")
    text = read_lines("lm-large/valid.txt") + test
    model = corpuscle.load(layout, threads=1)
    threaded_model = corpuscle.load(layout, threads=2)
    kenlm_model = import_module("kenlm").Model(kenlm_structure)
    with multiprocessing.get_context("spawn").Pool(2) as pool:
        timings = best_seconds(
            25,
            kenlm=lambda: [kenlm_model.score(line) for line in text],
            loop=lambda: [model.score(line) for line in text],
            one_core=lambda: model.score_batch(text),
            two_cores=lambda: threaded_model.score_batch(text),
            two_processes=lambda: pool.map(_score_in_worker, [layout] * 2, 1),
        )
    # Each of the two processes scores the whole text.
    timings["two_processes"] /= 2
    rates = {name: million_tokens(text) / seconds for name, seconds in timings.items()}
    compare = comparison_table(f"KenLM {kenlm_structure}")
    for label, name in (
        ("`score_batch`, one core", "one_core"),
        ("`score_batch`, two cores", "two_cores"),
        ("`score_batch`, two processes", "two_processes"),
        ("`score` in a loop", "loop"),
    ):
        compare(f"{layout}: {label}", rates[name], rates["kenlm"], "M tokens/s")
    kenlm_perplexity = 10 ** (-sum(map(kenlm_model.score, test)) / million_tokens(test) / 1e6)
    compare(f"{layout}: perplexity", model.evaluate(test).perplexity, kenlm_perplexity, "")


def scoring() -> None:
    train_kenlm()
    train_corpuscle()
    compare_scoring("fast", "probing")
    compare_scoring("compact", "trie")


def streaming() -> None:
    """The commands, with their start-up, against `score_batch` on the same lines in memory."""
    train_corpuscle()
    content = (
        plain_file("lm-large/valid.txt").read_bytes() + plain_file("lm-large/test.txt").read_bytes()
    ) * 250
    Path("long").write_bytes(content)
    text = content.decode().splitlines()
    model = corpuscle.load("fast")
    millions = million_tokens(text)
    batch_seconds = best_seconds(3, batch=lambda: model.score_batch(text))["batch"]
    header(f"{millions:.0f} M tokens", "M tokens/s", "Of `score_batch`", "Memory without the model")
    row("`score_batch`", f"{millions / batch_seconds:.1f}", "", "")
    for verb, *flags in (["run"], ["filter", "--max-perplexity", "200"], ["filter", "--keep", "0.5"]):
        usage = run_corpuscle("lm", verb, "fast", "long", *flags, rounds=3)
        command = " ".join(["lm", verb, *flags])
        row(
            f"`{command}`",
            f"{millions / usage.seconds:.1f}",
            f"{batch_seconds / usage.seconds:.0%}",
            f"{usage.private_mb:.0f} MB",
        )


if __name__ == "__main__":
    run_parts(building, scoring, streaming)
