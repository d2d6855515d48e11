"""Clusters, pruning, class and maxent models, and conversion."""

from functools import cache, partial

import corpuscle
from measure import Usage, data, fastest, lines, ours, plain
from record import header, row, run_parts

KINDS = {"ngram": "", "class": "--kind class", "maxent": "--kind maxent"}


@cache
def trained(size: str, options: str) -> tuple[Usage, str]:
    """A trigram unless the options say otherwise, and its file."""
    model = f"{size} {options}"
    tuned = "--kind" in options and "good-turing" not in options
    dev = ("--dev", plain(f"lm-{size}/valid.txt")) if tuned else ()
    text, rounds = plain(f"lm-{size}/train.txt"), 3 if options == "--order 5" else 1
    return ours("lm", "train", text, "-o", model, "--order", 3, *options.split(), *dev, rounds=rounds), model


def report(name: str, size: str, used: Usage, model: str) -> None:
    loaded = corpuscle.load(model)
    perplexity = loaded.evaluate(data(f"lm-{size}/test.txt")).perplexity
    row(
        name,
        f"{used.seconds:.1f} s",
        f"{used.resident:,.0f} MB",
        f"{loaded.info()['parameters']:,}",
        f"{perplexity:.1f}",
    )


def clusters() -> None:
    header("Clusters", "Time", "Peak memory", "Bits a bigram")
    for size, classes, rounds in (("small", 100, 5), ("large", 1024, 2)):
        text = plain(f"lm-{size}/train.txt")
        used = ours("cluster", "train", text, "--classes", classes, "--save", "clusters", rounds=rounds)
        bits = corpuscle.load("clusters").info()["information"]
        row(f"{classes:,} on `lm-{size}`", f"{used.seconds:.2f} s", f"{used.resident:,.0f} MB", f"{bits:.4f}")


def small_models() -> None:
    header("`lm-small`", "Time", "Peak memory", "Parameters", "Perplexity")
    ngrams = "--kind maxent --no-class-features --no-skip-features"
    for name, options in (
        ("Katz", "--smoothing katz"),
        ("Modified Kneser-Ney", ""),
        ("The same, pruned", "--max-params 130000"),
        ("Class model of that size", "--kind class --max-params 130000"),
        ("Class model", "--kind class"),
        ("Maxent, n-gram features: Gaussian", ngrams),
        ("The same: exponential", f"{ngrams} --prior exponential"),
        ("The same: Good-Turing", f"{ngrams} --prior good-turing"),
        ("Maxent, all features: Gaussian", "--kind maxent"),
        ("The same: exponential", "--kind maxent --prior exponential"),
        ("The same: Good-Turing", "--kind maxent --prior good-turing"),
        ("Modified Kneser-Ney, order 5", "--order 5"),
    ):
        report(name, "small", *trained("small", options))
    parts = (trained("small", own)[1] for own in ("--order 5", "--kind class", "--kind maxent"))
    used = ours("lm", "mix", *parts, "--dev", plain("lm-small/valid.txt"), "-o", "other")
    report("That mixed with the class and maxent models", "small", used, "other")


def large_models() -> None:
    header("`lm-large`", "Time", "Peak memory", "Parameters", "Perplexity")
    used, five = trained("large", "--order 5")
    report("Order 5", "large", used, five)
    tenth = corpuscle.load(five).info()["parameters"] // 10
    used = ours("lm", "prune", five, "--max-params", tenth, "-o", "other", rounds=3)
    report("Pruning it to a tenth", "large", used, "other")
    for kind, options in KINDS.items():
        report(f"Order 3: {kind}", "large", *trained("large", options))


def scoring() -> None:
    header("`score_batch`, one core", "M tokens/s", "Time over the word trigram's")
    pruned = {"class, 130,000 parameters": "--kind class --max-params 130000"}
    for size, kinds in (("small", KINDS | pruned), ("large", KINDS)):
        text = lines(f"lm-{size}/valid.txt") + lines(f"lm-{size}/test.txt")
        models = {
            kind: corpuscle.load(trained(size, options)[1], threads=1) for kind, options in kinds.items()
        }
        seconds = fastest(25, **{kind: partial(model.score_batch, text) for kind, model in models.items()})
        tokens = models["ngram"].evaluate(text).tokens / 1e6
        for kind, own in seconds.items():
            row(f"`lm-{size}`: {kind}", f"{tokens / own:.1f}", f"{own / seconds['ngram']:.1f}x")


def conversion() -> None:
    header("`convert`", "Training", "Sentences/s, two cores", "Character errors")
    test = data("kana-kanji/kwdlc-test.txt")
    for kind in KINDS:
        used = ours("convert", "train", data("kana-kanji/kwdlc-train.txt"), "--kind", kind, "-o", "other")
        model = corpuscle.load("other")
        scores, seconds = model.evaluate(test), fastest(2, own=partial(model.evaluate, test))["own"]
        row(
            f"`--kind {kind}`",
            f"{used.seconds:.1f} s",
            f"{scores.sentences / seconds:,.0f}",
            f"{scores.cer:.2f}%",
        )


if __name__ == "__main__":
    run_parts(clusters, small_models, large_models, scoring, conversion)
