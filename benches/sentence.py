"""Whole-sentence models and rescoring. No other tool trains these, so the base model is the baseline.

Give the names of some parts to run only those.
"""

import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import corpuscle
from corpuscle.lm.sentence import SAMPLERS
from measure import CORPUSCLE, command, data_folder, fastest, machine


def text(split: str) -> Path:
    return data_folder() / f"switchboard/{split}.txt.gz"


def speed(folder: Path) -> None:
    base = folder / "base"
    train = (
        *CORPUSCLE,
        "lm",
        "train",
        text("train"),
        "--kind",
        "sentence",
        "--base",
        base,
        "--dev",
        text("valid"),
    )
    print(
        "\n| Training | Features | Time | Peak memory | Perplexity over the base's |\n|---|---|---|---|---|"
    )
    plain = corpuscle.load(base, threads=1)
    for name, options in (("`--max-features 50000`", ("--max-features", 50_000)), ("Default", ())):
        used = command(*train, *options, "-o", folder / "whole")
        whole = corpuscle.load(folder / "whole", threads=1)
        chosen = whole.info()["weights"]
        ratio = whole.evaluate(text("test")).perplexity / plain.evaluate(text("test")).perplexity
        print(f"| {name} | {chosen:,} | {used.seconds:.1f} s | {used.resident:,.0f} MB | {ratio:.3f} |")

    lines = plain.sample(1_000_000)
    words = sum(len(line.split()) for line in lines)
    sample = (*CORPUSCLE, "lm", "sample", base, "--threads", 1, "--count", 10 * len(lines))
    seconds = fastest(
        3,
        command=lambda: command(*sample),
        listed=partial(plain.sample, len(lines)),
        whole_sample=partial(whole.sample, len(lines) // 200),
        plain=partial(plain.score_batch, lines),
        whole=partial(whole.score_batch, lines),
    )
    print("\n| On one core | M words/s | Ratio to the trigram's scoring |\n|---|---|---|")
    for name, own in (
        ("Scoring with the trigram", seconds["plain"]),
        ("Scoring with the default whole-sentence model", seconds["whole"]),
        ("Drawing from the trigram: `lm sample`, start-up included", seconds["command"] / 10),
        ("Drawing from the trigram: `sample` in Python", seconds["listed"]),
        ("Drawing from the whole-sentence model", seconds["whole_sample"] * 200),
    ):
        print(f"| {name} | {words / own / 1e6:.2f} | {seconds['plain'] / own:.3f} |")


def features(folder: Path) -> None:
    base, tagged = corpuscle.load(folder / "base"), data_folder() / "conll2000/train.txt.gz"
    taggers = {
        "tagger": corpuscle.CRF().fit(corpuscle.ColumnFile(tagged, columns=[1], label_column=2)),
        "chunker": corpuscle.CRF().fit(tagged),
    }
    usual = base.evaluate(text("test")).perplexity
    print("\n| Features | Chosen | Perplexity | Gain | Training |\n|---|---|---|---|---|")
    print(f"| None: the trigram | | {usual:.2f} | | |")
    rows: dict[str, dict[str, Any]] = {
        f"`{kind}`": {"features": [kind]} for kind in ("length", "ngram", "repeat", "skip", "class")
    }
    rows |= {"`chunk`": {"features": ["chunk"], **taggers}, "All but `chunk`": {}, "All": taggers}
    for name, options in rows.items():
        start = time.perf_counter()
        model = corpuscle.SentenceModel(base, **options).fit(text("train"), text("valid"))
        seconds, found = time.perf_counter() - start, model.evaluate(text("test"))
        perplexity, gain = (
            f"{found.perplexity:.2f} ± {found.standard_error:.2f}",
            1 - found.perplexity / usual,
        )
        print(
            f"| {name} | {model.info()['weights']:,} | {perplexity} | {gain:.1%} | {seconds:.0f} s |",
            flush=True,
        )


def samplers(folder: Path) -> None:
    """The spread of estimates over ten seeds, scaled to what one second of each sampler would give."""
    model = corpuscle.SentenceModel(corpuscle.load(folder / "base"), features=["ngram", "length"])
    model.fit(text("train"), text("valid"))
    bins = ((1, 4), (5, 8), (9, 12), (13, 16), (17, 10_000))
    names = " | ".join(f"{low}-{high}" if high < 100 else f"{low}+" for low, high in bins)
    print(f"\n| Sampler | Sentences a second | {names} |\n|---|---|{'---|' * len(bins)}")
    for sampler, count in zip(SAMPLERS, (1 << 20, 1 << 20, 1 << 17, 64), strict=True):
        estimates, seconds = [], 0.0
        for seed in range(10):
            start = time.perf_counter()
            sentences, weights = model.weighted_sample(count, sampler=sampler, seed=seed)
            seconds += (time.perf_counter() - start) / 10
            lengths = np.array([len(sentence.split()) for sentence in sentences])
            estimates.append([weights @ ((low <= lengths) & (lengths <= high)) for low, high in bins])
        cells = zip(np.mean(estimates, 0), np.std(estimates, 0, ddof=1) * seconds**0.5, strict=True)
        shown = " | ".join(f"{100 * mean:.1f} ± {100 * spread:.2f}" for mean, spread in cells)
        print(f"| {sampler} | {count / seconds:,.0f} | {shown} |", flush=True)


def rescoring(folder: Path) -> None:
    def lists(name: str) -> tuple[Path, Path]:
        return data_folder() / f"nbest/{name}.nbest.tsv.gz", data_folder() / f"nbest/{name}.ref.tsv.gz"

    def without_neural(name: str) -> tuple[list[str], Path]:
        rows = [line.split("\t") for line in corpuscle.io.all_items(lists(name)[0])]
        return ["\t".join([*row[:2], *row[3:5], row[6]]) for row in rows], lists(name)[1]

    books = corpuscle.NgramModel(5).fit(data_folder() / "lm-large/train.txt.gz")
    news = corpuscle.NgramModel(3).fit(data_folder() / "nbest/wsj-lm-text.txt.gz")
    whole = corpuscle.SentenceModel(news).fit(data_folder() / "nbest/wsj-lm-text.txt.gz")
    print(
        "\n| Test lists | Models | Tuner | Tuning | First pass | Rescored | Gain, 95% | Oracle | Mean rank |"
    )
    print("|---" * 9 + "|")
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
        print(
            f"| {name} | {called} | {tune} | {seconds:.1f} s | {own.first_pass_wer:.2f} | {own.wer:.2f} | "
            f"{own.gain_low:.2f} to {own.gain_high:.2f} | {own.oracle_wer:.2f} | "
            f"{own.first_pass_mean_rank:.2f} to {own.mean_rank:.2f} |"
        )
    books.save(folder / "books")
    path, references = lists("dev-other")
    train = (
        "rescore",
        "train",
        path,
        "--references",
        references,
        "--lm",
        folder / "books",
        "-o",
        folder / "rescorer",
    )
    print(f"\n`rescore train` on dev-other: {command(*CORPUSCLE, *train).seconds:.1f} s")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (speed, features, samplers, rescoring)}
    print(machine())
    warnings.simplefilter("ignore", corpuscle.CorpuscleWarning)
    with tempfile.TemporaryDirectory() as name:
        corpuscle.NgramModel(3).fit(text("train")).save(Path(name) / "base")
        for part in sys.argv[1:] or parts:
            parts[part](Path(name))
