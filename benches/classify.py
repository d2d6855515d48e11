"""Classifiers beside LIBLINEAR and fastText."""

import multiprocessing
import os
import random
import re
import tempfile
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import corpuscle
from measure import fastest, lines
from record import beside, header, row, run_parts

Predict = Callable[[list[str]], list[str]]
Labelled = tuple[list[str], list[str]]

# Near what Corpuscle chooses for texts by itself.
STRENGTH = 0.002
# Seconds for which each tool repeats a job, so that the quick ones too see the machine at its best.
SPELL = 10


def read(name: str, split: str) -> Labelled:
    rows = [line.split("\t", 1) for line in lines(f"{name}/{split}.tsv")]
    return [text for _, text in rows], [label for label, _ in rows]


def ours(texts: list[str], labels: list[str], strength: float | None = STRENGTH) -> Predict:
    model = corpuscle.MaxentClassifier(strength=strength).fit(texts, labels).set_params(threads=1)
    return lambda texts: list(model.predict(texts).tolist())


def liblinear(texts: list[str], labels: list[str]) -> Predict:
    library, names = import_module("liblinear.liblinearutil"), sorted(set(labels))
    vectorizer = import_module("sklearn.feature_extraction.text").CountVectorizer(
        ngram_range=(1, 2), binary=True
    )
    model = library.train(
        [names.index(label) for label in labels], vectorizer.fit_transform(texts), "-s 7 -B 1 -q"
    )
    return lambda texts: [
        names[int(at)] for at in library.predict([], vectorizer.transform(texts), model, "-q")[0]
    ]


def fasttext(texts: list[str], labels: list[str]) -> Predict:
    def tidy(text: str) -> str:
        return re.sub(r"([.!?,'/()])", r" \1 ", text).lower()

    rows = [f"__label__{label} {tidy(text)}\n" for text, label in zip(texts, labels, strict=True)]
    random.Random(0).shuffle(rows)
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "train").write_text("".join(rows), encoding="utf-8")
        options: dict[str, Any] = {
            "epoch": 25,
            "lr": 1.0,
            "wordNgrams": 2,
            "thread": os.cpu_count(),
            "verbose": 0,
        }
        model = import_module("fasttext").train_supervised(str(path), **options)
    return lambda texts: [
        found[0].removeprefix("__label__") for found in model.predict(list(map(tidy, texts)))[0]
    ]


TOOLS: dict[str, Callable[[list[str], list[str]], Predict]] = {
    "Corpuscle": lambda texts, labels: ours(texts, labels, None),
    "Corpuscle, with a fixed strength": ours,
    "CountVectorizer + LIBLINEAR": liblinear,
    "fastText": fasttext,
}


class Result(NamedTuple):
    accuracy: float
    seconds: float
    peak: float
    speed: float


def least(first: float, call: Callable[[], object]) -> float:
    """The least of a first time and those of as many more calls as fit in `SPELL`."""
    return min(first, fastest(int(SPELL / first), call=call)["call"])


def measured(name: str, tool: str) -> Result:
    (texts, labels), trained = read(name, "train"), []
    seconds = fastest(1, train=lambda: trained.append(TOOLS[tool](texts, labels)))["train"]
    peak = int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) * 1024 / 1e6
    seconds = least(seconds, lambda: TOOLS[tool](texts, labels))
    texts, labels = read(name, "test")
    accuracy = 100 * sum(a == b for a, b in zip(trained[0](texts), labels, strict=True)) / len(labels)
    labelling = fastest(2, predict=lambda: trained[0](texts))["predict"]
    return Result(accuracy, seconds, peak, len(texts) / least(labelling, lambda: trained[0](texts)))


def tools() -> None:
    header("Data", "Tool", "Accuracy", "Training", "Peak memory", "Texts/s, one core")
    found: dict[str, list[Result]] = {"banking77": [], "newsgroups": []}
    for name, tool in ((name, tool) for name in found for tool in TOOLS):
        # Each has a process of its own, for the sake of its memory.
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            found[name].append(own := pool.apply(measured, (name, tool)))
        row(
            name,
            tool,
            f"{own.accuracy:.2f}%",
            f"{own.seconds:.2f} s",
            f"{own.peak:,.0f} MB",
            f"{own.speed:,.0f}",
        )
    compare = beside("The faster peer")
    for name, (usual, _, *peers) in found.items():
        compare(f"{name}: training", usual.seconds, min(own.seconds for own in peers), "s")
        compare(f"{name}: labelling, one core", usual.speed, max(own.speed for own in peers), "texts/s")


if __name__ == "__main__":
    run_parts(tools)
