"""The CRF beside python-crfsuite, on the chunks of CoNLL-2000."""

import gzip
import os
import re
import tempfile
import time
import warnings
from pathlib import Path

import pycrfsuite

import corpuscle
from corpuscle.metrics import Tagging
from measure import CORPUSCLE, command, data_folder, fastest, machine, table

Rows = list[list[str]]
#: These give exactly CRFsuite's features, and so its objective.
SAME_FEATURES = ("--pairs", "seen", "--seen-transitions", "--scheme", "none")


def read(name: str) -> str:
    return gzip.decompress((data_folder() / f"conll2000/{name}.txt.gz").read_bytes()).decode()


def sentences(name: str) -> list[Rows]:
    return [[line.split() for line in block.split("\n")] for block in read(name).strip().split("\n\n")]


def features(template: list[str], rows: Rows) -> Rows:
    def cell(at: int, column: int) -> str:
        return rows[at][column] if 0 <= at < len(rows) else f"_B{at if at < 0 else at - len(rows) + 1:+}"

    def expand(line: str, at: int) -> str:
        return re.sub(r"%x\[(-?\d+),(\d+)]", lambda own: cell(at + int(own[1]), int(own[2])), line)

    return [[expand(line, at) for line in template] for at in range(len(rows))]


def main(folder: Path) -> None:
    template = [line for line in read("template").splitlines() if line.startswith("U")]
    trainer = pycrfsuite.Trainer(params={"c2": 1}, verbose=False)
    for rows in sentences("train"):
        trainer.append(features(template, rows), [row[-1] for row in rows])
    start = time.perf_counter()
    trainer.train(str(folder / "peer"))
    seconds, steps = time.perf_counter() - start, trainer.logparser.iterations
    objective = steps[-1]["loss"]
    close = seconds - sum(step["time"] for step in steps if step["loss"] <= 1.001 * objective)

    data = data_folder() / "conll2000"
    train = (
        *CORPUSCLE,
        "tag",
        "train",
        data / "train.txt.gz",
        "--template",
        data / "template.txt.gz",
        "--l2",
        1,
    )
    variants = {"same": SAME_FEATURES, "default": (), "sgd": ("--algorithm", "sgd"), "l1": ("--l1", 0.1)}
    times = {
        name: min(command(*train, *own, "-o", folder / name).seconds for _ in range(3))
        for name, own in variants.items()
    }
    models = {name: corpuscle.load(folder / name, threads=1) for name in variants}

    test, tagger = sentences("test"), pycrfsuite.Tagger()
    tagger.open(str(folder / "peer"))
    ready, tokens = [features(template, rows) for rows in test], sum(map(len, test)) / 1e6
    converted = [pycrfsuite.ItemSequence(own) for own in ready]
    raw = folder / "raw"
    raw.write_text("".join(f"{' '.join(line.split()[:-1])}\n" for line in read("test").splitlines()))
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    best = fastest(
        15,
        ours=lambda: list(models["default"].tag_files(raw)),
        peer=lambda: [tagger.tag(own) for own in ready],
        converted=lambda: [tagger.tag(own) for own in converted],
    )
    f1 = Tagging.of([[row[-1] for row in rows] for rows in test], [tagger.tag(own) for own in ready]).f1
    size = (folder / "peer").stat().st_size / 1e6
    with table("CRFsuite") as row:
        row("Training, the same features", times["same"], seconds, "s")
        row("The same, against CRFsuite's time to 0.1%", times["same"], close, "s")
        row("Tagging, one core", tokens / best["ours"], tokens / best["peer"], "M tokens/s")
        row(
            "The same, against `ItemSequence`",
            tokens / best["ours"],
            tokens / best["converted"],
            "M tokens/s",
        )
    print("\n| | Training | Objective | F1 | Size | Of CRFsuite's |\n|---|---|---|---|---|---|")
    print(f"| CRFsuite | {seconds:.1f} s | {objective:,.1f} | {f1:.2f} | {size:.1f} MB | |")
    for name, model in models.items():
        told, f1 = model.info(), model.evaluate(data / "test.txt.gz").f1
        reached, own = f"{told['objective']:,.1f}" if name == "same" else "", told["bytes"] / 1e6
        shown = f"`{' '.join(map(str, variants[name]))}`" if variants[name] else "Default"
        print(f"| {shown} | {times[name]:.1f} s | {reached} | {f1:.2f} | {own:.1f} MB | {own / size:.3f} |")


if __name__ == "__main__":
    warnings.filterwarnings("ignore", ".*that the model lacks")
    print(machine())
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
