"""Applies the scores and the conditions to columns of records."""

from __future__ import annotations

import json
import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from corpuscle import _core
from corpuscle.curate.conditions import Condition
from corpuscle.curate.scores import REJECTED_BY, NewField, Score
from corpuscle.errors import Option, OptionError
from corpuscle.jobs import running

#: What `Verdicts.fates` has for a record that passes. A rejected one has the index of a condition.
KEPT = -1


class NewColumn(list[Any]):
    """The values of a new field. It tells Arrow their type, even if all are `None`."""

    #: The values that a field of labels can have. Others hold numbers.
    labels: Sequence[Any] | None = None

    def __arrow_array__(self, type: Any = None) -> Any:
        import pyarrow as pa

        return pa.array(list(self), type or arrow_type(self.labels))


def arrow_type(labels: Sequence[Any] | None) -> Any:
    """That of a field with these labels, or else of numbers."""
    import pyarrow as pa

    return pa.float64() if labels is None else pa.infer_type(labels)


def _new_column(values: Iterable[Any], labels: Sequence[Any] | None) -> list[Any]:
    column = NewColumn(values)
    column.labels = labels
    return column


class Plan:
    """Scores and conditions that fit together.

    Args:
        wanted: The fields whose values are needed, old or new; by default, all the new ones.
    """

    def __init__(
        self, scores: Sequence[Score], conditions: Sequence[Condition], wanted: Collection[str] | None = None
    ) -> None:
        self.scores, self.conditions, self._wanted = scores, conditions, wanted
        fields = [field for index, score in enumerate(scores) for field in score.fields(index)]
        #: The fields that the scores add, by name.
        self.new_fields = {field.name: field for field in fields}
        names = [*(field.name for field in fields), REJECTED_BY]
        if twice := next((name for name in names if names.count(name) > 1), None):
            raise OptionError(
                f"two new fields would be called {twice!r}; give {Option('score')} another name"
            )
        for condition in conditions:
            if field := self.new_fields.get(condition.field):
                field.check(condition)
        used = [*(condition.field for condition in conditions), *(wanted or ())]
        #: The records' own fields that are needed, in the order of their columns after the text.
        self.own_fields = [name for name in dict.fromkeys(used) if name not in self.new_fields]
        self.core = _core.Curator(self._to_json(), [score.model._model for score in scores])

    def __reduce__(self) -> tuple[Any, ...]:
        return Plan, (self.scores, self.conditions, self._wanted)

    def _to_json(self) -> str:
        requests = [
            {"name": score.name, "labels": score.labels, "label": score.label} for score in self.scores
        ]
        new_fields = [
            {
                "name": name,
                "model": field.model,
                "is_label": field.labels is not None,
                "is_wanted": self._wanted is None or name in self._wanted,
            }
            for name, field in self.new_fields.items()
        ]
        conditions = [condition.for_core() for condition in self.conditions]
        plan = {
            "requests": requests,
            "new_fields": new_fields,
            "own_fields": self.own_fields,
            "conditions": conditions,
        }
        return json.dumps(plan)

    def open_percentiles(self) -> list[Condition]:
        """The conditions by a percentile whose value is not known."""
        return [condition for condition in self.conditions if not condition.operands]

    def at(self, thresholds: Mapping[str, float]) -> Plan:
        """With the value of each percentile, by the text of its condition."""
        conditions = [
            condition.at(thresholds[condition.text]) if condition.text in thresholds else condition
            for condition in self.conditions
        ]
        return Plan(self.scores, conditions, self._wanted) if thresholds else self

    @contextmanager
    def running(self, threads: int | None) -> Iterator[_core.Job]:
        """A job whose calls fail if the file of one of the models is overwritten."""
        with running(threads) as job:
            for score in self.scores:
                score.model._model.check_during(job)
            yield job

    def new_values(self, verdicts: _core.Verdicts, with_reason: bool) -> dict[str, list[Any]]:
        """Each record's value of each new field, and perhaps of `rejected_by`."""
        values = {name: values_of(field, verdicts) for name, field in self.new_fields.items()}
        if with_reason:
            reasons = (
                self.conditions[fate].text if fate >= 0 else None for fate in verdicts.fates().tolist()
            )
            values[REJECTED_BY] = _new_column(reasons, [""])
        return values


def values_of(field: NewField, verdicts: _core.Verdicts) -> list[Any]:
    """Each record's label or number, or `None`."""
    labels = field.labels
    numbers = verdicts.scores(field.model, labels is not None).tolist()
    values = (
        None if math.isnan(number) else number if labels is None else labels[int(number)]
        for number in numbers
    )
    return _new_column(values, labels)


def name_clash(where: str, name: str) -> OptionError:
    """The error for a record that already has a field which would be added."""
    advice = (
        f"leave out {Option('rejected')}" if name == REJECTED_BY else f"give {Option('score')} another name"
    )
    return OptionError(f"{where} has a field {name!r} of its own, which is never replaced; {advice}")
