"""The log of a training: CRFsuite's lines, and the records that python-crfsuite parses from them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from statistics import fmean
from typing import Any, NamedTuple

from corpuscle.metrics import ClassScores


class LabelScore(NamedTuple):
    """How one label does on the held-out group. The shares are `None` for a label that the group lacks."""

    match: int
    model: int
    ref: int
    precision: float | None
    recall: float | None
    f1: float | None


class Stage(NamedTuple):
    """Some lines of the log, and the event that they end with."""

    #: `Trainer` has a method of this name with `on_` in front.
    event: str
    lines: list[str]
    #: What that method takes after the text.
    arguments: tuple[Any, ...] = ()


@dataclass
class TrainLog:
    """What `Trainer.logparser` tells of the latest training. A method notes a step, and gives its lines."""

    featgen_percent: int = 0
    featgen_num_features: int | None = None
    featgen_seconds: float | None = None
    training_seconds: float | None = None
    storing_seconds: float | None = None
    #: The `num`, `loss`, `time`, `feature_norm` and `active_features` of each, and any held-out scores.
    iterations: list[dict[str, Any]] = field(default_factory=list)
    last_iteration: dict[str, Any] | None = None
    #: Every line so far, and the text of the latest event.
    log: list[str] = field(default_factory=list)
    last_log: str = ""

    def start(self, holdout: int, parameters: Mapping[str, Any]) -> Stage:
        """Training is about to choose its weights."""
        group = [f"Holdout group: {holdout + 1}", ""] * (holdout >= 0)
        settings = _settings(parameters, of_features=True)
        return Stage("start", [*group, "Feature generation", "type: CRF1d", *settings])

    def prepared(
        self, event: Mapping[str, Any], algorithm: str, parameters: Mapping[str, Any]
    ) -> Iterator[Stage]:
        """The weights have been chosen."""
        self.featgen_percent = 100
        self.featgen_num_features, self.featgen_seconds = event["weights"], event["seconds"]
        yield Stage("featgen_progress", ["0....1....2....3....4....5....6....7....8....9....10"], (100,))
        size = f"Number of features: {event['weights']}"
        yield Stage("featgen_end", [size, f"Seconds required: {event['seconds']:.3f}"])
        yield Stage(
            "prepared", ["", f"Algorithm: {algorithm}", *_settings(parameters, of_features=False), ""]
        )

    def iteration(self, event: Mapping[str, Any]) -> Stage:
        """An iteration has ended."""
        began = (self.featgen_seconds or 0) + (self.training_seconds or 0)
        self.training_seconds = event["seconds"] - (self.featgen_seconds or 0)
        record = {
            "num": len(self.iterations) + 1,
            "loss": event["objective"],
            "feature_norm": event["weight_norm"],
            "active_features": event["active_weights"],
            "time": event["seconds"] - began,
            "scores": {},
        }
        lines = [
            "***** Iteration #{num} *****",
            "Loss: {loss:f}",
            "Feature norm: {feature_norm:f}",
            "Active features: {active_features}",
            "Seconds required for this iteration: {time:.3f}",
        ]
        lines = [line.format_map(record) for line in lines]
        if event["held_out"]:
            lines += _add_scores(event["held_out"], record)
        self.iterations.append(record)
        self.last_iteration = record
        return Stage("iteration", [*lines, ""], (record,))

    def optimization_end(self) -> Stage:
        """The last iteration has ended."""
        total = f"Total seconds required for training: {self.training_seconds or 0:.3f}"
        return Stage("optimization_end", [total, ""])

    def end(self, seconds: float, weights: int) -> Stage:
        """The model, which has so many `weights`, has been saved."""
        self.storing_seconds = seconds
        active = f"Number of active features: {weights} ({self.featgen_num_features})"
        return Stage("end", ["Storing the model", active, f"Seconds required: {seconds:.3f}", ""])


def _settings(parameters: Mapping[str, Any], of_features: bool) -> list[str]:
    shown = {
        name: f"{value:f}" if isinstance(value, float) else int(value) if isinstance(value, bool) else value
        for name, value in parameters.items()
    }
    return [f"{name}: {value}" for name, value in shown.items() if name.startswith("feature.") == of_features]


def _label_score(counts: Mapping[str, Any]) -> LabelScore:
    right, predicted, expected = counts["right"], counts["predicted"], counts["expected"]
    if not expected:
        return LabelScore(right, predicted, expected, None, None, None)
    scores = ClassScores.of(right, predicted, expected)
    return LabelScore(
        right, predicted, expected, scores.precision / 100, scores.recall / 100, scores.f1 / 100
    )


def _add_scores(held_out: Mapping[str, Any], record: dict[str, Any]) -> list[str]:
    """Adds the scores on the held-out group to an iteration's `record`, and gives their lines."""
    scores = record["scores"] = {counts["label"]: _label_score(counts) for counts in held_out["labels"]}
    lines = ["Performance by label (#match, #model, #ref) (precision, recall, F1):"]
    for label, score in scores.items():
        shares = ", ".join("******" if share is None else f"{share:.4f}" for share in score[3:])
        lines.append(f"    {label}: ({score.match}, {score.model}, {score.ref}) ({shares})")
    for name in ("precision", "recall", "f1"):
        record[f"avg_{name}"] = fmean(getattr(score, name) or 0 for score in scores.values())
    averages = "Macro-average precision, recall, F1: ({avg_precision:f}, {avg_recall:f}, {avg_f1:f})"
    lines.append(averages.format_map(record))
    for name, unit in (("item", "positions"), ("instance", "sequences")):
        right, total = held_out[unit] - held_out[f"wrong_{unit}"], held_out[unit]
        accuracy = Fraction(right, total)
        record |= {f"{name}_accuracy": accuracy, f"{name}_accuracy_float": float(accuracy)}
        lines.append(f"{name.title()} accuracy: {right} / {total} ({float(accuracy):.4f})")
    return lines
