"""N-gram models beside KenLM. `docs/benchmarks.md` gives the method and the set-up."""

import gzip
import os
import tempfile
from importlib import import_module
from pathlib import Path

import corpuscle
from measure import CORPUSCLE, command, data_folder, fastest, machine, require, table

LM = (*CORPUSCLE, "lm")


def tokens(lines: list[str]) -> float:
    """Millions of tokens, with one `</s>` for each line."""
    return sum(len(line.split()) + 1 for line in lines) / 1e6


def megabytes(name: str) -> float:
    return Path(name).stat().st_size / 1e6


def building() -> None:
    estimate = command("lmplz", "-o", 5, "-S", "2G", "-T", ".", "--text", "train", "--arpa", "arpa")
    convert = min(command("build_binary", "arpa", "probing") for _ in range(2))
    command("build_binary", "-q", 8, "-b", 8, "-a", 22, "-T", "./", "trie", "arpa", "trie")
    train = min(command(*LM, "train", "train", "-o", "fast") for _ in range(3))
    spilled = command(*LM, "train", "train", "-o", "other", "--memory", "300M", "--temp-dir", ".")
    read = min(command(*LM, "compile", "arpa", "-o", "other") for _ in range(3))
    command(*LM, "compile", "fast", "-o", "compact", "--layout", "compact")
    theirs, peak = estimate.seconds + convert.seconds, max(estimate.resident, convert.resident)
    with table("KenLM") as row:
        row("Text to a usable model", train.seconds, theirs, "s")
        row("Its peak memory", train.resident, peak, "MB")
        row("The same with `--memory 300M`", spilled.seconds, theirs, "s")
        row("Its peak memory, without mapped files", spilled.private, peak, "MB")
        row("ARPA file to a usable model", read.seconds, convert.seconds, "s")
        row("Its peak memory", read.resident, convert.resident, "MB")
        row("Size: fast layout, probing", megabytes("fast"), megabytes("probing"), "MB")
        row("Size: compact layout, 8-bit trie", megabytes("compact"), megabytes("trie"), "MB")


def scoring(layout: str, structure: str) -> None:
    test = Path("test").read_text(encoding="utf-8").splitlines()
    lines = Path("valid").read_text(encoding="utf-8").splitlines() + test
    one, two = corpuscle.load(layout, threads=1), corpuscle.load(layout, threads=2)
    theirs = import_module("kenlm").Model(structure)
    seconds = fastest(
        25,
        theirs=lambda: [theirs.score(line) for line in lines],
        single=lambda: [one.score(line) for line in lines],
        one=lambda: one.score_batch(lines),
        two=lambda: two.score_batch(lines),
    )
    speed = {name: tokens(lines) / value for name, value in seconds.items()}
    with table(f"KenLM {structure}") as row:
        for name, key in (
            ("`score_batch`, one core", "one"),
            ("`score_batch`, two cores", "two"),
            ("`score` in a loop", "single"),
        ):
            row(f"{layout}: {name}", speed[key], speed["theirs"], "M tokens/s")
        perplexity = 10 ** (-sum(map(theirs.score, test)) / tokens(test) / 1e6)
        row(f"{layout}: perplexity", one.evaluate(test).perplexity, perplexity, "")


def streaming() -> None:
    """The commands, with their start-up, against `score_batch` on the same lines in memory."""
    text = (Path("valid").read_bytes() + Path("test").read_bytes()) * 250
    Path("long").write_bytes(text)
    lines, model = text.decode().splitlines(), corpuscle.load("fast")
    size = tokens(lines)
    batch = fastest(3, batch=lambda: model.score_batch(lines))["batch"]
    print(f"\n| {size:.0f} M tokens | M tokens/s | Of `score_batch` | Memory without the model |")
    print("|---|---|---|---|")
    print(f"| `score_batch` | {size / batch:.1f} | | |")
    for verb, *options in (["run"], ["filter", "--max-perplexity", "200"], ["filter", "--keep", "0.5"]):
        used = min(command(*LM, verb, "fast", "long", *options) for _ in range(3))
        name = " ".join(["lm", verb, *options])
        print(
            f"| `{name}` | {size / used.seconds:.1f} | {batch / used.seconds:.0%} | {used.private:.0f} MB |"
        )


def main() -> None:
    require("lmplz", "build_binary")
    data = data_folder().resolve() / "lm-large"
    print(machine())
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for split in ("train", "valid", "test"):
            Path(split).write_bytes(gzip.decompress((data / f"{split}.txt.gz").read_bytes()))
        building()
        scoring("fast", "probing")
        scoring("compact", "trie")
        streaming()


if __name__ == "__main__":
    main()
