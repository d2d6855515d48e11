"""The solvers and the priors on confusable words."""

from typing import Any, NamedTuple

from corpuscle import (
    ConfusableChecker,
    MaxentClassifier,
)
from experiments.classifiers import held_out, sample
from record import header, row, run_parts


class SolverRun(NamedTuple):
    """What a solver took to reach the target objective on one confusion set, or to give up."""

    seconds: float
    iterations: int
    reached_target: bool


def solvers() -> None:
    """For each confusion set, how soon each solver's objective is as low as SCGIS's after ten iterations."""
    runs_by_solver: dict[str, list[SolverRun]] = {solver: [] for solver in ("scgis", "gis", "iis", "lbfgs")}
    for examples in ConfusableChecker().examples(sample(1_000_000)).values():
        target = None
        for solver, runs in runs_by_solver.items():
            max_iterations = {"scgis": 10, "lbfgs": 200}.get(solver, 1000)
            options: dict[str, Any] = {
                "solver": solver,
                "strength": 1,
                "tolerance": 0,
                "max_iterations": max_iterations,
            }
            trace = MaxentClassifier(features="context", threads=1, **options).fit(*examples).trace_
            elapsed, objectives = zip(*trace, strict=True)
            target = target or objectives[-1]
            last = next(
                (step for step, objective in enumerate(objectives) if objective <= target), len(trace) - 1
            )
            runs.append(SolverRun(elapsed[last], last + 1, objectives[last] <= target))
    header("Solver", "Sets that got there", "Iterations", "Time", "Over SCGIS's")
    scgis_seconds = sum(run.seconds for run in runs_by_solver["scgis"])
    for solver, runs in runs_by_solver.items():
        seconds = sum(run.seconds for run in runs)
        iterations = sum(run.iterations for run in runs)
        reached = sum(run.reached_target for run in runs)
        ratio = f"{'over ' if reached < len(runs) else ''}{seconds / scgis_seconds:.1f}x"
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


if __name__ == "__main__":
    run_parts(solvers, priors)
