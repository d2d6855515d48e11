"""Whole-sentence models and rescoring. No other tool trains these, so the base model is the baseline."""

import time
from functools import cache, partial
from pathlib import Path
from typing import Any

import corpuscle
from measure import best_seconds, data_file, read_lines, run_corpuscle
from record import header, row, run_parts


def switchboard(split: str) -> Path:
    return data_file(f"switchboard/{split}.txt")


@cache
def trigram() -> str:
    """Trains the base model, and returns the name of its file."""
    corpuscle.NgramModel(3).fit(switchboard("train")).save("base")
    return "base"


def speed() -> None:
    train = (
        "lm",
        "train",
        switchboard("train"),
        "--kind",
        "sentence",
        "--base",
        trigram(),
        "--dev",
        switchboard("valid"),
    )
    header("Training", "Features", "Time", "Peak memory", "Perplexity over the base's")
    base = corpuscle.load(trigram(), threads=1)
    for name, flags in (("`--max-features 50000`", ("--max-features", 50_000)), ("Default", ())):
        usage = run_corpuscle(*train, *flags, "-o", "whole")
        model = corpuscle.load("whole", threads=1)
        ratio = model.evaluate(switchboard("test")).perplexity / base.evaluate(switchboard("test")).perplexity
        row(
            name,
            f"{model.info()['weights']:,}",
            f"{usage.seconds:.1f} s",
            f"{usage.resident_mb:,.0f} MB",
            f"{ratio:.3f}",
        )

    sentences = base.sample(1_000_000)
    words = sum(len(sentence.split()) for sentence in sentences)
    # The command draws 10 times as many sentences, and the whole-sentence model a 200th as many.
    timings = best_seconds(
        3,
        sample_command=lambda: run_corpuscle(
            "lm", "sample", trigram(), "--threads", 1, "--count", 10 * len(sentences)
        ),
        sample_base=partial(base.sample, len(sentences)),
        sample_whole=partial(model.sample, len(sentences) // 200),
        score_base=partial(base.score_batch, sentences),
        score_whole=partial(model.score_batch, sentences),
    )
    header("On one core", "M words/s", "Ratio to the trigram's scoring")
    for name, seconds in (
        ("Scoring with the trigram", timings["score_base"]),
        ("Scoring with the default whole-sentence model", timings["score_whole"]),
        ("Drawing from the trigram: `lm sample`, start-up included", timings["sample_command"] / 10),
        ("Drawing from the trigram: `sample` in Python", timings["sample_base"]),
        ("Drawing from the whole-sentence model", timings["sample_whole"] * 200),
    ):
        row(name, f"{words / seconds / 1e6:.2f}", f"{timings['score_base'] / seconds:.3f}")


def features() -> None:
    base = corpuscle.load(trigram())
    tagged = data_file("conll2000/train.txt")
    taggers = {
        "tagger": corpuscle.CRF().fit(corpuscle.ColumnFile(tagged, columns=[1], label_column=2)),
        "chunker": corpuscle.CRF().fit(tagged),
    }
    base_perplexity = base.evaluate(switchboard("test")).perplexity
    header("Features", "Chosen", "Perplexity", "Gain", "Training")
    row("None: the trigram", "", f"{base_perplexity:.2f}", "", "")
    rows: dict[str, dict[str, Any]] = {
        f"`{kind}`": {"features": [kind]} for kind in ("length", "ngram", "repeat", "skip", "class")
    }
    rows |= {"`chunk`": {"features": ["chunk"], **taggers}, "All but `chunk`": {}, "All": taggers}
    for name, options in rows.items():
        start = time.perf_counter()
        model = corpuscle.SentenceModel(base, **options).fit(switchboard("train"), dev=switchboard("valid"))
        seconds = time.perf_counter() - start
        scores = model.evaluate(switchboard("test"))
        perplexity = f"{scores.perplexity:.2f} ± {scores.standard_error:.2f}"
        gain = 1 - scores.perplexity / base_perplexity
        row(name, f"{model.info()['weights']:,}", perplexity, f"{gain:.1%}", f"{seconds:.0f} s")


def rescoring() -> None:
    def nbest_files(name: str) -> tuple[Path, Path]:
        return data_file(f"nbest/{name}.nbest.tsv"), data_file(f"nbest/{name}.ref.tsv")

    def without_neural(name: str) -> tuple[list[str], Path]:
        """The same lists without the neural model's score, and without the total that includes it."""
        rows = [line.split("\t") for line in read_lines(f"nbest/{name}.nbest.tsv")]
        _, references = nbest_files(name)
        return ["\t".join(cells[column] for column in (0, 1, 3, 4, 6)) for cells in rows], references

    books = corpuscle.NgramModel(5).fit(data_file("lm-large/train.txt"))
    news = corpuscle.NgramModel(3).fit(data_file("nbest/wsj-lm-text.txt"))
    whole_sentence = corpuscle.SentenceModel(news).fit(data_file("nbest/wsj-lm-text.txt"))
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
    for name, read, dev, test, models_name, models, tune in (
        ("test-other", nbest_files, "dev-other", "test-other", "5-gram", [books], "powell"),
        ("test-other", nbest_files, "dev-other", "test-other", "5-gram", [books], "smooth"),
        ("test-other", nbest_files, "dev-other", "test-other", "none", [], "powell"),
        ("without its neural score", without_neural, "dev-other", "test-other", "5-gram", [books], "powell"),
        ("test-clean", nbest_files, "dev-clean", "test-clean", "5-gram", [books], "powell"),
        ("wsj-test", nbest_files, "wsj-dev", "wsj-test", "trigram", [news], "powell"),
        ("wsj-test", nbest_files, "wsj-dev", "wsj-test", "whole-sentence", [whole_sentence], "powell"),
    ):
        dev_lists = read(dev)
        start = time.perf_counter()
        rescorer = corpuscle.Rescorer(models, tune=tune).fit(*dev_lists)
        seconds = time.perf_counter() - start
        scores = rescorer.evaluate(*read(test))
        row(
            name,
            models_name,
            tune,
            f"{seconds:.1f} s",
            f"{scores.first_pass_wer:.2f}",
            f"{scores.wer:.2f}",
            f"{scores.gain_low:.2f} to {scores.gain_high:.2f}",
            f"{scores.oracle_wer:.2f}",
            f"{scores.first_pass_mean_rank:.2f} to {scores.mean_rank:.2f}",
        )
    books.save("books")
    nbest, references = nbest_files("dev-other")
    usage = run_corpuscle(
        "rescore", "train", nbest, "--references", references, "--lm", "books", "-o", "rescorer"
    )
    print(f"\nThe whole `rescore train` on `dev-other` takes {usage.seconds:.1f} s.")


if __name__ == "__main__":
    run_parts(speed, features, rescoring)
