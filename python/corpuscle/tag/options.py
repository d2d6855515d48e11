"""The options that every model with a CRF has, and those of printing a tagger's labels."""

from __future__ import annotations

from typing import Any

from corpuscle.checks import choice, number
from corpuscle.errors import OptionError
from corpuscle.options import option, with_options

ALGORITHMS = ("lbfgs", "sgd", "perceptron")
#: Those that only a `CRF` offers, since each has options of its own.
MARGIN_ALGORITHMS = ("pa", "arow")
#: Those that learn from their mistakes, and have no penalties.
MISTAKE_DRIVEN = ("perceptron", *MARGIN_ALGORITHMS)
MAX_NBEST = 10_000
_CRFSUITE_ALGORITHMS = {"l2sgd": "sgd", "ap": "perceptron"}
_PENALTIES = ("c1", "c2")


def algorithm_option(default: str, *, with_margins: bool = False) -> str:
    """The field `algorithm`, which also takes CRFsuite's names."""
    choices = (*ALGORITHMS, *MARGIN_ALGORITHMS) if with_margins else ALGORITHMS
    help = (
        "How the CRF is trained. `lbfgs` finds the optimum, on all cores. `sgd` gets close to it in a few "
        "passes. `perceptron` is the quickest, but its probabilities mean little."
    )
    return option(
        default,
        help + " So do those of `pa` (passive-aggressive) and `arow`." * with_margins,
        choices=choices,
        check=lambda name, algorithm: choice(name, _CRFSUITE_ALGORITHMS.get(algorithm, algorithm), choices),
    )


def c1_option(default: float) -> float:
    """The field `c1`."""
    help = "The L1 penalty: adds this times `sum(abs(w))` to the objective, which makes the model smaller."
    return option(default, help, flag="--l1", aliases=["--c1"])


def c2_option(default: float) -> float:
    """The field `c2`."""
    return option(
        default,
        "The L2 penalty: adds this times `sum(w ** 2)` to the objective.",
        flag="--l2",
        aliases=["--c2"],
    )


def max_iterations_option() -> int | None:
    """The field `max_iterations`."""
    help = "The most steps of L-BFGS, or passes of the other algorithms."
    return option(None, help, unset="1,000 steps or 15 passes")


def penalties_of(model: Any, algorithm: str) -> dict[str, float]:
    """The `c1` and `c2` that the core is sent. A mistake-driven `algorithm` has none."""
    penalties = {name: number(name, getattr(model, name)) for name in _PENALTIES}
    if algorithm not in MISTAKE_DRIVEN:
        return penalties
    if any(penalty not in (0, getattr(type(model), name)) for name, penalty in penalties.items()):
        subject = "the perceptron" if algorithm == "perceptron" else algorithm
        raise OptionError(f"{subject} has no penalties; leave them out, or choose another algorithm")
    return dict.fromkeys(penalties, 0.0)


@with_options
class OutputOptions:
    """Which labels `CRF.run` prints."""

    nbest: int = option(1, "Print the K best labellings, a column each.", maximum=MAX_NBEST, metavar="K")
    marginals: bool = option(False, "Put its probability after each label.")
    constrained: bool = option(False, "Keep to the labels of the input: A, A|B or ?.")
