"""Goodman's three papers: SCGIS, exponential priors and decision lists."""

from collections.abc import Iterator, Sequence
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from corpuscle import (
    Classifier,
    ConfusableChecker,
    DecisionList,
    MarginPerceptron,
    MaxentClassifier,
    MultilabelMaxent,
    TransformationList,
    WordClusters,
)
from experiments.finding import Finding, bootstrap, ratio_verdict, series
from measure import read_lines

#: A context has this many words on each side of the hidden one.
WINDOW = 9
_NEAR = (-2, -1, 1, 2)
_FAR = [offset for offset in range(-WINDOW, WINDOW + 1) if abs(offset) > 2]
_PAIRS = ((-2, -1), (-1, 1), (1, 2))
_TRIPLES = ((-3, -2, -1), (-2, -1, 1), (-1, 1, 2), (1, 2, 3))
#: The 55 feature types, the narrowest first. Each is some offsets, with `w` for a word and `c` its cluster.
FEATURE_TYPES: list[tuple[Sequence[int], str]] = [
    ((), ""),
    *(((offset,), "w") for offset in _NEAR),
    *((pair, "ww") for pair in _PAIRS),
    *(((offset,), "c") for offset in _NEAR),
    *((pair, views) for views in ("cc", "wc", "cw") for pair in _PAIRS),
    *(((offset,), view) for view in "wc" for offset in _FAR),
    *((triple, "ccc") for triple in _TRIPLES),
    *((triple, "www") for triple in _TRIPLES[1:3]),
]
#: For each number of feature types, how many times as long GIS took in the paper.
PUBLISHED_SPEEDUPS = {5: 7.7, 15: 9.6, 55: 27}
SCGIS_ITERATIONS = 10
MAX_GIS_ITERATIONS = 1000
#: An item at this rank is worth half as much as the first (Breese, Heckerman and Kadie 1998).
HALF_LIFE = 5


@cache
def books() -> list[str]:
    return read_lines("lm-large/train.txt")


