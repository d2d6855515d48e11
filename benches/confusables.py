"""Solvers, priors and learners on confusable words, after the three papers by Goodman."""

import gzip
import warnings
from typing import Any

from corpuscle import (
    Classifier,
    ConfusableChecker,
    DecisionList,
    MarginPerceptron,
    MaxentClassifier,
    TransformationList,
)
from measure import data_folder, machine


def read(*splits: str) -> list[str]:
    parts = (gzip.decompress((data_folder() / f"lm-large/{split}.txt.gz").read_bytes()) for split in splits)
    return b"".join(parts).decode().splitlines()


def sample(lines: list[str], words: int) -> list[str]:
    """Lines from all over the text, with about this many words."""
    step = max(sum(len(line.split()) for line in lines) // words, 1)
    return lines[::step]


def solvers(lines: list[str]) -> None:
    """For each set, GIS runs until it is as low as SCGIS is after ten iterations."""
    rows: dict[str, list[tuple[float, int, bool]]] = {name: [] for name in ("scgis", "gis", "iis", "lbfgs")}
    for examples in ConfusableChecker().examples(lines).values():
        target = None
        for solver, row in rows.items():
            limit = {"scgis": 10, "lbfgs": 200}.get(solver, 1000)
            options: dict[str, Any] = {
                "solver": solver,
                "strength": 1,
                "tolerance": 0,
                "max_iterations": limit,
            }
            trace = MaxentClassifier(features="context", threads=1, **options).fit(*examples).trace_
            target = target or trace[-1][1]
            at = next((at for at, (_, value) in enumerate(trace) if value <= target), len(trace) - 1)
            row.append((trace[at][0], at + 1, trace[at][1] <= target))
    print("\n| Solver | Sets that got there | Iterations | Time | Over SCGIS's |\n|---|---|---|---|---|")
    for solver, row in rows.items():
        seconds, iterations, reached = map(sum, zip(*row, strict=True))
        ratio = f"{'over ' * (reached < len(row))}{seconds / sum(own[0] for own in rows['scgis']):.1f}x"
        print(
            f"| `{solver}` | {reached} of {len(row)} | {iterations:,} | {seconds:.2f} s | {ratio} |",
            flush=True,
        )


def priors(lines: list[str], test: list[str]) -> None:
    print("\n| Words of training | Gaussian | Exponential | Their weights |\n|---|---|---|---|")
    for words in (10_000, 100_000, 1_000_000, 12_000_000):
        text = sample(lines, words)
        models = [
            ConfusableChecker(classifier=MaxentClassifier(prior=prior)).fit(text)
            for prior in ("gaussian", "exponential")
        ]
        errors = " | ".join(f"{model.evaluate(test).error_rate:.2f}%" for model in models)
        sizes = " / ".join(f"{model.info()['parameters']:,}" for model in models)
        print(f"| {sum(len(line.split()) for line in text):,} | {errors} | {sizes} |", flush=True)


def learners(lines: list[str], test: list[str]) -> None:
    methods: dict[str, Classifier] = {
        f"{name} list": DecisionList(learner=name) for name in ("sorted", "pruned", "incremental")
    }
    methods |= {"tbl": TransformationList(), "perceptron": MarginPerceptron(), "maxent": MaxentClassifier()}
    print("\n| Method | Errors | Their geometric mean | Rules or weights | Entropy |\n|---|---|---|---|---|")
    for name, classifier in methods.items():
        model = ConfusableChecker(classifier=classifier).fit(lines)
        scores, size = model.evaluate(test), model.info()["parameters"]
        entropy = "" if scores.entropy is None else f"{scores.entropy:.3f}"
        print(
            f"| {name} | {scores.error_rate:.2f}% | {scores.geometric_mean:.2f}% | {size:,} | {entropy} |",
            flush=True,
        )


def main() -> None:
    warnings.simplefilter("ignore")
    lines, test = read("train"), read("valid", "test")
    print(machine())
    solvers(sample(lines, 1_000_000))
    priors(lines, test)
    learners(lines, test)


if __name__ == "__main__":
    main()
