"""The choices in training a CRF."""

from __future__ import annotations

from typing import Any

from corpuscle.checks import KIND_DEFAULTS, choice, number, optional_whole, whole_number
from corpuscle.errors import OptionError

DEFAULTS = KIND_DEFAULTS["crf"]
ALGORITHMS = ("lbfgs", "sgd", "perceptron")
SCHEMES = ("auto", "none", "bio", "bioes")
PAIRS = {"seen": False, "common": None, "all": True}
MAX_NBEST = 10_000
_CRFSUITE_NAMES = {"l2sgd": "sgd", "ap": "perceptron"}


def trainer_options(model: Any, defaults: dict[str, Any]) -> dict[str, Any]:
    """The options that every model with a CRF has."""
    algorithm = choice("algorithm", _CRFSUITE_NAMES.get(model.algorithm, model.algorithm), ALGORITHMS)
    penalties = {name: number(name, getattr(model, name)) for name in ("c1", "c2")}
    if algorithm == "perceptron" and any(
        value not in (0, defaults[name]) for name, value in penalties.items()
    ):
        raise OptionError("the perceptron has no penalties; leave them out, or choose another algorithm")
    return {
        "algorithm": algorithm,
        **(dict.fromkeys(penalties, 0.0) if algorithm == "perceptron" else penalties),
        "max_iterations": optional_whole("max_iterations", model.max_iterations),
        "seed": whole_number("seed", model.seed, 0),
    }
