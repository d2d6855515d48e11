"""The aligners, beside eflomal and fast_align."""

import sys
from functools import cache
from pathlib import Path
from typing import NamedTuple

import corpuscle
from corpuscle.align import AlignmentErrors
from measure import Usage, best_seconds, read_lines, require, run_command, run_corpuscle
from record import comparison_table, header, row, run_parts

MODELS = ("ibm1", "diagonal", "hmm")
#: Trains both directions with the options that fast_align's README gives, and writes every pair's links.
FAST_ALIGN = """
import sys, systran_align
text, forward, reverse, links = sys.argv[1:]
systran_align.generate_alignment_probabilities(
    text, forward, reverse, favor_diagonal=True, optimize_tension=True, variational_bayes=True
)
aligner = systran_align.Aligner(forward, reverse)
with open(links, "w") as out:
    for line in open(text):
        pair_links = aligner.align(*(side.split() for side in line.split(" ||| ")))["alignments"]
        print(*(f"{i}-{j}" for i, j in pair_links), file=out)
"""

#: The links of each sentence pair, as positions in the source and in the target.
Links = list[set[tuple[int, int]]]


class Corpus(NamedTuple):
    """The files of a parallel text."""

    source: Path
    target: Path
    #: Both sides in one file, as fast_align reads them.
    joined: Path


class Result(NamedTuple):
    """What an aligner's training took, and its alignment error rate on the test pairs."""

    usage: Usage
    error_rate: float


def hansards(name: str) -> list[str]:
    return read_lines(f"hansards/{name}")


@cache
def write_corpus(pairs: int | None) -> Corpus:
    """The test pairs, then the development pairs, then so many training pairs or all."""
    source, target = (
        hansards(f"test.{language}") + hansards(f"dev.{language}") + hansards(f"train.{language}")[:pairs]
        for language in ("fr", "en")
    )
    joined = list(map(" ||| ".join, zip(source, target, strict=True)))
    corpus = Corpus(Path(f"{pairs}.fr"), Path(f"{pairs}.en"), Path(f"{pairs}.both"))
    for path, lines in zip(corpus, (source, target, joined), strict=True):
        path.write_text("".join(f"{line}\n" for line in lines))
    return corpus


def parse_links(lines: list[str], marks: str = "-") -> Links:
    """The links that are written with one of `marks`: `0-1` is a sure link, and `0?1` a possible one."""
    return [
        {
            (int(i), int(j))
            for mark in marks
            for i, _, j in (link.partition(mark) for link in line.split())
            if j
        }
        for line in lines
    ]


def error_rate(*paths: str) -> float:
    """The alignment error rate of the intersection of these files' links."""
    gold = hansards("test.fr-en.gold")
    links_by_file = [parse_links(Path(path).read_text().splitlines()[: len(gold)]) for path in paths]
    predicted = [set.intersection(*pair_links) for pair_links in zip(*links_by_file, strict=True)]
    sure = parse_links(gold)
    possible = parse_links(gold, "-?")
    return AlignmentErrors.between(zip(predicted, sure, possible, strict=True)).aer


def train_aligner(pairs: int | None, model: str, rounds: int = 1) -> Result:
    corpus = write_corpus(pairs)
    train = ("align", "train", corpus.source, corpus.target, "--model", model)
    usage = run_corpuscle(*train, "-o", "model", "--links", "links", rounds=rounds)
    return Result(usage, error_rate("links"))


@cache
def eflomal(pairs: int) -> Result:
    require("eflomal-align")
    corpus = write_corpus(pairs)
    usage = run_command(
        "eflomal-align",
        "-s",
        corpus.source,
        "-t",
        corpus.target,
        "-f",
        "links",
        "-r",
        "reverse",
        "--overwrite",
    )
    return Result(usage, error_rate("links", "reverse"))


def fast_align(pairs: int) -> Result:
    corpus = write_corpus(pairs)
    usage = run_command(sys.executable, "-c", FAST_ALIGN, corpus.joined, "forward", "reverse", "links")
    return Result(usage, error_rate("links"))


def peers() -> None:
    compare = comparison_table("Peer", "100,000 pairs")
    for model, peer_name, train_peer in (("hmm", "eflomal", eflomal), ("diagonal", "fast_align", fast_align)):
        result = train_aligner(100_000, model, rounds=3)
        peer_result = train_peer(100_000)
        compare(f"`{model}` and {peer_name}: time", result.usage.seconds, peer_result.usage.seconds, "s")
        compare("Alignment error rate", result.error_rate, peer_result.error_rate, "%")


def sizes() -> None:
    header("Error rate, %", "1,000 pairs", "10,000", "100,000", "All", "Time for all", "Memory")
    for model in MODELS:
        results = [train_aligner(pairs, model) for pairs in (1000, 10_000, 100_000, None)]
        usage_for_all = results[-1].usage
        row(
            f"`{model}`",
            *(f"{result.error_rate:.1f}" for result in results),
            f"{usage_for_all.seconds:.1f} s",
            f"{usage_for_all.resident_mb:.0f} MB",
        )
    row("eflomal", *(f"{eflomal(pairs).error_rate:.1f}" for pairs in (1000, 10_000, 100_000)), "", "", "")
    aligner = corpuscle.load("model")
    test = list(zip(hansards("test.fr"), hansards("test.en"), strict=True))
    seconds = best_seconds(5, align=lambda: [aligner.align(*pair) for pair in test])["align"]
    print(f"\nOne call of `align` from Python takes {seconds / len(test) * 1e6:.0f} µs.")


if __name__ == "__main__":
    run_parts(peers, sizes)
