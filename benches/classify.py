"""Classifiers beside LIBLINEAR and fastText. `docs/benchmarks.md` gives the method and the set-up."""

import gzip
import os
import random
import re
import subprocess
import sys
import tempfile
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any

import corpuscle
from measure import data_folder, fastest, machine

Predict = Callable[[list[str]], list[str]]
Labelled = tuple[list[str], list[str]]

# Near what Corpuscle chooses for texts by itself.
STRENGTH = 0.002


def read(name: str, split: str) -> Labelled:
    with gzip.open(data_folder() / name / f"{split}.tsv.gz", "rt", encoding="utf-8", newline="\n") as file:
        rows = [line.rstrip("\n").split("\t", 1) for line in file]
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
    "Corpuscle": ours,
    "Corpuscle, choosing the strength": lambda texts, labels: ours(texts, labels, None),
    "CountVectorizer + LIBLINEAR": liblinear,
    "fastText": fasttext,
}


def compare(name: str, tool: str) -> None:
    """Prints one row. Each runs in a process of its own, for the sake of its memory."""
    (texts, labels), trained = read(name, "train"), []
    seconds = fastest(1, train=lambda: trained.append(TOOLS[tool](texts, labels)))["train"]
    peak = int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) * 1024 / 1e6
    if seconds < 10:
        seconds = min(seconds, fastest(2, train=lambda: TOOLS[tool](texts, labels))["train"])
    texts, labels = read(name, "test")
    accuracy = 100 * sum(a == b for a, b in zip(trained[0](texts), labels, strict=True)) / len(labels)
    speed = len(texts) / fastest(3, predict=lambda: trained[0](texts))["predict"]
    print(f"| {name} | {tool} | {accuracy:.2f}% | {seconds:.2f} s | {peak:,.0f} MB | {speed:,.0f} |")


def main() -> None:
    print(f"{machine()}\n\n| Data | Tool | Accuracy | Training | Peak memory | Texts/s, one core |")
    print("|---|---|---|---|---|---|", flush=True)
    for name in ("banking77", "newsgroups"):
        for tool in TOOLS:
            subprocess.run([sys.executable, __file__, name, tool], check=True)


if __name__ == "__main__":
    compare(*sys.argv[1:]) if sys.argv[1:] else main()
