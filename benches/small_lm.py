"""Clusters, pruning, class and maxent models, and conversion. `docs/benchmarks.md` gives the method."""

import gzip
import os
import tempfile
from functools import partial
from pathlib import Path

import corpuscle
from measure import CORPUSCLE, Usage, command, data_folder, fastest, machine

LM = (*CORPUSCLE, "lm")


def row(*cells: object) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def header(*cells: str) -> None:
    print()
    row(*cells)
    print("|---" * len(cells) + "|")


def best(rounds: int, *arguments: object) -> Usage:
    return min(command(*arguments) for _ in range(rounds))


def report(name: str, used: Usage, model: str, test: str) -> None:
    loaded = corpuscle.load(model)
    sizes = f"{loaded.info()['parameters']:,}", f"{loaded.evaluate(Path(test)).perplexity:.1f}"
    row(name, f"{used.seconds:.1f} s", f"{used.resident:,.0f} MB", *sizes)


def clusters() -> None:
    header("Clusters", "Time", "Peak memory", "Bits a bigram")
    for size, classes, rounds in (("small", 100, 5), ("large", 1024, 2)):
        arguments = f"{size}.train", "--classes", classes, "--model", "clusters"
        used = best(rounds, *CORPUSCLE, "cluster", "train", *arguments)
        bits = corpuscle.load("clusters").info()["information"]
        row(f"{classes:,} on `lm-{size}`", f"{used.seconds:.2f} s", f"{used.resident:,.0f} MB", f"{bits:.4f}")


def small_models() -> None:
    header("`lm-small`", "Time", "Peak memory", "Parameters", "Perplexity")
    dev, plain = "--dev small.valid", "--no-class-features --no-skip-features"
    for name, model, options in (
        ("Katz", "other", "--smoothing katz"),
        ("Modified Kneser-Ney", "small.ngram", ""),
        ("The same, pruned", "other", "--max-params 130000"),
        ("Class model of that size", "small.pruned", f"--kind class {dev} --max-params 130000"),
        ("Class model", "small.class", f"--kind class {dev}"),
        ("Maxent, n-gram features: Gaussian", "other", f"--kind maxent {dev} {plain}"),
        ("The same: exponential", "other", f"--kind maxent {dev} {plain} --prior exponential"),
        ("The same: Good-Turing", "other", f"--kind maxent {plain} --prior good-turing"),
        ("Maxent, all features: Gaussian", "small.maxent", f"--kind maxent {dev}"),
        ("The same: exponential", "other", f"--kind maxent {dev} --prior exponential"),
        ("The same: Good-Turing", "other", "--kind maxent --prior good-turing"),
        ("Modified Kneser-Ney, order 5", "five", "--order 5"),
    ):
        used = command(*LM, "train", "small.train", "-o", model, "--order", 3, *options.split())
        report(name, used, model, "small.test")
    used = command(*LM, "mix", "five", "small.class", "small.maxent", *dev.split(), "-o", "other")
    report("That mixed with the class and maxent models", used, "other", "small.test")


def large_models() -> None:
    header("`lm-large`", "Time", "Peak memory", "Parameters", "Perplexity")
    report("Order 5", best(3, *LM, "train", "large.train", "-o", "five"), "five", "large.test")
    tenth = corpuscle.load("five").info()["parameters"] // 10
    used = best(3, *LM, "prune", "five", "--max-params", tenth, "-o", "other")
    report("Pruning it to a tenth", used, "other", "large.test")
    for kind in ("ngram", "class", "maxent"):
        options = "--order", 3, "--kind", kind, *(() if kind == "ngram" else ("--dev", "large.valid"))
        used = command(*LM, "train", "large.train", "-o", f"large.{kind}", *options)
        report(f"Order 3: {kind}", used, f"large.{kind}", "large.test")


def scoring() -> None:
    header("`score_batch`, one core", "M tokens/s", "Time over the word trigram's")
    for size, kinds in (
        ("small", ("ngram", "pruned", "class", "maxent")),
        ("large", ("ngram", "class", "maxent")),
    ):
        lines = [
            line
            for split in ("valid", "test")
            for line in Path(f"{size}.{split}").read_text("utf-8").splitlines()
        ]
        models = {kind: corpuscle.load(f"{size}.{kind}", threads=1) for kind in kinds}
        seconds = fastest(25, **{kind: partial(model.score_batch, lines) for kind, model in models.items()})
        tokens = models["ngram"].evaluate(lines).tokens / 1e6
        for kind, own in seconds.items():
            name = "class, 130,000 parameters" if kind == "pruned" else kind
            row(f"`lm-{size}`: {name}", f"{tokens / own:.1f}", f"{own / seconds['ngram']:.1f}x")


def conversion(folder: Path) -> None:
    header("`convert`", "Training", "Sentences/s, two cores", "Character errors")
    test = folder / "kwdlc-test.txt.gz"
    for kind in ("ngram", "class", "maxent"):
        used = command(
            *CORPUSCLE, "convert", "train", folder / "kwdlc-train.txt.gz", "--kind", kind, "-o", "other"
        )
        model = corpuscle.load("other")
        scores, seconds = model.evaluate(test), fastest(2, own=partial(model.evaluate, test))["own"]
        row(
            f"`--kind {kind}`",
            f"{used.seconds:.1f} s",
            f"{scores.sentences / seconds:,.0f}",
            f"{scores.cer:.2f}%",
        )


def main() -> None:
    data = data_folder().resolve()
    print(machine())
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for size in ("small", "large"):
            for split in ("train", "valid", "test"):
                text = gzip.decompress((data / f"lm-{size}/{split}.txt.gz").read_bytes())
                Path(f"{size}.{split}").write_bytes(text)
        clusters()
        small_models()
        large_models()
        scoring()
        conversion(data / "kana-kanji")


if __name__ == "__main__":
    main()
