"""The CRF beside python-crfsuite, on the chunks of CoNLL-2000."""

import re
import time
from pathlib import Path

import pycrfsuite

import corpuscle
from corpuscle.metrics import Tagging
from measure import data, fastest, lines, one_core, ours
from record import beside, header, row, run_parts

Rows = list[list[str]]
#: These give exactly CRFsuite's features, and so its objective.
SAME_FEATURES = ("--pairs", "seen", "--seen-transitions", "--scheme", "none")


def sentences(name: str) -> list[Rows]:
    text = "\n".join(lines(f"conll2000/{name}.txt")).strip()
    return [[line.split() for line in block.split("\n")] for block in text.split("\n\n")]


def features(template: list[str], rows: Rows) -> Rows:
    def cell(at: int, column: int) -> str:
        return rows[at][column] if 0 <= at < len(rows) else f"_B{at if at < 0 else at - len(rows) + 1:+}"

    def expand(line: str, at: int) -> str:
        return re.sub(r"%x\[(-?\d+),(\d+)]", lambda own: cell(at + int(own[1]), int(own[2])), line)

    return [[expand(line, at) for line in template] for at in range(len(rows))]


def chunks() -> None:
    template = [line for line in lines("conll2000/template.txt") if line.startswith("U")]
    trainer = pycrfsuite.Trainer(params={"c2": 1}, verbose=False)
    for rows in sentences("train"):
        trainer.append(features(template, rows), [token[-1] for token in rows])
    start = time.perf_counter()
    trainer.train("peer")
    seconds, steps = time.perf_counter() - start, trainer.logparser.iterations
    objective = steps[-1]["loss"]
    close = seconds - sum(step["time"] for step in steps if step["loss"] <= 1.001 * objective)

    train = (
        "tag",
        "train",
        data("conll2000/train.txt"),
        "--template",
        data("conll2000/template.txt"),
        "--l2",
        1,
    )
    variants = {"same": SAME_FEATURES, "default": (), "sgd": ("--algorithm", "sgd"), "l1": ("--l1", 0.1)}
    times = {name: ours(*train, *own, "-o", name, rounds=3).seconds for name, own in variants.items()}
    models = {name: corpuscle.load(name, threads=1) for name in variants}

    test, tagger = sentences("test"), pycrfsuite.Tagger()
    tagger.open("peer")
    ready, tokens = [features(template, rows) for rows in test], sum(map(len, test)) / 1e6
    converted = [pycrfsuite.ItemSequence(own) for own in ready]
    raw = Path("raw")
    raw.write_text("".join(f"{' '.join(line.split()[:-1])}\n" for line in lines("conll2000/test.txt")))
    with one_core():
        best = fastest(
            15,
            ours=lambda: list(models["default"].run(raw)),
            peer=lambda: [tagger.tag(own) for own in ready],
            converted=lambda: [tagger.tag(own) for own in converted],
        )
    rate, size = {name: tokens / own for name, own in best.items()}, Path("peer").stat().st_size / 1e6
    f1 = Tagging.of([[token[-1] for token in rows] for rows in test], [tagger.tag(own) for own in ready]).f1
    compare = beside("CRFsuite")
    compare("Training on two cores, the same weights", times["same"], seconds, "s")
    compare("The same, against CRFsuite's time to within 0.1% of its optimum", times["same"], close, "s")
    compare("Our defaults, against that time", times["default"], close, "s")
    compare("Tagging, one core", rate["ours"], rate["peer"], "M tokens/s")
    compare("The same, against a ready `ItemSequence`", rate["ours"], rate["converted"], "M tokens/s")
    header("", "Training", "Objective", "F1", "Size", "Of CRFsuite's")
    row("CRFsuite", f"{seconds:.1f} s", f"{objective:,.1f}", f"{f1:.2f}", f"{size:.1f} MB", "")
    for name, model in models.items():
        told, f1 = model.info(), model.evaluate(data("conll2000/test.txt")).f1
        reached, own = f"{told['objective']:,.1f}" if name == "same" else "", told["bytes"] / 1e6
        shown = f"`{' '.join(map(str, variants[name]))}`" if variants[name] else "Default"
        row(shown, f"{times[name]:.1f} s", reached, f"{f1:.2f}", f"{own:.1f} MB", f"{own / size:.3f}")


if __name__ == "__main__":
    run_parts(chunks)
