"""Classifiers beside LIBLINEAR and fastText."""

import multiprocessing
import os
import random
import re
import tempfile
import time
from collections.abc import Callable
from importlib import import_module
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import corpuscle
from measure import best_seconds, data_file, read_lines, run_corpuscle
from record import comparison_table, header, row, run_parts

Predict = Callable[[list[str]], list[str]]

#: The fixed strength of the prior, near what Corpuscle chooses for texts by itself.
STRENGTH = 0.002
#: Each tool repeats a job for this long, so that the quick tools too see the machine at its best.
REPEAT_SECONDS = 10


def read_texts_and_labels(dataset: str, split: str) -> tuple[list[str], list[str]]:
    rows = [line.split("\t", 1) for line in read_lines(f"{dataset}/{split}.tsv")]
    return [text for _, text in rows], [label for label, _ in rows]


def train_maxent(texts: list[str], labels: list[str], strength: float | None = STRENGTH) -> Predict:
    model = corpuscle.MaxentClassifier(strength=strength).fit(texts, labels).set_params(threads=1)
    return lambda texts: list(model.predict(texts).tolist())


def train_liblinear(texts: list[str], labels: list[str]) -> Predict:
    liblinear = import_module("liblinear.liblinearutil")
    classes = sorted(set(labels))
    vectorizer = import_module("sklearn.feature_extraction.text").CountVectorizer(
        ngram_range=(1, 2), binary=True
    )
    model = liblinear.train(
        [classes.index(label) for label in labels], vectorizer.fit_transform(texts), "-s 7 -B 1 -q"
    )

    def predict(texts: list[str]) -> list[str]:
        class_ids, _, _ = liblinear.predict([], vectorizer.transform(texts), model, "-q")
        return [classes[int(class_id)] for class_id in class_ids]

    return predict


def train_fasttext(texts: list[str], labels: list[str]) -> Predict:
    def normalise(text: str) -> str:
        return re.sub(r"([.!?,'/()])", r" \1 ", text).lower()

    rows = [f"__label__{label} {normalise(text)}\n" for text, label in zip(texts, labels, strict=True)]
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

    def predict(texts: list[str]) -> list[str]:
        rankings, _ = model.predict(list(map(normalise, texts)))
        return [ranking[0].removeprefix("__label__") for ranking in rankings]

    return predict


TOOLS: dict[str, Callable[[list[str], list[str]], Predict]] = {
    "Corpuscle": lambda texts, labels: train_maxent(texts, labels, strength=None),
    "Corpuscle, with a fixed strength": train_maxent,
    "CountVectorizer + LIBLINEAR": train_liblinear,
    "fastText": train_fasttext,
}


class Result(NamedTuple):
    """The figures of one tool on one data set."""

    accuracy: float
    training_seconds: float
    peak_mb: float
    texts_per_second: float


def best_of_repeats(first_seconds: float, call: Callable[[], object]) -> float:
    """The shortest time of a call, over a first run and as many more as fit in `REPEAT_SECONDS`."""
    return min(first_seconds, best_seconds(int(REPEAT_SECONDS / first_seconds), call=call)["call"])


def measure_tool(dataset: str, tool: str) -> Result:
    train = TOOLS[tool]
    texts, labels = read_texts_and_labels(dataset, "train")
    start = time.perf_counter()
    predict = train(texts, labels)
    training_seconds = time.perf_counter() - start
    peak_mb = int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) * 1024 / 1e6
    training_seconds = best_of_repeats(training_seconds, lambda: train(texts, labels))

    texts, labels = read_texts_and_labels(dataset, "test")
    correct = sum(predicted == label for predicted, label in zip(predict(texts), labels, strict=True))
    labelling_seconds = best_seconds(2, predict=lambda: predict(texts))["predict"]
    labelling_seconds = best_of_repeats(labelling_seconds, lambda: predict(texts))
    return Result(100 * correct / len(labels), training_seconds, peak_mb, len(texts) / labelling_seconds)


def tools() -> None:
    header("Data", "Tool", "Accuracy", "Training", "Peak memory", "Texts/s, one core")
    results: dict[str, list[Result]] = {"banking77": [], "newsgroups": []}
    for dataset, tool in product(results, TOOLS):
        # Each tool runs in a new process, so that the peak of memory is that tool's alone.
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            result = pool.apply(measure_tool, (dataset, tool))
        results[dataset].append(result)
        row(
            dataset,
            tool,
            f"{result.accuracy:.2f}%",
            f"{result.training_seconds:.2f} s",
            f"{result.peak_mb:,.0f} MB",
            f"{result.texts_per_second:,.0f}",
        )
    compare = comparison_table("The faster peer")
    for dataset, (default, _fixed_strength, *peers) in results.items():
        peer_seconds = min(peer.training_seconds for peer in peers)
        peer_rate = max(peer.texts_per_second for peer in peers)
        compare(f"{dataset}: training", default.training_seconds, peer_seconds, "s")
        compare(f"{dataset}: labelling, one core", default.texts_per_second, peer_rate, "texts/s")


def threads() -> None:
    """One problem, as a whole command. The runs take turns."""
    train = ("classify", "train", data_file("newsgroups/train.tsv"), "--strength", 0.01, "-o", "model")
    header("`--solver`", "One core", "Two cores", "Ratio")
    for solver in ("scgis", "dual"):
        turns = [
            [run_corpuscle(*train, "--solver", solver, "--threads", cores).seconds for cores in (1, 2)]
            for _ in range(3)
        ]
        one, two = map(min, zip(*turns, strict=True))
        row(f"`{solver}`", f"{one:.2f} s", f"{two:.2f} s", f"{one / two:.2f}x")


if __name__ == "__main__":
    run_parts(tools, threads)
