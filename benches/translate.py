"""The translator, beside Thot; and each library, tuner, phrase model and lexicon."""

import math
import os
import shutil
import sys
from collections.abc import Sequence
from functools import cache, partial
from pathlib import Path
from statistics import mean

import corpuscle
from corpuscle.metrics import score_translations
from corpuscle.translate.translator import LEXICONS
from measure import command, data, fastest, ours, plain
from record import beside, header, row, run_parts

#: A Python that has Thot.
THOT_PYTHON = Path(os.environ.get("THOT_PYTHON", sys.executable)).absolute()
#: Trains and tunes as sil-machine's own jobs do, translates, and writes the seconds of each.
THOT = """
import shutil, sys, time
from pathlib import Path
import machine
from machine.corpora import TextFileTextCorpus
from machine.translation.thot import ThotSmtModel, ThotSmtModelTrainer

folder, start = Path(sys.argv[1]), time.perf_counter()
shutil.copytree(Path(list(machine.__path__)[0], "jobs/thot/thot-new-model"), folder / "thot")
source, target = (TextFileTextCorpus(folder / side / "train.txt") for side in ("de", "en"))
with ThotSmtModelTrainer("hmm", source.align_rows(target), folder / "thot/smt.cfg") as trainer:
    trainer.train()
    trainer.save()
trained = time.perf_counter() - start
with ThotSmtModel("hmm", folder / "thot/smt.cfg") as model:
    lines, start = (folder / "de/test2016.txt").read_text().splitlines(), time.perf_counter()
    found = [" ".join(model.translate(line).target_tokens) for line in lines]
    (folder / "seconds").write_text(f"{trained} {time.perf_counter() - start}")
    (folder / "thot.txt").write_text("".join(f"{line}\\n" for line in found))
"""
SEEDS = range(3)
#: For BLEU. The text is tokenised already.
SPLIT = "whitespace"


def files(split: str, pair: str) -> list[Path]:
    return [data(f"multi30k/{split}.{side}") for side in pair.split("-")]


def speed() -> None:
    for side in ("de", "en"):
        Path(side).mkdir()
        for split in ("train", "test2016"):
            shutil.copy(plain(f"multi30k/{split}.{side}"), f"{side}/{split}.txt")
    train = ("translate", "train", *files("train", "de-en"), "-o", "ours")
    alone, used = ours(*train), ours(*train, "--dev", *files("val", "de-en"))
    theirs = command(THOT_PYTHON, "-c", THOT, Path.cwd())
    trained, translated = map(float, Path("seconds").read_text().split())
    one, (source, truth) = corpuscle.load("ours", threads=1), files("test2016", "de-en")
    both, size = corpuscle.load("ours"), len(one.translate_batch(source))
    seconds = fastest(3, one=lambda: one.translate_batch(source), two=lambda: both.translate_batch(source))
    compare, told = beside("Thot"), one.info()
    compare("Text to a tuned model, with `--dev`", used.seconds, trained, "s")
    compare("Its peak memory", used.resident, theirs.resident, "MB")
    compare("The same, holding pairs out", alone.seconds, trained, "s")
    compare("Translating, one core", size / seconds["one"], size / translated, "sentences/s")
    compare("Two cores", size / seconds["two"], size / translated, "sentences/s")
    compare(
        "BLEU",
        one.evaluate(source, truth, tokenize=SPLIT).bleu,
        score_translations(Path("thot.txt"), truth, tokenize=SPLIT).bleu,
        "",
    )
    print(f"\nThe model has {told['phrase_pairs']:,} pairs and takes {told['bytes'] / 1e6:.0f} MB.")


@cache
def means(pair: str, flags: str) -> dict[str, float]:
    """The scores and sizes of a translator with these flags, over the seeds."""
    found, texts = [], (*files("train", pair), "--dev", *files("val", pair))
    for seed in SEEDS:
        used = ours("translate", "train", *texts, *flags.split(), "--seed", seed, "-o", "model")
        model = corpuscle.load("model")
        test, told = model.evaluate(*files("test2016", pair), tokenize=SPLIT), model.info()
        found.append(
            {
                "Dev": model.evaluate(*files("val", pair), tokenize=SPLIT).bleu,
                "BLEU": test.bleu,
                "NIST": test.nist,
                "Pairs, millions": told["phrase_pairs"] / 1e6,
                "Reached, %": 100 * told.get("reached", math.nan),
                "Length": told.get("mean_phrase_length", math.nan),
                "Time": used.seconds,
            }
        )
    return {name: mean(own[name] for own in found) for name in found[0]}


def variants(pair: str, rows: Sequence[str], *more: str) -> None:
    columns = ("Dev", "BLEU", "NIST", *more)
    header({"de-en": "German to English", "en-de": "English to German"}[pair], *columns, "Time")
    for flags in ("", *rows):
        cells = (f"{means(pair, flags)[name]:.2f}".replace("nan", "") for name in columns)
        row(f"`{flags}`" if flags else "The default", *cells, f"{means(pair, flags)['Time']:.0f} s")


def options() -> None:
    gapped = [f"--max-gaps {gaps} --cepts {cepts}" for gaps in (1, 3) for cepts in ("links", "factors")]
    lexicons = [f"--lexicons {own}" for own in ("none", *LEXICONS)]
    variants("en-de", [*gapped, *lexicons], "Pairs, millions")
    variants("de-en", ["--tune mert", "--tune smooth-nist", *lexicons])


def phrases() -> None:
    forced = (
        "--leave-out standard",
        "--leave-out none",
        "--estimate weighted",
        "--estimate full",
        "--passes 2",
    )
    rows = [
        "forced",
        *(f"forced {own}" for own in forced),
        "interpolated",
        "interpolated --interpolation features",
    ]
    variants("de-en", [f"--phrases {own}" for own in rows], "Pairs, millions", "Reached, %", "Length")


def costs() -> None:
    """What forced alignment and each lexicon add to a translator without them."""
    train = ("translate", "train", *files("train", "de-en"), "-o")
    rows = ("--lexicons none", "--lexicons none --phrases forced", *(f"--lexicons {own}" for own in LEXICONS))
    used = {own: ours(*train, "model", "--tune", "none", *own.split(), rounds=3) for own in rows}
    header("Training without tuning", "Time", "Added", "Peak memory")
    for flags, own in used.items():
        added = own.seconds - used[rows[0]].seconds
        row(
            f"`{flags}`",
            f"{own.seconds:.1f} s",
            f"{added:.1f} s" * (flags != rows[0]),
            f"{own.resident:,.0f} MB",
        )
    models, source = {}, files("test2016", "de-en")[0]
    for name in ("triplet,dwl", "none"):
        ours(*train, name, "--dev", *files("val", "de-en"), "--lexicons", name)
        models[name] = partial(corpuscle.load(name, threads=1).translate_batch, source)
    seconds = fastest(5, **models)
    ratio = seconds["none"] / seconds["triplet,dwl"]
    print(f"\nWith the two default lexicons it translates {ratio:.2f} times as fast.")


if __name__ == "__main__":
    run_parts(speed, costs, options, phrases)
