"""Stands in for python-crfsuite: `from corpuscle.compat import pycrfsuite`.

It has the same features and the same objective, and so the same tags. Its files are Corpuscle's.
"""

from __future__ import annotations

import io
import math
import sys
from collections.abc import Iterable, Mapping
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from corpuscle import _core
from corpuscle.errors import CorpuscleError, InputError, ModelError, OptionError, warn
from corpuscle.io import TextFile, open_result, probe_output
from corpuscle.io.replacing import check_model_target
from corpuscle.jobs import AnyPath, running
from corpuscle.loading import load
from corpuscle.tag import CRF

__all__ = ["CRFSuiteError", "ItemSequence", "ParsedDump", "Tagger", "Trainer"]

CRFSuiteError = CorpuscleError

_FEATURES = {"feature.minfreq": 0.0, "feature.possible_states": False, "feature.possible_transitions": False}
#: The parameters of each algorithm, with CRFsuite's defaults.
_PARAMETERS: dict[str, dict[str, Any]] = {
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
    "ap": {**_FEATURES, "max_iterations": 100, "epsilon": 0.0},
}


class _Counterpart(NamedTuple):
    """The option of `CRF` that a parameter of CRFsuite stands for."""

    option: str
    help: str


#: The parameters that have an effect here.
_COUNTERPARTS = {
    "feature.minfreq": _Counterpart("min_freq", "The sum of values that a feature needs."),
    "feature.possible_states": _Counterpart(
        "all_possible_states", "Whether pairs that never occur get a weight."
    ),
    "feature.possible_transitions": _Counterpart("all_possible_transitions", "The same for transitions."),
    "c1": _Counterpart("c1", "The L1 penalty."),
    "c2": _Counterpart("c2", "The L2 penalty."),
    "max_iterations": _Counterpart("max_iterations", "The most steps or passes."),
    "period": _Counterpart("period", "The steps over which progress is measured."),
    "delta": _Counterpart("delta", "The share of the objective that counts as progress."),
}
_NO_EFFECT = "It steers CRFsuite's own optimiser, and has no effect here."
#: Enough for `l2sgd` to come near the optimum, where CRFsuite would stop by itself.
_SGD_PASSES = 50


class ItemSequence:
    """The features of a sequence, converted once."""

    def __init__(self, pyseq: Iterable[Any]) -> None:
        self._items: _core.Sequences = (
            pyseq._items if isinstance(pyseq, ItemSequence) else _core.Sequences([pyseq], True)
        )

    def items(self) -> list[dict[str, float]]:
        """The value of each feature of each item."""
        return [dict(cells) for cells in self._items.tokens()]

    def __len__(self) -> int:
        return self._items.lengths()[0]

    def __repr__(self) -> str:
        return f"<ItemSequence of size {len(self)}>"


class _CrfsuiteCRF(CRF):
    """A CRF that has no weights for the first and the last label, as CRFsuite has none."""

    def _core_options(self) -> dict[str, Any]:
        return super()._core_options() | {"transitions": "inner" if self.all_possible_transitions else "seen"}


class _Instance(NamedTuple):
    """A sequence to train on, under CRFsuite's name for it."""

    items: _core.Sequences
    labels: list[Any]
    group: int


def _as_x_and_y(instances: list[_Instance]) -> tuple[list[_core.Sequences], list[list[Any]]]:
    return [instance.items for instance in instances], [instance.labels for instance in instances]


@dataclass
class TrainLog:
    """What `Trainer.logparser` tells of the last training."""

    #: The `num`, `loss` and `time` of each iteration. The last has the scores on the held-out group too.
    iterations: list[dict[str, Any]] = field(default_factory=list)
    last_iteration: dict[str, Any] | None = None
    training_seconds: float | None = None


