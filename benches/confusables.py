"""Solvers, priors and learners on confusable words, after the three papers by Goodman."""

from typing import Any

from corpuscle import (
    Classifier,
    ConfusableChecker,
    DecisionList,
    MarginPerceptron,
    MaxentClassifier,
    TransformationList,
)
from measure import data, lines
from record import header, row, run_parts


def sample(words: int) -> list[str]:
    """Lines from all over the training text, with about this many words."""
    text = lines("lm-large/train.txt")
    return text[:: max(sum(len(line.split()) for line in text) // words, 1)]


def held_out() -> list[str]:
    return lines("lm-large/valid.txt") + lines("lm-large/test.txt")


def solvers() -> None:
    """For each set, GIS runs until it is as low as SCGIS is after ten iterations."""
    rows: dict[str, list[tuple[float, int, bool]]] = {name: [] for name in ("scgis", "gis", "iis", "lbfgs")}
    for examples in ConfusableChecker().examples(sample(1_000_000)).values():
        target = None
        for solver, runs in rows.items():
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
            runs.append((trace[at][0], at + 1, trace[at][1] <= target))
    header("Solver", "Sets that got there", "Iterations", "Time", "Over SCGIS's")
    for solver, runs in rows.items():
        seconds, iterations, reached = map(sum, zip(*runs, strict=True))
        ratio = f"{'over ' * (reached < len(runs))}{seconds / sum(own[0] for own in rows['scgis']):.1f}x"
        row(f"`{solver}`", f"{reached} of {len(runs)}", f"{iterations:,}", f"{seconds:.2f} s", ratio)


def priors() -> None:
    header("Words of training", "Gaussian", "Exponential", "Their weights")
    for words in (10_000, 100_000, 1_000_000, 12_000_000):
        text = sample(words)
        models = [
            ConfusableChecker(classifier=MaxentClassifier(prior=prior)).fit(text)
            for prior in ("gaussian", "exponential")
        ]
        row(
            f"{sum(len(line.split()) for line in text):,}",
            *(f"{model.evaluate(held_out()).error_rate:.2f}%" for model in models),
            " / ".join(f"{model.info()['parameters']:,}" for model in models),
        )


def learners() -> None:
    methods: dict[str, Classifier] = {
        f"{name} list": DecisionList(learner=name) for name in ("sorted", "pruned", "incremental")
    }
    methods |= {"tbl": TransformationList(), "perceptron": MarginPerceptron(), "maxent": MaxentClassifier()}
    header("Method", "Errors", "Their geometric mean", "Rules or weights", "Entropy")
    for name, classifier in methods.items():
        model = ConfusableChecker(classifier=classifier).fit(data("lm-large/train.txt"))
        scores, size = model.evaluate(held_out()), model.info()["parameters"]
        entropy = "" if scores.entropy is None else f"{scores.entropy:.3f}"
        row(name, f"{scores.error_rate:.2f}%", f"{scores.geometric_mean:.2f}%", f"{size:,}", entropy)


if __name__ == "__main__":
    run_parts(solvers, priors, learners)
