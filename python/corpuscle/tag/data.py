"""Sequences and their labels, on their way to the core."""

from __future__ import annotations

import json
import os
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from corpuscle import _core
from corpuscle.checks import as_weights
from corpuscle.errors import InputError, Option, OptionError, RowError, warn
from corpuscle.io import TextFile, all_items
from corpuscle.io.annotations import AnnotatedText, BadSpanError, annotated_text, check_spans
from corpuscle.io.data import python_values
from corpuscle.io.lines import Faults
from corpuscle.io.sentences import column_files, read_sentences
from corpuscle.io.source import name_of
from corpuscle.io.token_layout import ColumnFile, Expected, Fields
from corpuscle.io.token_tables import Texts
from corpuscle.tag.word_lists import read_clusters, read_gazetteer


class Trainer:
    """Collects labelled sequences for the core's trainer, which is made once the first token shows its form.

    Args:
        options: The options as the core takes them.
        template: The `template` of a `CRF`.
        gazetteer: Its `gazetteer`.
        clusters: Its `clusters`.
        initial_model: The model whose weights a warm start begins with.
        expected: What that model expects of the files.
    """

    def __init__(
        self,
        options: dict[str, Any],
        template: Any,
        gazetteer: Any,
        clusters: Any,
        initial_model: _core.Tagger | None,
        expected: Expected | None,
    ) -> None:
        self._options = json.dumps(options)
        self._template = _read_template(template)
        self._lists = (read_gazetteer(gazetteer), read_clusters(clusters))
        self._initial_model = initial_model
        self._expected = expected
        self._core_trainer: _core.TaggerTrainer | None = None

    def _open(self, columns: int | None, fields: Fields | None = None) -> _core.TaggerTrainer:
        """The core's trainer for tokens of so many `columns`, or with `None` for tokens that are features."""
        if self._core_trainer is None:
            if columns is None and self._template and fields:
                raise OptionError(
                    f"a file in CRFsuite's format has its features; leave out {Option('template')}"
                )
            features = (
                "given" if columns is None else {"template": {"columns": columns, "custom": self._template}}
            )
            self._core_trainer = _core.TaggerTrainer(
                self._options, json.dumps(features), *self._lists, self._initial_model
            )
            self._expected = Expected(columns or 0, fields)
        return self._core_trainer

    def add(self, X: Any, y: Any, sample_weight: Any, job: _core.Job, *, held_out: bool = False) -> None:
        """Adds sequences or files, to train on or to be `held_out` as the development set."""
        files = labelled_files(X, y)
        X = files or as_list("X", X)
        # The core knows a held-out sequence by its lack of a weight.
        weights: list[float | None] = [None if held_out else 1.0] * len(X)
        if sample_weight is not None:
            weights = as_weights(sample_weight, len(X)).tolist()
        if files:
            for file, weight in zip(files, weights, strict=True):
                self._add_file(file, weight, job)
        elif texts := annotated_texts(X, y):
            weighted = [(*text, weight) for text, weight in zip(texts, weights, strict=True)]
            self._open(1).add_texts(job, weighted, "row")
        else:
            self._add_sequences(X, as_list("y", y), weights, job)

    def _add_file(self, file: ColumnFile, weight: float | None, job: _core.Job) -> None:
        faults = faults_of(file)
        skips_faults = file.text_file.errors != "strict"
        is_empty = True
        texts: list[AnnotatedText] = []
        for block, fields in read_sentences(file, job, True, self._expected):
            is_empty = False
            if isinstance(block, Texts) and block.annotated is not None:
                texts += block.annotated
                continue
            trainer = self._open(len(fields.inputs) or None, fields)
            faults.take(trainer.read(job, block, fields.json(), weight, skips_faults))
        if texts:
            check_spans(texts, file.text_file.name)
            self._open(1).add_texts(job, [(*text, weight) for text in texts], f"{file.text_file.name}, line")
        if is_empty:
            raise InputError(f"{file.text_file.name} has no sentences")
        faults.report("skipped", "sentence")

    def _add_sequences(self, X: list[Any], y: list[Any], weights: list[float | None], job: _core.Job) -> None:
        X = [list(tokens) if isinstance(tokens, Iterator) else tokens for tokens in X]
        first_token = next((token for tokens in X if isinstance(tokens, Iterable) for token in tokens), None)
        if self._core_trainer or self._initial_model:
            columns = (self._expected and self._expected.columns) or None
        elif isinstance(first_token, tuple) or (self._template and isinstance(first_token, list)):
            columns = len(first_token)
        else:
            columns = 1 if self._template or isinstance(first_token, str) else None
        sequences = _core.Sequences(X, columns is None, True)
        if empty := sequences.lengths().count(0):
            warn(f"skipped {empty:,} empty sequence(s); the first is row {sequences.lengths().index(0)}")
        self._open(columns).add(job, sequences, y, weights)

    def finish(
        self, job: _core.Job, log: _core.TrainingLog | None
    ) -> tuple[_core.Tagger, list[tuple[float, float]]]:
        """Trains, and gives the model with the seconds and the objective of each iteration."""
        return self._open(None).finish(job, log)


class _Template(NamedTuple):
    #: What messages call the template.
    name: str
    text: str


def _read_template(template: Any) -> _Template | None:
    if template is None:
        return None
    name = (
        name_of(template.file if isinstance(template, TextFile) else template)
        if isinstance(template, os.PathLike | TextFile)
        else "the template"
    )
    return _Template(name, "".join(f"{line}\n" for line in all_items(template)))


def annotated_texts(X: list[Any], y: Any) -> list[AnnotatedText]:
    """The texts of `X` with the spans of `y`, if that is what they are."""
    if not (
        X and all(isinstance(text, str) for text in X) and isinstance(y, list | tuple) and len(y) == len(X)
    ):
        return []
    if not any(
        isinstance(span, dict | tuple | list) for spans in y if isinstance(spans, list) for span in spans
    ):
        return []
    texts = []
    for row, (text, spans) in enumerate(zip(X, y, strict=True)):
        try:
            texts.append(annotated_text(row, text, spans))
        except BadSpanError as fault:
            raise RowError(row, str(fault)) from None
    check_spans(texts, "y")
    return texts


def faults_of(file: ColumnFile) -> Faults:
    """A tally of the malformed sentences of `file`."""
    return Faults(file.text_file.name, file.text_file.errors)


def labelled_files(X: Any, y: Any) -> list[ColumnFile]:
    """The files that `X` is, or none if it is sequences."""
    files = column_files(X)
    if files and y is not None:
        raise InputError("a file has its own labels; leave out y")
    return files


def as_list(name: str, argument: Any) -> list[Any]:
    """The argument `name`, which has an entry for each sequence, as a list."""
    if (
        isinstance(argument, str | bytes | dict)
        or hasattr(argument, "columns")
        or not isinstance(argument, Iterable)
    ):
        hint = "; a file is a Path" if name == "X" and isinstance(argument, str) else ""
        raise InputError(
            f"{name} must have a list for each sequence, but is of type {type(argument).__name__}{hint}"
        )
    return list(python_values(argument))
