"""The aligners, beside eflomal and fast_align."""

import sys
from functools import cache
from pathlib import Path

import corpuscle
from corpuscle.align.aligner import MODELS
from corpuscle.align.scores import AlignmentErrors
from measure import Usage, command, fastest, lines, ours, require
from record import beside, header, row, run_parts

#: Both directions with the options that fast_align's README gives, and then the links of every pair.
FAST_ALIGN = """
import sys, systran_align
text, forward, reverse, links = sys.argv[1:]
systran_align.generate_alignment_probabilities(
    text, forward, reverse, favor_diagonal=True, optimize_tension=True, variational_bayes=True
)
aligner = systran_align.Aligner(forward, reverse)
with open(links, "w") as out:
    for line in open(text):
        found = aligner.align(*(side.split() for side in line.split(" ||| ")))["alignments"]
        print(*(f"{i}-{j}" for i, j in found), file=out)
"""

Links = list[set[tuple[int, int]]]


def hansards(name: str) -> list[str]:
    return lines(f"hansards/{name}")


@cache
def corpus(pairs: int | None) -> list[Path]:
    """The test pairs, the development pairs and some training pairs: each side, and both in one file."""
    sides = [
        hansards(f"test.{own}") + hansards(f"dev.{own}") + hansards(f"train.{own}")[:pairs]
        for own in ("fr", "en")
    ]
    paths = [Path(f"{pairs}.{own}") for own in ("fr", "en", "both")]
    for path, own in zip(paths, [*sides, list(map(" ||| ".join, zip(*sides, strict=True)))], strict=True):
        path.write_text("".join(f"{line}\n" for line in own))
    return paths


def parse(text: list[str], marks: str = "-") -> Links:
    return [
        {(int(i), int(j)) for mark in marks for i, _, j in (own.partition(mark) for own in line.split()) if j}
        for line in text
    ]


def error_rate(*paths: str) -> float:
    """Of the links that all these files have."""
    gold = hansards("test.fr-en.gold")
    each = [parse(Path(path).read_text().splitlines()[: len(gold)]) for path in paths]
    found = [set.intersection(*own) for own in zip(*each, strict=True)]
    return AlignmentErrors.between(zip(found, parse(gold), parse(gold, "-?"), strict=True)).aer


def align(pairs: int | None, model: str, rounds: int = 1) -> tuple[Usage, float]:
    train = ("align", "train", *corpus(pairs)[:2], "--model", model, "-o", "model", "--links", "links")
    return ours(*train, rounds=rounds), error_rate("links")


@cache
def eflomal(pairs: int) -> tuple[Usage, float]:
    require("eflomal-align")
    source, target, _ = corpus(pairs)
    used = command("eflomal-align", "-s", source, "-t", target, "-f", "links", "-r", "reverse", "--overwrite")
    return used, error_rate("links", "reverse")


def fast_align(pairs: int) -> tuple[Usage, float]:
    used = command(sys.executable, "-c", FAST_ALIGN, corpus(pairs)[2], "forward", "reverse", "links")
    return used, error_rate("links")


def peers() -> None:
    compare = beside("Peer", "100,000 pairs")
    for name, peer in (("hmm", eflomal), ("diagonal", fast_align)):
        own, theirs = align(100_000, name, 3), peer(100_000)
        compare(f"`{name}` and {peer.__name__}: time", own[0].seconds, theirs[0].seconds, "s")
        compare("Alignment error rate", own[1], theirs[1], "%")


def sizes() -> None:
    header("Error rate, %", "1,000 pairs", "10,000", "100,000", "All", "Time for all", "Memory")
    for name in MODELS:
        found = [align(pairs, name) for pairs in (1000, 10_000, 100_000, None)]
        whole = found[-1][0]
        row(
            f"`{name}`",
            *(f"{own:.1f}" for _, own in found),
            f"{whole.seconds:.1f} s",
            f"{whole.resident:.0f} MB",
        )
    row("eflomal", *(f"{eflomal(pairs)[1]:.1f}" for pairs in (1000, 10_000, 100_000)), "", "", "")
    aligner, test = corpuscle.load("model"), list(zip(hansards("test.fr"), hansards("test.en"), strict=True))
    seconds = fastest(5, each=lambda: [aligner.align(*pair) for pair in test])["each"]
    print(f"\nOne call of `align` from Python takes {seconds / len(test) * 1e6:.0f} µs.")


if __name__ == "__main__":
    run_parts(peers, sizes)
