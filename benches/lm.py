"""N-gram models beside KenLM."""

import multiprocessing
from collections.abc import Callable
from functools import cache, partial
from importlib import import_module
from pathlib import Path

import corpuscle
from measure import Usage, command, fastest, lines, ours, plain, require
from record import beside, header, row, run_parts


def tokens(text: list[str]) -> float:
    """Millions of tokens, with one `</s>` for each line."""
    return sum(len(line.split()) + 1 for line in text) / 1e6


def megabytes(name: str) -> float:
    return Path(name).stat().st_size / 1e6


@cache
def train_ours() -> Usage:
    used = ours("lm", "train", plain("lm-large/train.txt"), "-o", "fast", rounds=3)
    ours("lm", "compile", "fast", "-o", "compact", "--layout", "compact")
    return used


@cache
def train_theirs() -> tuple[Usage, Usage]:
    require("lmplz", "build_binary")
    text = plain("lm-large/train.txt")
    estimate = command("lmplz", "-o", 5, "-S", "2G", "-T", ".", "--text", text, "--arpa", "arpa")
    command("build_binary", "-q", 8, "-b", 8, "-a", 22, "-T", "./", "trie", "arpa", "trie")
    return estimate, min(command("build_binary", "arpa", "probing") for _ in range(2))


def building() -> None:
    (estimate, convert), train = train_theirs(), train_ours()
    spilled = ours(
        "lm", "train", plain("lm-large/train.txt"), "-o", "other", "--memory", "300M", "--temp-dir", "."
    )
    read = ours("lm", "compile", "arpa", "-o", "other", rounds=3)
    theirs, peak = estimate.seconds + convert.seconds, max(estimate.resident, convert.resident)
    compare = beside("KenLM")
    compare("Text to a usable model", train.seconds, theirs, "s")
    compare("Peak memory in training", train.resident, peak, "MB")
    compare("The same with `--memory 300M`", spilled.seconds, theirs, "s")
    compare("Its peak memory, without mapped files", spilled.private, peak, "MB")
    compare("ARPA file to a usable model", read.seconds, convert.seconds, "s")
    compare("Peak memory in reading", read.resident, convert.resident, "MB")
    compare("Size: fast layout, probing", megabytes("fast"), megabytes("probing"), "MB")
    compare("Size: compact layout, 8-bit trie", megabytes("compact"), megabytes("trie"), "MB")


@cache
def _scorer(layout: str) -> Callable[[], object]:
    text = lines("lm-large/valid.txt") + lines("lm-large/test.txt")
    return partial(corpuscle.load(layout, threads=1).score_batch, text)


def _score_apart(layout: str) -> None:
    _scorer(layout)()


def score_with(layout: str, structure: str) -> None:
    test = lines("lm-large/test.txt")
    text = lines("lm-large/valid.txt") + test
    one, two = corpuscle.load(layout, threads=1), corpuscle.load(layout, threads=2)
    theirs = import_module("kenlm").Model(structure)
    with multiprocessing.get_context("spawn").Pool(2) as pool:
        seconds = fastest(
            25,
            theirs=lambda: [theirs.score(line) for line in text],
            single=lambda: [one.score(line) for line in text],
            one=lambda: one.score_batch(text),
            two=lambda: two.score_batch(text),
            apart=lambda: pool.map(_score_apart, [layout] * 2, 1),
        )
    seconds["apart"] /= 2
    speed = {name: tokens(text) / value for name, value in seconds.items()}
    compare = beside(f"KenLM {structure}")
    for name, key in (
        ("`score_batch`, one core", "one"),
        ("`score_batch`, two cores", "two"),
        ("`score_batch`, two processes", "apart"),
        ("`score` in a loop", "single"),
    ):
        compare(f"{layout}: {name}", speed[key], speed["theirs"], "M tokens/s")
    perplexity = 10 ** (-sum(map(theirs.score, test)) / tokens(test) / 1e6)
    compare(f"{layout}: perplexity", one.evaluate(test).perplexity, perplexity, "")


def scoring() -> None:
    train_theirs()
    train_ours()
    score_with("fast", "probing")
    score_with("compact", "trie")


def streaming() -> None:
    """The commands, with their start-up, against `score_batch` on the same lines in memory."""
    train_ours()
    whole = (plain("lm-large/valid.txt").read_bytes() + plain("lm-large/test.txt").read_bytes()) * 250
    Path("long").write_bytes(whole)
    text, model = whole.decode().splitlines(), corpuscle.load("fast")
    size, batch = tokens(text), fastest(3, batch=lambda: model.score_batch(text))["batch"]
    header(f"{size:.0f} M tokens", "M tokens/s", "Of `score_batch`", "Memory without the model")
    row("`score_batch`", f"{size / batch:.1f}", "", "")
    for verb, *options in (["run"], ["filter", "--max-perplexity", "200"], ["filter", "--keep", "0.5"]):
        used, name = ours("lm", verb, "fast", "long", *options, rounds=3), " ".join(["lm", verb, *options])
        row(
            f"`{name}`", f"{size / used.seconds:.1f}", f"{batch / used.seconds:.0%}", f"{used.private:.0f} MB"
        )


if __name__ == "__main__":
    run_parts(building, scoring, streaming)
