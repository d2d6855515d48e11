"""CRFsuite's training parameters, and the options of `CRF` that they stand for."""

from typing import Any, NamedTuple

_FEATURES = {"feature.minfreq": 0.0, "feature.possible_states": False, "feature.possible_transitions": False}
_PASSES = {"max_iterations": 100, "epsilon": 0.0}
#: The parameters of each algorithm, with CRFsuite's defaults.
DEFAULTS: dict[str, dict[str, Any]] = {
    "lbfgs": {
        **_FEATURES,
        "c1": 0.0,
        "c2": 1.0,
        "max_iterations": 2**31 - 1,
        "num_memories": 6,
        "epsilon": 1e-5,
        "period": 10,
        "delta": 1e-5,
        "linesearch": "MoreThuente",
        "max_linesearch": 20,
    },
    "l2sgd": {
        **_FEATURES,
        "c2": 1.0,
        "max_iterations": 1000,
        "period": 10,
        "delta": 1e-6,
        "calibration.eta": 0.1,
        "calibration.rate": 2.0,
        "calibration.samples": 1000.0,
        "calibration.candidates": 10,
        "calibration.max_trials": 20,
    },
    "ap": {**_FEATURES, **_PASSES},
    "pa": {**_FEATURES, "type": 1, "c": 1.0, "error_sensitive": True, "averaging": True, **_PASSES},
    "arow": {**_FEATURES, "variance": 1.0, "gamma": 1.0, **_PASSES},
}
LONG_NAMES = {"averaged-perceptron": "ap", "passive-aggressive": "pa"}
NO_EFFECT = "It steers CRFsuite's own optimiser, and has no effect here."
#: Enough for `l2sgd` to come near the optimum, where CRFsuite would stop by itself.
_SGD_PASSES = 50


class Counterpart(NamedTuple):
    """The option of `CRF` that a parameter of CRFsuite stands for."""

    option: str
    help: str


_COUNTERPARTS = {
    "feature.minfreq": Counterpart("min_freq", "The sum of values that a feature needs."),
    "feature.possible_states": Counterpart(
        "all_possible_states", "Whether pairs that never occur get a weight."
    ),
    "feature.possible_transitions": Counterpart("all_possible_transitions", "The same for transitions."),
    "c1": Counterpart("c1", "The L1 penalty."),
    "c2": Counterpart("c2", "The L2 penalty."),
    "max_iterations": Counterpart("max_iterations", "The most steps or passes."),
    "period": Counterpart("period", "The steps over which progress is measured."),
    "delta": Counterpart("delta", "The share of the objective that counts as progress."),
    "epsilon": Counterpart("epsilon", "The mean loss below which training stops."),
    "type": Counterpart("pa_type", "0 for steps that always reach the margin, 1 for PA-I and 2 for PA-II."),
    "c": Counterpart("c", "How aggressive PA-I and PA-II are."),
    "error_sensitive": Counterpart("error_sensitive", "Whether the margin grows with the number of errors."),
    "averaging": Counterpart("averaging", "Whether the model has the average weights of all steps."),
    "variance": Counterpart("variance", "The variance that each weight starts with."),
    "gamma": Counterpart("gamma", "How much AROW resists changing its weights."),
}
_WITHOUT_EFFECT = {"lbfgs": ("epsilon",), "l2sgd": ("period", "delta")}


def counterpart(algorithm: str, name: str) -> Counterpart | None:
    """What a parameter of `algorithm` stands for, if it has an effect here."""
    return None if name in _WITHOUT_EFFECT.get(algorithm, ()) else _COUNTERPARTS.get(name)


def as_options(algorithm: str, parameters: dict[str, Any]) -> dict[str, Any]:
    """The options of `CRF` for these parameters."""
    counterparts = {name: counterpart(algorithm, name) for name in parameters}
    options = {found.option: parameters[name] for name, found in counterparts.items() if found}
    if algorithm == "l2sgd" and options["max_iterations"] == DEFAULTS[algorithm]["max_iterations"]:
        options["max_iterations"] = _SGD_PASSES
    if options.get("pa_type") == 0:
        del options["c"]
    return options
