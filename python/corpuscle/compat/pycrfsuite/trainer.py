"""Training a model, as python-crfsuite does."""

from __future__ import annotations

import json
import sys
import time
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from corpuscle import _core
from corpuscle.compat.pycrfsuite.log import Stage, TrainLog
from corpuscle.compat.pycrfsuite.parameters import DEFAULTS, LONG_NAMES, NO_EFFECT, as_options, counterpart
from corpuscle.compat.pycrfsuite.tagger import ItemSequence, features_of
from corpuscle.errors import InputError, OptionError, warn
from corpuscle.io import open_output, probe_output
from corpuscle.io.replacing import check_model_target
from corpuscle.jobs import AnyPath, on_progress, running
from corpuscle.model import derives
from corpuscle.tag import CRF

if TYPE_CHECKING:
    from typing_extensions import Self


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


def _save(content: bytes, path: AnyPath) -> None:
    with running() as job, open_output(path, job) as write:
        write(content)


class BaseTrainer:
    """Gathers sequences, and trains with `lbfgs`, `l2sgd`, `ap`, `pa` or `arow`."""

    verbose = False
    _instances: list[_Instance]

    def __new__(cls, *_arguments: Any, **_keywords: Any) -> Self:
        """A subclass of python-crfsuite's works even if it never calls `__init__`."""
        trainer = super().__new__(cls)
        trainer._instances = []
        BaseTrainer.select(trainer, "lbfgs")
        return trainer

    def __init__(
        self, algorithm: str | None = None, params: Mapping[str, Any] | None = None, verbose: bool = True
    ) -> None:
        self.select(algorithm or "lbfgs")
        self.set_params(params or {})
        self.verbose = verbose

    def select(self, algorithm: str, type: str = "crf1d") -> None:
        """Chooses the algorithm, with its default parameters."""
        name = LONG_NAMES.get(algorithm.lower(), algorithm.lower())
        if name not in DEFAULTS or type != "crf1d":
            raise OptionError(
                f"there is no {algorithm} for {type}; choose one of {', '.join(DEFAULTS)} for crf1d"
            )
        self._algorithm = name
        self._parameters = dict(DEFAULTS[name])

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
        if (
            not counterpart(self._algorithm, name)
            and self._parameters[name] != DEFAULTS[self._algorithm][name]
        ):
            warn(f"{name}: {NO_EFFECT}")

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
        found = counterpart(self._algorithm, name)
        return found.help if found else NO_EFFECT

    def append(self, xseq: Iterable[Any] | ItemSequence, yseq: Iterable[Any], group: int = 0) -> None:
        """Adds a sequence and its labels."""
        items = features_of(xseq, to_train=True)
        labels = list(yseq)
        if (size := items.lengths()[0]) != len(labels):
            raise InputError(f"The numbers of items and labels differ: |x| = {size}, |y| = {len(labels)}")
        self._instances.append(_Instance(items, labels, group))

    def clear(self) -> None:
        """Forgets the sequences."""
        self._instances.clear()

    @derives
    def train(self, model: AnyPath, holdout: int = -1) -> None:
        """Trains on all groups but `holdout`, and saves to `model` unless that is empty.

        The log goes to `message` as training goes on. An exception from there stops the training.
        """
        if model:
            probe_output(model)
            check_model_target(model)
        log = self._new_log()
        self._report(log.start(holdout, self._parameters))
        filled = [instance for instance in self._instances if instance.labels]
        training = [instance for instance in filled if instance.group != holdout]
        if not training:
            self._end_without_data(model)
            return
        crf = self._fit(training, [instance for instance in filled if instance.group == holdout], log)
        self._report(log.optimization_end())
        if model:
            began = time.perf_counter()
            _save(crf._model.to_crfsuite(), model)
            self._report(log.end(time.perf_counter() - began, crf.info()["parameters"]))

    def _fit(self, training: list[_Instance], held_out: list[_Instance], log: TrainLog) -> CRF:
        events = _core.TrainingLog()

        def report_events(*_progress: object) -> None:
            for event in json.loads(events.take()):
                if event["event"] == "iteration":
                    self._report(log.iteration(event))
                else:
                    for stage in log.prepared(event, self._algorithm, self._parameters):
                        self._report(stage)

        crf = _CrfsuiteCRF(self._algorithm, scheme="none", **as_options(self._algorithm, self._parameters))
        x_dev, y_dev = _as_x_and_y(held_out)
        with on_progress(report_events):
            crf._fit(*_as_x_and_y(training), x_dev or None, y_dev or None, None, events)
        report_events()
        return crf

    def _end_without_data(self, model: AnyPath) -> None:
        """CRFsuite writes a model that has no labels. An empty file stands for that, and cannot be opened."""
        self._report(Stage("prepare_error", ["Training terminated with error: there are no sequences", ""]))
        warn("there are no sequences to train on, so there is no model")
        if model:
            _save(b"", model)

    def _new_log(self) -> TrainLog:
        return TrainLog()

    def _report(self, stage: Stage) -> None:
        for line in stage.lines:
            self.message(f"{line}\n")

    def message(self, message: str) -> None:
        """Is called with each line of the log, and prints it if the trainer is verbose."""
        if self.verbose:
            sys.stdout.write(message)


class Trainer(BaseTrainer):
    """A trainer that keeps its log in `logparser`. If it is verbose, a method `on_...` gets each part."""

    logparser: TrainLog | None = None
    #: The stage whose last line `message` is being called with.
    _ending: Stage | None = None

    def _new_log(self) -> TrainLog:
        self.logparser = TrainLog()
        return self.logparser

    def _report(self, stage: Stage) -> None:
        assert self.logparser
        lines = [f"{line}\n" for line in stage.lines]
        self.logparser.log += lines
        self.logparser.last_log = "".join(lines)
        for number, line in enumerate(lines, 1):
            self._ending = stage if number == len(lines) else None
            self.message(line)

    def message(self, message: str) -> None:
        """Is called with each line of the log. If verbose, it passes on each part that is complete."""
        stage, self._ending = self._ending, None
        if stage and self.logparser and self.verbose:
            getattr(self, f"on_{stage.event}")(self.logparser.last_log, *stage.arguments)

    def on_start(self, log: str) -> None:
        """Training begins."""
        sys.stdout.write(log)

    def on_featgen_progress(self, log: str, percent: int) -> None:
        """So many percent of the weights to learn have been chosen. It is called once, with 100."""
        sys.stdout.write(log)

    def on_featgen_end(self, log: str) -> None:
        """The weights to learn have been chosen."""
        sys.stdout.write(log)

    def on_prepared(self, log: str) -> None:
        """The first iteration is next."""
        sys.stdout.write(log)

    def on_prepare_error(self, log: str) -> None:
        """There is nothing to train on."""
        sys.stdout.write(log)

    def on_iteration(self, log: str, info: dict[str, Any]) -> None:
        """An iteration has ended. `info` is its record in `logparser.iterations`."""
        sys.stdout.write(log)

    def on_optimization_end(self, log: str) -> None:
        """The last iteration has ended."""
        sys.stdout.write(log)

    def on_end(self, log: str) -> None:
        """The model has been saved."""
        sys.stdout.write(log)
