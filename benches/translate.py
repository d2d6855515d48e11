"""The translator, beside Thot; and each library and tuner.

Give the names of some parts to run only those. `THOT_PYTHON` may name a Python that has Thot.
"""

import gzip
import os
import sys
from pathlib import Path
from statistics import mean
from typing import Any

import corpuscle
from corpuscle.metrics import score_translations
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


def compare(rows: dict[str, dict[str, Any]]) -> None:
    pairs = ("de-en", "en-de")
    print(f"\n| | {' | '.join(f'{pair}: dev BLEU | BLEU | NIST' for pair in pairs)} |\n|---{'|---' * 6}|")
    for name, options in rows.items():
        cells = []
        for pair in pairs:
            found = []
            for seed in SEEDS:
                model = corpuscle.Translator(**options, seed=seed).fit(
                    *files("train", pair), dev=files("val", pair)
                )
                dev = (
                    model.dev_scores_[-1]
                    if model.tune != "smooth-nist"
                    else model.evaluate(*files("val", pair)).bleu
                )
                found.append((dev, *model.evaluate(*files("test2016", pair))[:2]))
            cells += [f"{mean(own):.2f}" for own in zip(*found, strict=True)]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def libraries(_: Path) -> None:
    gapped = {
        f"`--max-gaps {gaps} --cepts {cepts}`": {"max_gaps": gaps, "cepts": cepts}
        for gaps in (1, 3)
        for cepts in ("links", "factors")
    }
    compare({"`--max-gaps 0`": {"max_gaps": 0}, **gapped})


def tuners(_: Path) -> None:
    compare({f"`--tune {tune}`": {"tune": tune} for tune in ("mert", "smooth-nist")})


if __name__ == "__main__":
    run_parts(speed, libraries, tuners)
