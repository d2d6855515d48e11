"""The translator, beside Thot; and each library, tuner, phrase model and lexicon.

Give the names of some parts to run only those. `THOT_PYTHON` may name a Python that has Thot.
"""

import gzip
import math
import os
import sys
import tempfile
from collections.abc import Sequence
from functools import cache, partial
from pathlib import Path
from statistics import mean

import corpuscle
from corpuscle.metrics import score_translations
from corpuscle.translate.translator import LEXICONS
from measure import CORPUSCLE, command, data_folder, fastest, run_parts, table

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


def files(split: str, pair: str) -> list[Path]:
    return [data_folder() / f"multi30k/{split}.{side}.gz" for side in pair.split("-")]


def speed(folder: Path) -> None:
    for split in ("train", "test2016"):
        for side, path in zip(("de", "en"), files(split, "de-en"), strict=True):
            (folder / side).mkdir(exist_ok=True)
            (folder / side / f"{split}.txt").write_bytes(gzip.decompress(path.read_bytes()))
    train = (*CORPUSCLE, "translate", "train", *files("train", "de-en"), "-o", folder / "ours")
    alone, used = command(*train), command(*train, "--dev", *files("val", "de-en"))
    theirs = command(os.environ.get("THOT_PYTHON", sys.executable), "-c", THOT, folder)
    trained, translated = map(float, (folder / "seconds").read_text().split())
    ours, (source, truth) = corpuscle.load(folder / "ours", threads=1), files("test2016", "de-en")
    both, size = corpuscle.load(folder / "ours"), len(ours.translate_batch(source))
    seconds = fastest(3, one=lambda: ours.translate_batch(source), two=lambda: both.translate_batch(source))
    with table("Thot") as row:
        row("Text to a tuned model, with `--dev`", used.seconds, trained, "s")
        row("Its peak memory", used.resident, theirs.resident, "MB")
        row("The same, holding pairs out", alone.seconds, trained, "s")
        row("Translating, one core", size / seconds["one"], size / translated, "sentences/s")
        row("Two cores", size / seconds["two"], size / translated, "sentences/s")
        row(
            "BLEU",
            ours.evaluate(source, truth).bleu,
            score_translations(folder / "thot.txt", truth).bleu,
            "%",
        )
    print(
        f"\nThe model: {ours.info()['bytes'] / 1e6:.0f} MB, {ours.info()['phrase_pairs']:,} pairs", flush=True
    )


@cache
def means(pair: str, flags: str) -> dict[str, float]:
    """The scores and sizes of a translator with these flags, over the seeds."""
    found = []
    for seed in SEEDS:
        with tempfile.TemporaryDirectory() as folder:
            texts = (*files("train", pair), "--dev", *files("val", pair))
            used = command(
                *CORPUSCLE, "translate", "train", *texts, *flags.split(), "--seed", seed, "-o", f"{folder}/m"
            )
            model = corpuscle.load(f"{folder}/m")
            test, told = model.evaluate(*files("test2016", pair)), model.info()
            found.append(
                {
                    "Dev BLEU": model.evaluate(*files("val", pair)).bleu,
                    "BLEU": test.bleu,
                    "NIST": test.nist,
                    "Pairs, millions": told["phrase_pairs"] / 1e6,
                    "Reached, %": 100 * told.get("reached", math.nan),
                    "Phrase length": told.get("mean_phrase_length", math.nan),
                    "Seconds": used.seconds,
                }
            )
    return {name: mean(own[name] for own in found) for name in found[0]}


def compare(pair: str, rows: Sequence[str], *more: str) -> None:
    columns = ("Dev BLEU", "BLEU", "NIST", *more, "Seconds")
    print(f"\n| {pair} | {' | '.join(columns)} |\n|{'---|' * (1 + len(columns))}")
    for flags in rows:
        cells = (f"{means(pair, flags)[name]:.2f}".replace("nan", "") for name in columns)
        print(f"| {f'`{flags}`' if flags else 'The default'} | {' | '.join(cells)} |", flush=True)


def libraries(_: Path) -> None:
    gapped = (f"--max-gaps {gaps} --cepts {cepts}" for gaps in (1, 3) for cepts in ("links", "factors"))
    compare("en-de", ["", *gapped], "Pairs, millions")


def tuners(_: Path) -> None:
    compare("de-en", ["", "--tune mert", "--tune smooth-nist"])


def phrases(_: Path) -> None:
    forced = (
        "",
        " --leave-out standard",
        " --leave-out none",
        " --estimate weighted",
        " --estimate full",
        " --passes 2",
    )
    both = ("--phrases interpolated", "--phrases interpolated --interpolation features")
    rows = ["", *(f"--phrases forced{own}" for own in forced), *both]
    compare("de-en", rows, "Pairs, millions", "Reached, %", "Phrase length")


def lexicons(_: Path) -> None:
    for pair in ("de-en", "en-de"):
        compare(pair, [*(f"--lexicons {own}" for own in ("none", *LEXICONS)), ""])


def costs(folder: Path) -> None:
    """What forced alignment and each lexicon add to a translator without them."""
    train = (*CORPUSCLE, "translate", "train", *files("train", "de-en"), "-o")
    rows = ("--lexicons none", "--lexicons none --phrases forced", *(f"--lexicons {own}" for own in LEXICONS))
    used = {
        own: min(command(*train, folder / "m", "--tune", "none", *own.split()) for _ in range(3))
        for own in rows
    }
    print("\n| Without tuning | Seconds | Added | Peak memory |\n|---|---|---|---|")
    for flags, own in used.items():
        added = own.seconds - used[rows[0]].seconds
        print(f"| `{flags}` | {own.seconds:.1f} | {added:.1f} | {own.resident:,.0f} MB |")
    models, source = {}, files("test2016", "de-en")[0]
    for name in ("triplet,dwl", "none"):
        command(*train, folder / name, "--dev", *files("val", "de-en"), "--lexicons", name)
        models[name] = partial(corpuscle.load(folder / name, threads=1).translate_batch, source)
    size, seconds = len(models["none"]()), fastest(5, **models)
    with table("Without lexicons") as row:
        row("Translating, one core", size / seconds["triplet,dwl"], size / seconds["none"], "sentences/s")


if __name__ == "__main__":
    run_parts(speed, costs, libraries, tuners, phrases, lexicons)
