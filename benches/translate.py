"""The translator, beside Thot; and each kind of phrase table, tuner, phrase model and lexicon."""

import os
import shutil
import sys
from collections.abc import Sequence
from functools import cache, partial
from pathlib import Path
from statistics import mean

import corpuscle
from corpuscle.metrics import score_translations
from measure import best_seconds, data_file, plain_file, run_command, run_corpuscle
from record import comparison_table, header, row, run_parts

#: A Python that has Thot.
THOT_PYTHON = Path(os.environ.get("THOT_PYTHON", sys.executable)).absolute()
#: Trains and tunes as sil-machine's own jobs do, translates, and writes the seconds of each.
THOT = """
import shutil, sys, time
from pathlib import Path
import machine
from machine.corpora import TextFileTextCorpus
from machine.translation.thot import ThotSmtModel, ThotSmtModelTrainer

folder = Path(sys.argv[1])
start = time.perf_counter()
shutil.copytree(Path(list(machine.__path__)[0], "jobs/thot/thot-new-model"), folder / "thot")
source, target = (TextFileTextCorpus(folder / side / "train.txt") for side in ("de", "en"))
with ThotSmtModelTrainer("hmm", source.align_rows(target), folder / "thot/smt.cfg") as trainer:
    trainer.train()
    trainer.save()
training_seconds = time.perf_counter() - start
with ThotSmtModel("hmm", folder / "thot/smt.cfg") as model:
    lines = (folder / "de/test2016.txt").read_text().splitlines()
    start = time.perf_counter()
    translations = [" ".join(model.translate(line).target_tokens) for line in lines]
    (folder / "seconds").write_text(f"{training_seconds} {time.perf_counter() - start}")
    (folder / "thot.txt").write_text("".join(f"{line}\\n" for line in translations))
"""
SEEDS = range(3)
LEXICONS = ("ibm1", "triplet", "dwl")
#: BLEU splits at spaces only, since the text is tokenised already.
BLEU_TOKENIZE = "whitespace"


def files(split: str, direction: str) -> list[Path]:
    """The source and the target file for a direction such as `de-en`."""
    return [data_file(f"multi30k/{split}.{side}") for side in direction.split("-")]


def speed() -> None:
    for side in ("de", "en"):
        Path(side).mkdir()
        for split in ("train", "test2016"):
            shutil.copy(plain_file(f"multi30k/{split}.{side}"), f"{side}/{split}.txt")
    train = ("translate", "train", *files("train", "de-en"), "-o", "translator")
    without_dev = run_corpuscle(*train)
    with_dev = run_corpuscle(*train, "--dev", *files("val", "de-en"))
    thot_usage = run_command(THOT_PYTHON, "-c", THOT, Path.cwd())
    thot_training_seconds, thot_decoding_seconds = map(float, Path("seconds").read_text().split())
    source, references = files("test2016", "de-en")
    model = corpuscle.load("translator", threads=1)
    threaded_model = corpuscle.load("translator")
    sentences = len(model.translate_batch(source))
    timings = best_seconds(
        3,
        one_core=lambda: model.translate_batch(source),
        two_cores=lambda: threaded_model.translate_batch(source),
    )
    thot_rate = sentences / thot_decoding_seconds
    compare = comparison_table("Thot")
    compare("Text to a tuned model, with `--dev`", with_dev.seconds, thot_training_seconds, "s")
    compare("Its peak memory", with_dev.resident_mb, thot_usage.resident_mb, "MB")
    compare("The same, holding pairs out", without_dev.seconds, thot_training_seconds, "s")
    compare("Translating, one core", sentences / timings["one_core"], thot_rate, "sentences/s")
    compare("Two cores", sentences / timings["two_cores"], thot_rate, "sentences/s")
    compare(
        "BLEU",
        model.evaluate(source, references, tokenize=BLEU_TOKENIZE).bleu,
        score_translations(Path("thot.txt"), references, tokenize=BLEU_TOKENIZE).bleu,
        "",
    )
    info = model.info()
    print(f"\nThe model has {info['phrase_pairs']:,} pairs and takes {info['bytes'] / 1e6:.0f} MB.")


@cache
def mean_figures(direction: str, flags: str) -> dict[str, float]:
    """The scores and sizes of a translator with these flags, by column, as means over the seeds."""
    texts = (*files("train", direction), "--dev", *files("val", direction))
    runs = []
    for seed in SEEDS:
        usage = run_corpuscle("translate", "train", *texts, *flags.split(), "--seed", seed, "-o", "model")
        model = corpuscle.load("model")
        test_scores = model.evaluate(*files("test2016", direction), tokenize=BLEU_TOKENIZE)
        info = model.info()
        runs.append(
            {
                "Dev": model.evaluate(*files("val", direction), tokenize=BLEU_TOKENIZE).bleu,
                "BLEU": test_scores.bleu,
                "NIST": test_scores.nist,
                "Pairs, millions": info["phrase_pairs"] / 1e6,
                "Time": usage.seconds,
            }
        )
    return {column: mean(run[column] for run in runs) for column in runs[0]}


def compare_variants(variants: Sequence[str]) -> None:
    """Prints a table with a row for the default translator, and one for the flags of each variant."""
    columns = ("Dev", "BLEU", "NIST", "Pairs, millions")
    header("German to English", *columns, "Time")
    for flags in ("", *variants):
        figures = mean_figures("de-en", flags)
        cells = (f"{figures[column]:.2f}" for column in columns)
        row(f"`{flags}`" if flags else "The default", *cells, f"{figures['Time']:.0f} s")


def options() -> None:
    variants = ["--tune mert", "--tune smooth-nist", "--lexicons none", "--max-gaps 3"]
    compare_variants([*variants, "--phrases forced", "--phrases interpolated"])


def costs() -> None:
    """What forced alignment and each lexicon add to a translator without them."""
    train = ("translate", "train", *files("train", "de-en"), "-o")
    baseline = "--lexicons none"
    variants = (baseline, f"{baseline} --phrases forced", *(f"--lexicons {lexicon}" for lexicon in LEXICONS))
    usages = {
        flags: run_corpuscle(*train, "model", "--tune", "none", *flags.split(), rounds=3)
        for flags in variants
    }
    header("Training without tuning", "Time", "Added", "Peak memory")
    for flags, usage in usages.items():
        added_seconds = usage.seconds - usages[baseline].seconds
        row(
            f"`{flags}`",
            f"{usage.seconds:.1f} s",
            "" if flags == baseline else f"{added_seconds:.1f} s",
            f"{usage.resident_mb:,.0f} MB",
        )
    source, _ = files("test2016", "de-en")
    calls = {}
    for lexicons in ("triplet,dwl", "none"):
        run_corpuscle(*train, lexicons, "--dev", *files("val", "de-en"), "--lexicons", lexicons)
        calls[lexicons] = partial(corpuscle.load(lexicons, threads=1).translate_batch, source)
    timings = best_seconds(5, **calls)
    ratio = timings["none"] / timings["triplet,dwl"]
    print(f"\nWith the two default lexicons it translates {ratio:.2f} times as fast.")


if __name__ == "__main__":
    run_parts(speed, costs, options)
