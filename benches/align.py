"""The aligners, beside eflomal and fast_align."""

import gzip
import sys
import timeit
from pathlib import Path

import corpuscle
from corpuscle.align import MODELS
from corpuscle.metrics import AlignmentErrors
from measure import CORPUSCLE, command, data_folder, require, run_parts, table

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


def lines(name: str) -> list[str]:
    return gzip.decompress((data_folder() / f"hansards/{name}.gz").read_bytes()).decode().splitlines()


def corpus(folder: Path, pairs: int | None) -> list[Path]:
    """The test pairs, the development pairs and some training pairs: each side, and both in one file."""
    sides = [
        lines(f"test.{own}") + lines(f"dev.{own}") + lines(f"train.{own}")[:pairs] for own in ("fr", "en")
    ]
    paths = [folder / f"{pairs}.{own}" for own in ("fr", "en", "both")]
    for path, own in zip(paths, [*sides, list(map(" ||| ".join, zip(*sides, strict=True)))], strict=True):
        path.write_text("".join(f"{line}\n" for line in own))
    return paths


def parse(text: list[str], marks: str = "-") -> Links:
    return [
        {(int(i), int(j)) for mark in marks for i, _, j in (own.partition(mark) for own in line.split()) if j}
        for line in text
    ]


def error_rate(*paths: Path) -> float:
    """Of the links that all these files have."""
    gold = lines("test.fr-en.gold")
    each = [parse(path.read_text().splitlines()[: len(gold)]) for path in paths]
    found = [set.intersection(*own) for own in zip(*each, strict=True)]
    return AlignmentErrors.between(zip(found, parse(gold), parse(gold, "-?"), strict=True)).aer


def main(folder: Path) -> None:
    links, reverse, model = folder / "links", folder / "reverse", folder / "model"

    def ours(paths: list[Path], name: str, rounds: int = 3) -> tuple[float, float, float]:
        train = (*CORPUSCLE, "align", "train", *paths[:2], "--model", name, "-o", model, "--links", links)
        return *min(command(*train) for _ in range(rounds))[:2], error_rate(links)

    def eflomal(paths: list[Path]) -> tuple[float, float, float]:
        used = command(
            "eflomal-align", "-s", paths[0], "-t", paths[1], "-f", links, "-r", reverse, "--overwrite"
        )
        return *used[:2], error_rate(links, reverse)

    def fast_align(paths: list[Path]) -> tuple[float, float, float]:
        used = command(sys.executable, "-c", FAST_ALIGN, paths[2], folder / "forward", reverse, links)
        return *used[:2], error_rate(links)

    usual, whole = corpus(folder, 100_000), corpus(folder, None)
    for name, peer in (("hmm", eflomal), ("diagonal", fast_align)):
        own, theirs = ours(usual, name), peer(usual)
        with table(peer.__name__) as row:
            row(f"`{name}`, 100,000 pairs", own[0], theirs[0], "s")
            row("Its error rate", own[2], theirs[2], "%")
    print(
        "\n| Error rate | 1,000 pairs | 10,000 | 100,000 | All | Time for all | Memory |\n|---"
        + "|---" * 6
        + "|"
    )
    sizes = [corpus(folder, 1000), corpus(folder, 10_000), usual]
    for name in MODELS:
        rates, (seconds, memory, rate) = [ours(own, name, 1)[2] for own in sizes], ours(whole, name, 1)
        print(
            f"| `{name}` | {' | '.join(f'{own:.1f}' for own in (*rates, rate))} | "
            f"{seconds:.1f} s | {memory:.0f} MB |"
        )
    print(f"| eflomal | {' | '.join(f'{eflomal(own)[2]:.1f}' for own in sizes[:2])} | | | | |")
    aligner, pairs = (
        corpuscle.Aligner().fit(*whole[:2]),
        list(zip(lines("test.fr"), lines("test.en"), strict=True)),
    )
    seconds = min(timeit.repeat(lambda: [aligner.align(*pair) for pair in pairs], number=1, repeat=5))
    print(f"\nOne call of align: {seconds / len(pairs) * 1e6:.0f} microseconds")


if __name__ == "__main__":
    require("eflomal-align")
    run_parts(main)
