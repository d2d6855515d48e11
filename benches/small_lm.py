"""Clusters, pruning, class and maxent models, and conversion."""

from functools import cache, partial
from typing import NamedTuple

import corpuscle
from measure import Usage, best_seconds, data_file, plain_file, read_lines, run_corpuscle
from record import header, row, run_parts

KIND_FLAGS = {"ngram": "", "class": "--kind class", "maxent": "--kind maxent"}


class TrainedModel(NamedTuple):
    """A model's file, and what making it took."""

    path: str
    usage: Usage


@cache
def train(size: str, flags: str) -> TrainedModel:
    """Trains on the corpus `lm-SIZE`: a trigram, unless the flags say otherwise."""
    path = f"{size} {flags}"
    needs_dev = "--kind" in flags and "good-turing" not in flags
    dev = ("--dev", plain_file(f"lm-{size}/valid.txt")) if needs_dev else ()
    text = plain_file(f"lm-{size}/train.txt")
    rounds = 3 if flags == "--order 5" else 1
    usage = run_corpuscle("lm", "train", text, "-o", path, "--order", 3, *flags.split(), *dev, rounds=rounds)
    return TrainedModel(path, usage)


def report(name: str, size: str, trained: TrainedModel) -> None:
    model = corpuscle.load(trained.path)
    usage = trained.usage
    perplexity = model.evaluate(data_file(f"lm-{size}/test.txt")).perplexity
    row(
        name,
        f"{usage.seconds:.1f} s",
        f"{usage.resident_mb:,.0f} MB",
        f"{model.info()['parameters']:,}",
        f"{perplexity:.1f}",
    )


def clusters() -> None:
    header("Clusters", "Time", "Peak memory", "Bits a bigram")
    for size, classes, rounds in (("small", 100, 5), ("large", 1024, 2)):
        text = plain_file(f"lm-{size}/train.txt")
        usage = run_corpuscle(
            "cluster", "train", text, "--classes", classes, "--save", "clusters", rounds=rounds
        )
        bits = corpuscle.load("clusters").info()["information"]
        row(
            f"{classes:,} on `lm-{size}`",
            f"{usage.seconds:.2f} s",
            f"{usage.resident_mb:,.0f} MB",
            f"{bits:.4f}",
        )


def small_models() -> None:
    header("`lm-small`", "Time", "Peak memory", "Parameters", "Perplexity")
    ngram_maxent = "--kind maxent --no-class-features --no-skip-features"
    for name, flags in (
        ("Katz", "--smoothing katz"),
        ("Modified Kneser-Ney", ""),
        ("The same, pruned", "--max-params 130000"),
        ("Class model of that size", "--kind class --max-params 130000"),
        ("Class model", "--kind class"),
        ("Maxent, n-gram features: Gaussian", ngram_maxent),
        ("The same: exponential", f"{ngram_maxent} --prior exponential"),
        ("The same: Good-Turing", f"{ngram_maxent} --prior good-turing"),
        ("Maxent, all features: Gaussian", "--kind maxent"),
        ("The same: exponential", "--kind maxent --prior exponential"),
        ("The same: Good-Turing", "--kind maxent --prior good-turing"),
        ("Modified Kneser-Ney, order 5", "--order 5"),
    ):
        report(name, "small", train("small", flags))
    components = (train("small", flags).path for flags in ("--order 5", "--kind class", "--kind maxent"))
    usage = run_corpuscle("lm", "mix", *components, "--dev", plain_file("lm-small/valid.txt"), "-o", "other")
    report("That mixed with the class and maxent models", "small", TrainedModel("other", usage))


def large_models() -> None:
    header("`lm-large`", "Time", "Peak memory", "Parameters", "Perplexity")
    five_gram = train("large", "--order 5")
    report("Order 5", "large", five_gram)
    tenth = corpuscle.load(five_gram.path).info()["parameters"] // 10
    usage = run_corpuscle("lm", "prune", five_gram.path, "--max-params", tenth, "-o", "other", rounds=3)
    report("Pruning it to a tenth", "large", TrainedModel("other", usage))
    for kind, flags in KIND_FLAGS.items():
        report(f"Order 3: {kind}", "large", train("large", flags))


def scoring() -> None:
    header("`score_batch`, one core", "M tokens/s", "Time over the word trigram's")
    pruned = {"class, 130,000 parameters": "--kind class --max-params 130000"}
    for size, kinds in (("small", KIND_FLAGS | pruned), ("large", KIND_FLAGS)):
        text = read_lines(f"lm-{size}/valid.txt") + read_lines(f"lm-{size}/test.txt")
        models = {kind: corpuscle.load(train(size, flags).path, threads=1) for kind, flags in kinds.items()}
        timings = best_seconds(
            25, **{kind: partial(model.score_batch, text) for kind, model in models.items()}
        )
        million_tokens = models["ngram"].evaluate(text).tokens / 1e6
        for kind, seconds in timings.items():
            row(
                f"`lm-{size}`: {kind}",
                f"{million_tokens / seconds:.1f}",
                f"{seconds / timings['ngram']:.1f}x",
            )


def conversion() -> None:
    header("`convert`", "Training", "Sentences/s, two cores", "Character errors")
    test = data_file("kana-kanji/kwdlc-test.txt")
    for kind in KIND_FLAGS:
        usage = run_corpuscle(
            "convert", "train", data_file("kana-kanji/kwdlc-train.txt"), "--kind", kind, "-o", "other"
        )
        model = corpuscle.load("other")
        scores = model.evaluate(test)
        seconds = best_seconds(2, evaluate=partial(model.evaluate, test))["evaluate"]
        row(
            f"`--kind {kind}`",
            f"{usage.seconds:.1f} s",
            f"{scores.sentences / seconds:,.0f}",
            f"{scores.cer:.2f}%",
        )


if __name__ == "__main__":
    run_parts(clusters, small_models, large_models, scoring, conversion)