class Trainer:
    """Gathers sequences, and trains with `lbfgs`, `l2sgd` or `ap`."""

    def __init__(
        self, algorithm: str | None = None, params: Mapping[str, Any] | None = None, verbose: bool = True
    ) -> None:
        self.verbose = verbose
        self.logparser = TrainLog()
        self._instances: list[_Instance] = []
        self.select(algorithm or "lbfgs")
        self.set_params(params or {})

    def select(self, algorithm: str, type: str = "crf1d") -> None:
        """Chooses the algorithm, with its default parameters."""
        name = {"averaged-perceptron": "ap"}.get(algorithm.lower(), algorithm.lower())
        if name not in _PARAMETERS or type != "crf1d":
            raise OptionError(
                f"there is no {algorithm} for {type}; choose one of {', '.join(_PARAMETERS)} for crf1d"
            )
        self._algorithm = name
        self._parameters = dict(_PARAMETERS[name])

    def params(self) -> list[str]:
        """The names of the parameters."""
        return list(self._parameters)

    def get(self, name: str) -> Any:
        """The value of a parameter."""
        if name not in self._parameters:
            raise OptionError(f"Parameter not found: {name}")
        return self._parameters[name]

    def set(self, name: str, value: Any) -> None:
        """Sets a parameter. One that has no effect here is warned of."""
        kind = type(self.get(name))
        try:
            self._parameters[name] = str(value) if kind is str else kind(float(value))
        except (TypeError, ValueError, OverflowError):
            raise OptionError(f"{name} must be a number, not {value!r}") from None
        if not self._has_effect(name) and self._parameters[name] != _PARAMETERS[self._algorithm][name]:
            warn(f"{name}: {_NO_EFFECT}")

    def get_params(self) -> dict[str, Any]:
        """The value of each parameter."""
        return dict(self._parameters)

    def set_params(self, params: Mapping[str, Any]) -> None:
        """Sets several parameters."""
        for name, value in params.items():
            self.set(name, value)

    def help(self, name: str) -> str:
        """What a parameter means."""
        self.get(name)
        return _COUNTERPARTS[name].help if self._has_effect(name) else _NO_EFFECT

    def _has_effect(self, name: str) -> bool:
        return name in _COUNTERPARTS and (self._algorithm == "lbfgs" or name not in ("period", "delta"))

    def append(self, xseq: Iterable[Any], yseq: Iterable[Any], group: int = 0) -> None:
        """Adds a sequence and its labels."""
        items = ItemSequence(xseq)
        labels = list(yseq)
        if len(items) != len(labels):
            raise InputError(
                f"The numbers of items and labels differ: |x| = {len(items)}, |y| = {len(labels)}"
            )
        self._instances.append(_Instance(items._items, labels, group))

    def clear(self) -> None:
        """Forgets the sequences."""
        self._instances.clear()

    def train(self, model: AnyPath, holdout: int = -1) -> None:
        """Trains on all groups but `holdout`, and saves to `model` unless that is empty."""
        if model:
            probe_output(model)
            check_model_target(model)
        options = {
            _COUNTERPARTS[name].option: value
            for name, value in self._parameters.items()
            if self._has_effect(name)
        }
        if self._algorithm == "l2sgd" and options["max_iterations"] == _PARAMETERS["l2sgd"]["max_iterations"]:
            options["max_iterations"] = _SGD_PASSES
        training = [instance for instance in self._instances if instance.group != holdout]
        held_out = [instance for instance in self._instances if instance.group == holdout]
        crf = _CrfsuiteCRF(self._algorithm, scheme="none", **options).fit(*_as_x_and_y(training))
        ends = [0.0, *(seconds for seconds, _ in crf.trace_)]
        steps: list[dict[str, Any]] = [
            {"num": number, "loss": loss, "time": ends[number] - ends[number - 1], "scores": {}}
            for number, (_, loss) in enumerate(crf.trace_, 1)
        ]
        steps[-1]["active_features"] = crf.info()["parameters"]
        if held_out:
            steps[-1]["item_accuracy_float"] = crf.score(*_as_x_and_y(held_out))
        self.logparser = TrainLog(steps, steps[-1], ends[-1])
        if model:
            crf.save(model)
        for step in steps:
            self.on_iteration(
                ", ".join(f"{name}: {value:g}" for name, value in step.items() if name != "scores") + "\n",
                step,
            )

    def on_iteration(self, log: str, info: dict[str, Any]) -> None:
        """Is called for each iteration, once training is over."""
        self.message(log)

    def message(self, message: str) -> None:
        """Prints, if the trainer is verbose."""
        if self.verbose:
            sys.stdout.write(message)


