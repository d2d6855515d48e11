"""Whole-sentence models and rescoring. No other tool trains these, so the base model is the baseline."""

import time
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

import corpuscle
from corpuscle.lm.sentence import SAMPLERS
from measure import data, fastest, lines, ours
from record import header, row, run_parts


def text(split: str) -> Path:
    return data(f"switchboard/{split}.txt")


@cache
def trigram() -> str:
    corpuscle.NgramModel(3).fit(text("train")).save("base")
    return "base"


def speed() -> None:
    train = ("lm", "train", text("train"), "--kind", "sentence", "--base", trigram(), "--dev", text("valid"))
    header("Training", "Features", "Time", "Peak memory", "Perplexity over the base's")
    base = corpuscle.load(trigram(), threads=1)
    for name, options in (("`--max-features 50000`", ("--max-features", 50_000)), ("Default", ())):
        used, whole = ours(*train, *options, "-o", "whole"), corpuscle.load("whole", threads=1)
        ratio = whole.evaluate(text("test")).perplexity / base.evaluate(text("test")).perplexity
        row(
            name,
            f"{whole.info()['weights']:,}",
            f"{used.seconds:.1f} s",
            f"{used.resident:,.0f} MB",
            f"{ratio:.3f}",
        )

    drawn = base.sample(1_000_000)
    words = sum(len(line.split()) for line in drawn)
    seconds = fastest(
        3,
        command=lambda: ours("lm", "sample", trigram(), "--threads", 1, "--count", 10 * len(drawn)),
        listed=partial(base.sample, len(drawn)),
        whole_sample=partial(whole.sample, len(drawn) // 200),
        plain=partial(base.score_batch, drawn),
        whole=partial(whole.score_batch, drawn),
    )
    header("On one core", "M words/s", "Ratio to the trigram's scoring")
    for name, own in (
        ("Scoring with the trigram", seconds["plain"]),
        ("Scoring with the default whole-sentence model", seconds["whole"]),
        ("Drawing from the trigram: `lm sample`, start-up included", seconds["command"] / 10),
        ("Drawing from the trigram: `sample` in Python", seconds["listed"]),
        ("Drawing from the whole-sentence model", seconds["whole_sample"] * 200),
    ):
        row(name, f"{words / own / 1e6:.2f}", f"{seconds['plain'] / own:.3f}")


def features() -> None:
    base, tagged = corpuscle.load(trigram()), data("conll2000/train.txt")
    taggers = {
        "tagger": corpuscle.CRF().fit(corpuscle.ColumnFile(tagged, columns=[1], label_column=2)),
        "chunker": corpuscle.CRF().fit(tagged),
    }
    usual = base.evaluate(text("test")).perplexity
    header("Features", "Chosen", "Perplexity", "Gain", "Training")
    row("None: the trigram", "", f"{usual:.2f}", "", "")
    rows: dict[str, dict[str, Any]] = {
        f"`{kind}`": {"features": [kind]} for kind in ("length", "ngram", "repeat", "skip", "class")
    }
    rows |= {"`chunk`": {"features": ["chunk"], **taggers}, "All but `chunk`": {}, "All": taggers}
    for name, options in rows.items():
        start = time.perf_counter()
        model = corpuscle.SentenceModel(base, **options).fit(text("train"), dev=text("valid"))
        seconds, found = time.perf_counter() - start, model.evaluate(text("test"))
        perplexity, gain = (
            f"{found.perplexity:.2f} ± {found.standard_error:.2f}",
            1 - found.perplexity / usual,
        )
        row(name, f"{model.info()['weights']:,}", perplexity, f"{gain:.1%}", f"{seconds:.0f} s")


def samplers() -> None:
    """The spread of estimates over ten seeds, scaled to what one second of each sampler would give."""
    model = corpuscle.SentenceModel(corpuscle.load(trigram()), features=["ngram", "length"])
    model.fit(text("train"), dev=text("valid"))
    bins = ((1, 4), (5, 8), (9, 12), (13, 16), (17, 10_000))
    header(
        "Sampler", "Sentences a second", *(f"{low}-{high}" if high < 100 else f"{low}+" for low, high in bins)
    )
    for sampler, count in zip(SAMPLERS, (1 << 20, 1 << 20, 1 << 17, 64), strict=True):
        estimates, seconds = [], 0.0
        for seed in range(10):
            start = time.perf_counter()
            sentences, weights = model.weighted_sample(count, sampler=sampler, seed=seed)
            seconds += (time.perf_counter() - start) / 10
            lengths = np.array([len(sentence.split()) for sentence in sentences])
            estimates.append([weights @ ((low <= lengths) & (lengths <= high)) for low, high in bins])
        cells = zip(np.mean(estimates, 0), np.std(estimates, 0, ddof=1) * seconds**0.5, strict=True)
        row(
            sampler,
            f"{count / seconds:,.0f}",
            *(f"{100 * mean:.1f} ± {100 * spread:.2f}" for mean, spread in cells),
        )


def rescoring() -> None:
    def lists(name: str) -> tuple[Path, Path]:
        return data(f"nbest/{name}.nbest.tsv"), data(f"nbest/{name}.ref.tsv")

    def without_neural(name: str) -> tuple[list[str], Path]:
        rows = [line.split("\t") for line in lines(f"nbest/{name}.nbest.tsv")]
        return ["\t".join([*own[:2], *own[3:5], own[6]]) for own in rows], lists(name)[1]

    books = corpuscle.NgramModel(5).fit(data("lm-large/train.txt"))
    news = corpuscle.NgramModel(3).fit(data("nbest/wsj-lm-text.txt"))
    whole = corpuscle.SentenceModel(news).fit(data("nbest/wsj-lm-text.txt"))
    header(
        "Test lists",
        "Models",
        "Tuner",
        "Tuning",
        "First pass",
        "Rescored",
        "Gain, 95%",
        "Oracle",
        "Mean rank",
    )
    for name, read, dev, test, called, models, tune in (
        ("test-other", lists, "dev-other", "test-other", "5-gram", [books], "powell"),
        ("test-other", lists, "dev-other", "test-other", "5-gram", [books], "smooth"),
        ("test-other", lists, "dev-other", "test-other", "none", [], "powell"),
        ("without its neural score", without_neural, "dev-other", "test-other", "5-gram", [books], "powell"),
        ("test-clean", lists, "dev-clean", "test-clean", "5-gram", [books], "powell"),
        ("wsj-test", lists, "wsj-dev", "wsj-test", "trigram", [news], "powell"),
        ("wsj-test", lists, "wsj-dev", "wsj-test", "whole-sentence", [whole], "powell"),
    ):
        given, start = read(dev), time.perf_counter()
        rescorer = corpuscle.Rescorer(models, tune=tune).fit(*given)
        seconds, own = time.perf_counter() - start, rescorer.evaluate(*read(test))
        row(
            *(name, called, tune, f"{seconds:.1f} s", f"{own.first_pass_wer:.2f}", f"{own.wer:.2f}"),
            f"{own.gain_low:.2f} to {own.gain_high:.2f}",
            f"{own.oracle_wer:.2f}",
            f"{own.first_pass_mean_rank:.2f} to {own.mean_rank:.2f}",
        )
    books.save("books")
    path, references = lists("dev-other")
    used = ours("rescore", "train", path, "--references", references, "--lm", "books", "-o", "rescorer")
    print(f"\nThe whole `rescore train` on `dev-other` takes {used.seconds:.1f} s.")


if __name__ == "__main__":
    run_parts(speed, features, samplers, rescoring)
