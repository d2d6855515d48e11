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
from typing import Any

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
#: Those that have a use here: their names in `CRF`, and what they mean.
_OPTIONS = {
    "feature.minfreq": ("min_freq", "The sum of values that a feature needs."),
    "feature.possible_states": ("all_possible_states", "Whether pairs that never occur get a weight."),
    "feature.possible_transitions": ("all_possible_transitions", "The same for transitions."),
    "c1": ("c1", "The L1 penalty."),
    "c2": ("c2", "The L2 penalty."),
    "max_iterations": ("max_iterations", "The most steps or passes."),
    "period": ("period", "The steps over which progress is measured."),
    "delta": ("delta", "The share of the objective that counts as progress."),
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


class _Compatible(CRF):
    def _options(self) -> dict[str, Any]:
        # CRFsuite has no weights for the first and the last label.
        return {**super()._options(), "transitions": "inner" if self.all_possible_transitions else "seen"}


@dataclass
class TrainLog:
    """What `Trainer.logparser` tells of the last training."""

    #: The `num`, `loss` and `time` of each. The last has the scores on the held-out group too.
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
        self._instances: list[tuple[_core.Sequences, list[Any], int]] = []
        self.select(algorithm or "lbfgs")
        self.set_params(params or {})

    def select(self, algorithm: str, type: str = "crf1d") -> None:
        """Chooses the algorithm, with its default parameters."""
        name = {"averaged-perceptron": "ap"}.get(algorithm.lower(), algorithm.lower())
        if name not in _PARAMETERS or type != "crf1d":
            raise OptionError(
                f"there is no {algorithm} for {type}; choose one of {', '.join(_PARAMETERS)} for crf1d"
            )
        self._algorithm, self._parameters = name, dict(_PARAMETERS[name])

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
        return _OPTIONS[name][1] if self._has_effect(name) else _NO_EFFECT

    def _has_effect(self, name: str) -> bool:
        return name in _OPTIONS and (self._algorithm == "lbfgs" or name not in ("period", "delta"))

    def append(self, xseq: Iterable[Any], yseq: Iterable[Any], group: int = 0) -> None:
        """Adds a sequence and its labels."""
        items, labels = ItemSequence(xseq), list(yseq)
        if len(items) != len(labels):
            raise InputError(
                f"The numbers of items and labels differ: |x| = {len(items)}, |y| = {len(labels)}"
            )
        self._instances.append((items._items, labels, group))

    def clear(self) -> None:
        """Forgets the sequences."""
        self._instances.clear()

    def train(self, model: AnyPath, holdout: int = -1) -> None:
        """Trains on all groups but `holdout`, and saves to `model` unless that is empty."""
        if model:
            probe_output(model)
            check_model_target(model)
        options = {
            _OPTIONS[name][0]: value for name, value in self._parameters.items() if self._has_effect(name)
        }
        if self._algorithm == "l2sgd" and options["max_iterations"] == _PARAMETERS["l2sgd"]["max_iterations"]:
            options["max_iterations"] = _SGD_PASSES
        trained, held_out = (
            [own for own in self._instances if (own[2] == holdout) == side] for side in (False, True)
        )
        crf = _Compatible(self._algorithm, scheme="none", **options).fit(
            [own[0] for own in trained], [own[1] for own in trained]
        )
        ends = [0.0, *(seconds for seconds, _ in crf.trace_)]
        steps: list[dict[str, Any]] = [
            {"num": at, "loss": loss, "time": ends[at] - ends[at - 1], "scores": {}}
            for at, (_, loss) in enumerate(crf.trace_, 1)
        ]
        steps[-1]["active_features"] = crf.info()["parameters"]
        if held_out:
            steps[-1]["item_accuracy_float"] = crf.score(
                [own[0] for own in held_out], [own[1] for own in held_out]
            )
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


class Tagger:
    """Labels sequences. Threads may share one as long as they pass their sequence to `tag`."""

    def __init__(self) -> None:
        self._crf: CRF | None = None
        self._current: _core.Sequences | None = None
        self._marginals: tuple[_core.Sequences, list[dict[str, float]]] | None = None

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
        """Sets the sequence that the other methods speak of."""
        self.labels()
        self._current = ItemSequence(xseq)._items

    def tag(self, xseq: Iterable[Any] | None = None) -> list[str]:
        """The likeliest labels of `xseq`, which is set, or of the sequence that is."""
        self._current = sequence = self._sequence if xseq is None else ItemSequence(xseq)._items
        return self._model.predict_single(sequence)

    def probability(self, yseq: Iterable[str]) -> float:
        """The probability of these labels."""
        return math.exp(self._model.log_probabilities([self._sequence], [list(yseq)])[0])

    def marginal(self, y: str, pos: int) -> float:
        """The probability of a label at a position."""
        if self._marginals is None or self._marginals[0] is not self._current:
            self._marginals = self._sequence, self._model.predict_marginals_single(self._sequence)
        rows = self._marginals[1]
        if not (0 <= pos < len(rows) and y in rows[pos]):
            raise InputError(f"there is no label {y!r} at position {pos} of {len(rows)}")
        return rows[pos][y]

    def info(self) -> ParsedDump:
        """The weights that are not zero."""
        states, transitions = self._model.state_features_, self._model.transition_features_
        labels, attributes = (
            {name: str(at) for at, name in enumerate(dict.fromkeys(names))}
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
        told = self.info()
        text = "".join(
            f"{title} = {{\n"
            + "".join(f"  {source} --> {label}: {weight:f}\n" for (source, label), weight in weights.items())
            + "}\n"
            for title, weights in (("TRANSITIONS", told.transitions), ("STATE_FEATURES", told.state_features))
        )
        if filename is None:
            sys.stdout.write(text)
        else:
            with running() as job, open_result(filename, job, self._model._readers) as write:
                write(text.encode())