@dataclass
class ParsedDump:
    """The weights of a model, and the number of each label and attribute."""

    header: dict[str, str]
    labels: dict[str, str]
    attributes: dict[str, str]
    transitions: dict[tuple[str, str], float]
    state_features: dict[tuple[str, str], float]


class _Marginals(NamedTuple):
    """The probability of each label at each position, and the sequence that they were computed for."""

    sequence: _core.Sequences
    rows: list[dict[str, float]]


class Tagger:
    """Labels sequences. Threads may share one as long as they pass their sequence to `tag`."""

    def __init__(self) -> None:
        self._crf: CRF | None = None
        self._current: _core.Sequences | None = None
        self._marginals: _Marginals | None = None

    def open(self, name: AnyPath) -> closing[Tagger]:
        """Opens a model file."""
        return self._use(TextFile(name))

    def open_inmemory(self, value: bytes) -> closing[Tagger]:
        """Opens the bytes of one."""
        return self._use(TextFile(io.BytesIO(value)))

    def _use(self, file: TextFile) -> closing[Tagger]:
        model = load(file)
        if not isinstance(model, CRF) or model.template_ is not None:
            raise ModelError("the model is not a CRF that was trained on features")
        self.close()
        self._crf = model
        return closing(self)

    def close(self) -> None:
        """Lets go of the model."""
        self._crf = self._current = self._marginals = None

    @property
    def _model(self) -> CRF:
        if self._crf is None:
            raise ModelError("The tagger is not opened")
        return self._crf

    @property
    def _sequence(self) -> _core.Sequences:
        return self._current or ItemSequence([])._items

    def labels(self) -> list[str]:
        """The labels of the model."""
        return self._model.classes_

    def set(self, xseq: Iterable[Any]) -> None:
        """Sets the current sequence, which the other methods speak of."""
        self.labels()
        self._current = ItemSequence(xseq)._items

    def tag(self, xseq: Iterable[Any] | None = None) -> list[str]:
        """The likeliest labels of `xseq`, which becomes the current sequence, or of the current one."""
        self._current = sequence = self._sequence if xseq is None else ItemSequence(xseq)._items
        return self._model.predict_single(sequence)

    def probability(self, yseq: Iterable[str]) -> float:
        """The probability of these labels."""
        return math.exp(self._model.log_probabilities([self._sequence], [list(yseq)])[0])

    def marginal(self, y: str, pos: int) -> float:
        """The probability of a label at a position."""
        if self._marginals is None or self._marginals.sequence is not self._current:
            self._marginals = _Marginals(self._sequence, self._model.predict_marginals_single(self._sequence))
        rows = self._marginals.rows
        if not (0 <= pos < len(rows) and y in rows[pos]):
            raise InputError(f"there is no label {y!r} at position {pos} of {len(rows)}")
        return rows[pos][y]

    def info(self) -> ParsedDump:
        """The weights that are not zero."""
        states = self._model.state_features_
        transitions = self._model.transition_features_
        labels, attributes = (
            {name: str(number) for number, name in enumerate(dict.fromkeys(names))}
            for names in (self.labels(), (name for name, _ in states))
        )
        return ParsedDump(
            {"num_labels": str(len(labels)), "num_attrs": str(len(attributes))},
            labels,
            attributes,
            transitions,
            states,
        )

    def dump(self, filename: AnyPath | None = None) -> None:
        """Writes the weights as text, by default to standard output."""
        parsed = self.info()
        text = "".join(
            f"{title} = {{\n"
            + "".join(f"  {source} --> {label}: {weight:f}\n" for (source, label), weight in weights.items())
            + "}\n"
            for title, weights in (
                ("TRANSITIONS", parsed.transitions),
                ("STATE_FEATURES", parsed.state_features),
            )
        )
        if filename is None:
            sys.stdout.write(text)
        else:
            with running() as job, open_result(filename, job, self._model._readers) as write:
                write(text.encode())
