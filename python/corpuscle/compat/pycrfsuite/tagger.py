"""Applying a model, as python-crfsuite does."""

from __future__ import annotations

import io
import math
import sys
from collections.abc import Iterable
from contextlib import closing
from dataclasses import dataclass
from typing import Any, NamedTuple

from corpuscle import _core
from corpuscle.errors import InputError, ModelError
from corpuscle.io import TextFile, open_result
from corpuscle.jobs import AnyPath, running
from corpuscle.loading import load
from corpuscle.tag import CRF

_CLOSED = "The tagger is not opened"


class _ClosedError(ModelError, RuntimeError):
    """python-crfsuite raises a `ValueError` for a closed tagger in some methods, and this in others."""


class ItemSequence:
    """The features of a sequence, converted once."""

    def __init__(self, pyseq: Iterable[Any]) -> None:
        self._items = features_of(pyseq, to_train=True)

    def items(self) -> list[dict[str, float]]:
        """The value of each feature of each item."""
        # The core has single precision, in which 0.1 is 0.100000001.
        return [{name: float(f"{value:.7g}") for name, value in cells} for cells in self._items.tokens()]

    def __len__(self) -> int:
        return self._items.lengths()[0]

    def __repr__(self) -> str:
        return f"<ItemSequence of size {len(self)}>"


def features_of(xseq: Iterable[Any] | ItemSequence, to_train: bool = False) -> _core.Sequences:
    """One sequence, in the core's form. Only one `to_train` on keeps the features that are `False`."""
    return xseq._items if isinstance(xseq, ItemSequence) else _core.Sequences.of_features(xseq, to_train)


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
        #: The core's model, which `tag` calls with no step between.
        self._core: _core.Tagger | None = None
        self._current = features_of([])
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
        self._crf, self._core = model, model._model
        return closing(self)

    def close(self) -> None:
        """Lets go of the model."""
        self._crf = self._core = self._marginals = None
        self._current = features_of([])

    @property
    def _model(self) -> CRF:
        if self._crf is None:
            raise _ClosedError(_CLOSED)
        return self._crf

    def __getstate__(self) -> dict[str, Any]:
        return {"crf": self._crf}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.close()
        if state["crf"]:
            self._crf, self._core = state["crf"], state["crf"]._model

    def labels(self) -> list[str]:
        """The labels of the model."""
        return self._model.classes_

    def set(self, xseq: Iterable[Any] | ItemSequence) -> None:
        """Sets the current sequence, which the other methods speak of."""
        self.labels()
        self._current = features_of(xseq)

    def tag(self, xseq: Iterable[Any] | ItemSequence | None = None) -> list[str]:
        """The likeliest labels of `xseq`, which becomes the current sequence, or of the current one."""
        self._current = sequence = self._current if xseq is None else features_of(xseq)
        if self._core is None:
            raise _ClosedError(_CLOSED)
        return self._core.tag_features(sequence, False)

    def probability(self, yseq: Iterable[str]) -> float:
        """The probability of these labels."""
        return math.exp(self._model.log_probabilities([self._current], [list(yseq)])[0])

    def marginal(self, y: str, pos: int) -> float:
        """The probability of a label at a position."""
        if self._marginals is None or self._marginals.sequence is not self._current:
            self._marginals = _Marginals(self._current, self._model._model.tag_features(self._current, True))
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
        sizes = {
            "size": self._model.size_,
            "num_features": len(states) + len(transitions),
            "num_labels": len(labels),
            "num_attrs": len(attributes),
        }
        header = {name: str(size) for name, size in sizes.items()}
        return ParsedDump(header, labels, attributes, transitions, states)

    def dump(self, filename: AnyPath | None = None) -> None:
        """Writes `info` as the text of `crfsuite dump`, by default to standard output."""
        parsed = self.info()

        def numbered(names: dict[str, str]) -> Iterable[str]:
            return (f"{number:>5}: {name}" for name, number in names.items())

        def weighted(kind: int, weights: dict[tuple[str, str], float]) -> Iterable[str]:
            return (
                f"({kind}) {source} --> {label}: {weight:f}" for (source, label), weight in weights.items()
            )

        sections = {
            "FILEHEADER": (f"{name}: {value}" for name, value in parsed.header.items()),
            "LABELS": numbered(parsed.labels),
            "ATTRIBUTES": numbered(parsed.attributes),
            "TRANSITIONS": weighted(1, parsed.transitions),
            "STATE_FEATURES": weighted(0, parsed.state_features),
        }
        text = "".join(
            f"{title} = {{\n" + "".join(f"  {line}\n" for line in lines) + "}\n\n"
            for title, lines in sections.items()
        )
        if filename is None:
            sys.stdout.write(text)
        else:
            with running() as job, open_result(filename, job, self._model._readers) as write:
                write(text.encode())
