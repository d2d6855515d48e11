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
    sums = {name: [0.0, 0.0] for name in ("scgis", "gis", "iis", "lbfgs")}
    for name, examples in ConfusableChecker().examples(lines).items():
        traces = {}
        for solver in sums:
            limit = 10 if solver == "scgis" else 1500
            options: dict[str, Any] = {
                "solver": solver,
                "strength": 1,
                "tolerance": 0,
                "max_iterations": limit,
            }
            traces[solver] = MaxentClassifier(features="context", threads=1, **options).fit(*examples).trace_
        target = traces["scgis"][-1][1]
        for solver, trace in traces.items():
            reached = next((at for at, (_, value) in enumerate(trace) if value <= target), None)
            if reached is None:
                print(f"({solver} did not get there on {name}, so its figure is too low)")
            at = len(trace) - 1 if reached is None else reached
            sums[solver] = [sums[solver][0] + trace[at][0], sums[solver][1] + at + 1]
    print("\n| Solver | Iterations | Time | Over SCGIS's |\n|---|---|---|---|")
    for solver, (seconds, iterations) in sums.items():
        print(
            f"| `{solver}` | {iterations:,.0f} | {seconds:.2f} s | {seconds / sums['scgis'][0]:.1f}x |",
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