def sample(words: int, offset: int = 0) -> list[str]:
    """Lines from all over the training text, with about this many words."""
    return books()[offset :: max(sum(len(line.split()) for line in books()) // words, 1)]


@cache
def held_out() -> list[str]:
    return read_lines("lm-large/valid.txt") + read_lines("lm-large/test.txt")


def features_of(context: str, classes: dict[str, int], types: int) -> dict[str, int]:
    """One feature of each of the first `types` but the bias, which a classifier adds itself."""
    words = context.split()

    def seen(offset: int, view: str) -> object:
        word = words[WINDOW + offset - (offset > 0)]
        return word if view == "w" else classes.get(word, word)

    return {
        f"{number} {list(map(seen, offsets, views))}": 1
        for number, (offsets, views) in enumerate(FEATURE_TYPES[1:types])
    }


def scgis() -> Iterator[Finding]:
    """How long GIS takes to reach the objective that ten of the paper's SCGIS iterations do."""
    text = sample(1_000_000)
    classes = WordClusters(64).fit(text).classes_
    examples = ConfusableChecker().examples(text).values()
    speedups = []
    is_lower_bound = False
    for types in PUBLISHED_SPEEDUPS:
        scgis_seconds = gis_seconds = 0.0
        for contexts, members in examples:
            instances = [features_of(context, classes, types) for context in contexts]
            sequential, batch = (
                MaxentClassifier(
                    solver=solver,
                    plain_step=solver == "scgis",
                    strength=1,
                    tolerance=0,
                    max_iterations=iterations,
                    threads=1,
                )
                .fit(instances, members)
                .trace_
                for solver, iterations in (("scgis", SCGIS_ITERATIONS), ("gis", MAX_GIS_ITERATIONS))
            )
            seconds, target = sequential[-1]
            scgis_seconds += seconds
            is_lower_bound |= batch[-1][1] > target
            gis_seconds += next(
                (seconds for seconds, objective in batch if objective <= target), batch[-1][0]
            )
        speedups.append(gis_seconds / scgis_seconds)
    yield Finding(
        "GIS takes many times as long as ten SCGIS iterations, with 5 / 15 / 55 feature types",
        series(PUBLISHED_SPEEDUPS.values(), "g"),
        series(speedups) + " or more" * is_lower_bound,
        "Ten confusion sets in a million words of `lm-large`; one core",
        ratio_verdict(speedups[-1], PUBLISHED_SPEEDUPS[55]),
    )


def visits(split: str) -> list[list[str]]:
    return [line.split() for line in read_lines(f"msweb/{split}.txt")]


def half_life_utilities(scores: NDArray[Any], known: NDArray[Any], hidden: NDArray[Any]) -> NDArray[Any]:
    """For each user, what the `hidden` items earn by their ranks among those that are not `known`."""
    order = np.argsort(-np.where(known, -1, scores), 1, kind="stable")
    worth = 0.5 ** (np.arange(scores.shape[1]) / (HALF_LIFE - 1))
    utilities: NDArray[Any] = np.take_along_axis(hidden, order, 1) @ worth
    return utilities


def recommending() -> Finding:
    """Each test visitor has one area hidden, and the rest are given."""
    train, test = visits("train"), [areas for areas in visits("test") if len(areas) > 1]
    columns = {
        area: column for column, area in enumerate(sorted({area for areas in train + test for area in areas}))
    }

    def matrix(visitors: list[list[str]]) -> NDArray[Any]:
        table = np.zeros((len(visitors), len(columns)), bool)
        for visitor, areas in enumerate(visitors):
            table[visitor, [columns[area] for area in areas]] = True
        return table

    random = np.random.RandomState(0)
    hidden = matrix([[areas[random.randint(len(areas))]] for areas in test])
    known = matrix(test) & ~hidden
    gaussian, exponential = (
        half_life_utilities(
            MultilabelMaxent(prior=prior).fit(matrix(train)).predict_proba(known), known, hidden
        )
        for prior in ("gaussian", "exponential")
    )
    popular = half_life_utilities(np.broadcast_to(matrix(train).mean(0), known.shape), known, hidden)
    gain = bootstrap(
        ((difference, 1) for difference in exponential - gaussian), lambda sums: 100 * sums[0] / sums[1]
    )
    return Finding(
        "It recommends better",
        "No figure at hand",
        f"Half-life score {100 * gaussian.mean():.2f} Gaussian, {100 * exponential.mean():.2f} exponential: "
        f"{gain}. Popularity alone {100 * popular.mean():.2f}",
        "`msweb`, one area of each visitor hidden",
        gain.verdict(),
    )


def priors() -> Iterator[Finding]:
    """The interval on confusable words is over ten training samples."""
    rates = np.array(
        [
            [
                ConfusableChecker(classifier=MaxentClassifier.as_published(prior=prior))
                .fit(sample(30_000, offset))
                .evaluate(held_out())
                .error_rate
                for prior in ("gaussian", "exponential")
            ]
            for offset in range(10)
        ]
    )
    gain = bootstrap(
        ((gaussian - exponential, 1) for gaussian, exponential in rates), lambda sums: sums[0] / sums[1]
    )
    yield Finding(
        "On little text, an exponential prior makes fewer errors than a Gaussian one",
        "19.47% to 18.07%",
        f"{rates[:, 0].mean():.2f}% to {rates[:, 1].mean():.2f}%, a gain of {gain}",
        "Confusable words, ten samples of 30,000 words of `lm-large`",
        gain.verdict(1.4),
    )
    yield recommending()


def decision_lists() -> Iterator[Finding]:
    """As in the paper, the figures are geometric means over the confusion sets."""
    methods: dict[str, Classifier] = {
        name: DecisionList.as_published(learner=name) for name in ("sorted", "pruned", "incremental")
    }
    methods |= {
        "tbl": TransformationList.as_published(),
        "maxent": MaxentClassifier.as_published(plain_step=False),
        "perceptron": MarginPerceptron.as_published(),
    }
    errors = {}
    sizes = {}
    for name, classifier in methods.items():
        model = ConfusableChecker(classifier=classifier).fit(books())
        errors[name] = model.evaluate(held_out()).geometric_mean
        sizes[name] = np.exp(
            np.mean(np.log([fitted.info()["parameters"] for fitted in model.classifiers_.values()]))
        )
    lists, others = list(methods)[:3], list(methods)[3:]
    data = "Confusable words, all of `lm-large`"
    is_better = errors["incremental"] < errors["sorted"] and sizes["incremental"] < sizes["pruned"]
    yield Finding(
        "Of sorted / pruned / incremental lists, the last is the smallest, and beats the first",
        "8.88 / 6.30 / 6.33% errors with 10,388 / 462 / 126 rules",
        f"{series(map(errors.__getitem__, lists), '.2f')}% "
        f"with {series(map(sizes.__getitem__, lists), ',.0f')}",
        data,
        "Yes" if is_better else "No",
    )
    yield Finding(
        "Transformations / maxent / the perceptron make fewer errors than any list",
        "5.14 / 4.42 / 3.96%",
        f"{series(map(errors.__getitem__, others), '.2f')}%",
        data,
        "Yes" if max(map(errors.__getitem__, others)) < min(map(errors.__getitem__, lists)) else "No",
    )
