"""Sequences and their labels, on their way to the core."""

from __future__ import annotations

import json
import os
from collections.abc import Iterable, Iterator
from typing import Any

from corpuscle import _core
from corpuscle.checks import as_weights
from corpuscle.errors import InputError, warn
from corpuscle.io import TextFile, all_items
from corpuscle.io.data import python_values
from corpuscle.io.lines import Faults
from corpuscle.io.sentences import column_files, read_sentences
from corpuscle.io.source import name_of
from corpuscle.io.token_layout import ColumnFile, Expected, Fields


class Training:
    """Gathers sequences. The first of them tell what a token is."""

    def __init__(
        self, options: dict[str, Any], template: Any, start: _core.Tagger | None, expected: Expected | None
    ) -> None:
        self._options, self._start, self._expected = json.dumps(options), start, expected
        self._template = _template_text(template)
        self._trainer: _core.TaggerTrainer | None = None

    def _open(self, columns: int | None, fields: Fields | None = None) -> _core.TaggerTrainer:
        if self._trainer is None:
            features = (
                "given" if columns is None else {"template": {"columns": columns, "own": self._template}}
            )
            self._trainer = _core.TaggerTrainer(self._options, json.dumps(features), self._start)
            self._expected = None if columns is None else Expected(columns, fields)
        return self._trainer

    def add(self, X: Any, y: Any, weights: Any, held_out: bool, job: _core.Job) -> None:
        files = labelled_files(X, y)
        X = files or listed("X", X)
        own: list[float | None] = (
            [None if held_out else 1.0] * len(X) if weights is None else as_weights(weights, len(X)).tolist()
        )
        if not files:
            return self._add_listed(X, listed("y", y), own, job)
        for file, weight in zip(files, own, strict=True):
            faults, empty = faults_of(file), True
            for block, fields in read_sentences(file, job, True, self._expected):
                trainer, empty = self._open(len(fields.inputs), fields), False
                faults.take(
                    trainer.read(job, block, fields.json(), weight, file.text_file.errors != "strict")
                )
            if empty:
                raise InputError(f"{file.text_file.name} has no sentences")
            faults.report("skipped", "sentence")
        return None

    def _add_listed(self, X: list[Any], y: list[Any], weights: list[float | None], job: _core.Job) -> None:
        X = [list(own) if isinstance(own, Iterator) else own for own in X]
        first = next((token for own in X if isinstance(own, Iterable) for token in own), None)
        if self._trainer or self._start:
            columns = self._expected and self._expected.columns
        elif isinstance(first, tuple) or (self._template and isinstance(first, list)):
            columns = len(first)
        else:
            columns = 1 if self._template or isinstance(first, str) else None
        sequences = _core.Sequences(X, columns is None)
        if empty := sequences.lengths().count(0):
            warn(f"skipped {empty:,} empty sequence(s); the first is row {sequences.lengths().index(0)}")
        self._open(columns).add(job, sequences, y, weights)

    def finish(self, job: _core.Job) -> tuple[_core.Tagger, list[tuple[float, float]]]:
        return self._open(None).finish(job)


def _template_text(template: Any) -> tuple[str, str] | None:
    """What messages call a template, and its text."""
    if template is None:
        return None
    name = (
        name_of(template.file if isinstance(template, TextFile) else template)
        if isinstance(template, os.PathLike | TextFile)
        else "the template"
    )
    return name, "".join(f"{line}\n" for line in all_items(template))


def faults_of(file: ColumnFile) -> Faults:
    return Faults(file.text_file.name, file.text_file.errors)


def labelled_files(X: Any, y: Any) -> list[ColumnFile]:
    files = column_files(X)
    if files and y is not None:
        raise InputError("a file has its own labels; leave out y")
    return files


def listed(name: str, items: Any) -> list[Any]:
    if isinstance(items, str | bytes | dict) or hasattr(items, "columns") or not isinstance(items, Iterable):
        hint = "; a file is a Path" if name == "X" and isinstance(items, str) else ""
        raise InputError(
            f"{name} must have a list for each sequence, but is of type {type(items).__name__}{hint}"
        )
    return list(python_values(items))
