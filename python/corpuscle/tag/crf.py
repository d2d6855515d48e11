"""The conditional random field."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from corpuscle import _core
from corpuscle.checks import choice, flag, number, whole_number
from corpuscle.errors import InputError, OptionError, warn
from corpuscle.io import Block, TextFile
from corpuscle.io.lines import Told
from corpuscle.io.sentences import boundary_of, column_files, read_sentences
from corpuscle.io.span import Boundary
from corpuscle.io.token_layout import ColumnFile, Expected, Fields
from corpuscle.metrics import Tagging
from corpuscle.model import Model, derives
from corpuscle.tag.data import Training, faults_of, labelled_files, listed
from corpuscle.tag.options import DEFAULTS, MAX_NBEST, PAIRS, SCHEMES, trainer_options

if TYPE_CHECKING:
    from typing_extensions import Self

_T = TypeVar("_T")


class Labelling(NamedTuple):
    """One way to label a sequence."""

    labels: list[str]
    probability: float


class CRF(Model[_core.Tagger]):
    """A linear-chain conditional random field, which gives each token of a sequence a label.

    `X` is files (a `Path` or a `ColumnFile`), or a list of sequences. A token there is a word, a tuple
    of columns, or its features: a dict, or a list of names. A label in `y` is a `str`, a set of those
    that it may be, or `None` if it is not known.

    Args:
        algorithm: `lbfgs` finds the optimum, on all cores. `sgd` gets close to it in a few passes.
            `perceptron` is the quickest, but its probabilities mean little.
        c1: Adds `c1 * sum(abs(w))` to the objective, which makes the model smaller.
        c2: Adds `c2 * sum(w ** 2)`.
        template: A CRF++ template, as text or as a `Path`. By default words and columns get
            built-in features.
        max_iterations: The steps of L-BFGS, by default 1,000; or the passes of the others, by default 15.
        delta: L-BFGS stops once `period` steps lower the objective by less than this share of it.
        period: See `delta`.
        patience: With a development set, stop after so many iterations without fewer errors on it.
        min_freq: A pair of a feature and a label needs this sum of values to get a weight; by default, any.
        all_possible_states: Whether pairs that never occur get one. By default they do for the
            features that occur with a quarter of the labels.
        all_possible_transitions: Whether transitions that never occur do, and first and last labels.
        scheme: `bio` or `bioes` forbids what would make a chunk malformed. `auto` does so if all the
            training data keep to one of them.
        forbid: More transitions to forbid, as pairs of an earlier and a later label.
        warm_start: Whether `fit` starts from the weights that the model has.
        anchor: Whether the penalties then measure from those weights, so that nothing is forgotten.
        seed: Decides the order of stochastic passes.
        threads: The cores to use; by default, all. It never changes a result.

    Attributes:
        trace_: After `fit`, the seconds and the objective of each iteration.
    """

    kind = "crf"
    _stored_as = _core.Tagger
    trace_: list[tuple[float, float]]

    def __init__(
        self,
        algorithm: str = DEFAULTS["algorithm"],
        *,
        c1: float = DEFAULTS["c1"],
        c2: float = DEFAULTS["c2"],
        template: str | os.PathLike[str] | TextFile | None = None,
        max_iterations: int | None = None,
        delta: float = DEFAULTS["delta"],
        period: int = DEFAULTS["period"],
        patience: int = DEFAULTS["patience"],
        min_freq: float | None = None,
        all_possible_states: bool | None = None,
        all_possible_transitions: bool = True,
        scheme: str = DEFAULTS["scheme"],
        forbid: Sequence[tuple[str, str]] = (),
        warm_start: bool = False,
        anchor: bool = False,
        seed: int = DEFAULTS["seed"],
        threads: int | None = None,
    ) -> None:
        self.algorithm = algorithm
        self.c1 = c1
        self.c2 = c2
        self.template = template
        self.max_iterations = max_iterations
        self.delta = delta
        self.period = period
        self.patience = patience
        self.min_freq = min_freq
        self.all_possible_states = all_possible_states
        self.all_possible_transitions = all_possible_transitions
        self.scheme = scheme
        self.forbid = forbid
        self.warm_start = warm_start
        self.anchor = anchor
        self.seed = seed
        self.threads = threads

    def _options(self) -> dict[str, Any]:
        options, states = trainer_options(self, DEFAULTS), self.all_possible_states
        if options["algorithm"] != "lbfgs" and (self.delta, self.period) != (
            DEFAULTS["delta"],
            DEFAULTS["period"],
        ):
            raise OptionError("delta and period stop L-BFGS alone; the others stop after max_iterations")
        if flag("anchor", self.anchor) > flag("warm_start", self.warm_start):
            raise OptionError("an anchor needs a warm start, whose weights it holds on to")
        if not all(
            isinstance(pair, tuple | list) and [*map(type, pair)] == [str, str] for pair in self.forbid
        ):
            raise OptionError(f"forbid must be pairs of labels, as in [('O', 'I-NP')], not {self.forbid!r}")
        return {
            **options,
            "delta": number("delta", self.delta),
            "period": whole_number("period", self.period),
            "patience": whole_number("patience", self.patience),
            "min_freq": None if self.min_freq is None else number("min_freq", self.min_freq),
            "pairs": "common" if states is None else "all" if flag("all_possible_states", states) else "seen",
            "transitions": "all"
            if flag("all_possible_transitions", self.all_possible_transitions)
            else "seen",
            "scheme": choice("scheme", self.scheme, SCHEMES),
            "forbid": list(self.forbid),
            "anchor": bool(self.anchor),
        }

    def _shard_boundary(self, file: TextFile) -> Boundary | None:
        return boundary_of(ColumnFile(file), self._expected())

    @derives
    def fit(
        self, X: Any, y: Any = None, X_dev: Any = None, y_dev: Any = None, sample_weight: Any = None
    ) -> Self:
        """Trains on sequences and their labels, or on files with no `y`.

        With a development set, the model gets the weights of the iteration that did best on it.
        `sample_weight` says how much each sequence counts, or each file.
        """
        start = self._trained if self.warm_start else None
        training = Training(
            self._options(), self.template, start, self._expected() if start and start.columns() else None
        )
        with self._running() as job:
            training.add(X, y, sample_weight, False, job)
            if X_dev is not None or y_dev is not None:
                training.add(X_dev, y_dev, None, True, job)
            trained, self.trace_ = training.finish(job)
        return self._use(trained)

    @classmethod
    def _of(cls, trained: _core.Tagger) -> Self:
        told = json.loads(trained.description())
        options = {
            name: value for name, value in told["options"].items() if name not in ("pairs", "transitions")
        }
        if options["algorithm"] == "perceptron":
            del options["c1"], options["c2"]
        return cls(
            **{**options, "anchor": False, "forbid": tuple(map(tuple, options["forbid"]))},
            template=None if told["built_in"] else told["template"],
            all_possible_states=PAIRS[told["options"]["pairs"]],
            all_possible_transitions=told["options"]["transitions"] != "seen",
        )._use(trained)

    def info(self) -> dict[str, Any]:
        """The options and sizes. `objective` is where L-BFGS ended."""
        told = super().info()
        sizes = (
            "scheme",
            "training_sentences",
            "training_tokens",
            "partial_tokens",
            "iterations",
            "objective",
            "parameters",
            "bytes",
        )
        return {
            "kind": self.kind,
            **{name: told["options"][name] for name in ("algorithm", "c1", "c2")},
            "features": "built-in" if told["built_in"] else "template" if told["template"] else "given",
            "columns": told["columns"],
            "tokenizer_version": told.get("tokenizer_version", 1),
            "labels": len(self.classes_),
            **{name: told[name] for name in sizes if told[name] is not None},
        }

    @property
    def classes_(self) -> list[str]:
        """The labels, in the order in which they first came."""
        return self._model.labels()

    @property
    def template_(self) -> str | None:
        """The template in use, be it the built-in one; `None` if the features were given."""
        text: str | None = json.loads(self._model.description())["template"]
        return text

    @property
    def state_features_(self) -> dict[tuple[str, str], float]:
        """The weight of each feature and label, unless it is zero."""
        labels = self.classes_
        return {(name, labels[label]): weight for name, label, weight in self._model.weights()}

    @property
    def transition_features_(self) -> dict[tuple[str, str], float]:
        """The weight of each earlier and later label, unless it is zero or forbidden."""
        pairs = ((earlier, later) for earlier in self.classes_ for later in self.classes_)
        return {
            pair: own
            for pair, own in zip(pairs, self._model.transitions(), strict=False)
            if own and math.isfinite(own)
        }

    @property
    def attributes_(self) -> list[str]:
        """The features that have a weight."""
        return list(dict.fromkeys(name for name, _, _ in self._model.weights()))

    @property
    def size_(self) -> int:
        """The bytes of the model's file."""
        return self._model.file_size()

    def top_features(self, top: int = 10) -> dict[str, list[tuple[str, float]]]:
        """For each label, the features that speak for it most, with their weights."""
        return dict(zip(self.classes_, self._model.top_features(whole_number("top", top)), strict=True))

    def predict(self, X: Any, constraints: Any = None) -> list[list[str]]:
        """The likeliest labels of each sequence, on all cores. `constraints` are partial labels."""
        return self._answers(X, constraints, None, False)

    def predict_marginals(self, X: Any, constraints: Any = None) -> list[list[dict[str, float]]]:
        """For each token of each sequence, the probability of each label."""
        return self._answers(X, constraints, None, True)

    def predict_nbest(self, X: Any, nbest: int = 10, constraints: Any = None) -> list[list[Labelling]]:
        """Up to `nbest` labellings of each sequence, the likeliest first."""
        count = whole_number("nbest", nbest, maximum=MAX_NBEST)
        return [list(map(Labelling._make, own)) for own in self._answers(X, constraints, count, False)]

    def predict_single(self, xseq: Any) -> list[str]:
        """`predict` for one sequence."""
        return self.predict([xseq])[0]

    def predict_marginals_single(self, xseq: Any) -> list[dict[str, float]]:
        """`predict_marginals` for one sequence."""
        return self.predict_marginals([xseq])[0]

    def log_probabilities(self, X: Any, y: Any) -> list[float]:
        """The natural logarithm of the probability of each sequence's labels, which may be partial."""
        sequences = self._sequences(X)
        with self._running() as job:
            return self._model.log_probabilities(job, sequences, listed("y", y))

    def evaluate(self, X: Any, y: Any = None) -> Tagging:
        """Compares with the true labels: those of `y`, or of the files."""
        if files := labelled_files(X, y):
            pairs = list(self._read_answers(files, True, None, False))
        else:
            found, labels = self.predict(X), [list(own) for own in listed("y", y)]
            if len(found) != len(labels):
                raise InputError(f"there are {len(found)} sequences but {len(labels)} lists of labels")
            pairs = [
                (own, true if all(isinstance(label, str) for label in true) else None)
                for own, true in zip(found, labels, strict=True)
            ]
        whole = [(true, own) for own, true in pairs if true is not None]
        if len(whole) < len(pairs):
            warn(f"left out {len(pairs) - len(whole):,} sentence(s) whose labels are only partly known")
        known = set(self.classes_)
        if foreign := [label for true, _ in whole for label in true if label not in known]:
            warn(f"{len(foreign):,} token(s) have a label that the model lacks, such as {foreign[0]!r}")
        return Tagging.of([true for true, _ in whole], [found for _, found in whole])

    def score(self, X: Any, y: Any = None) -> float:
        """The share of tokens with the right label, from 0 to 1, as in scikit-learn."""
        return self.evaluate(X, y).accuracy / 100

    def run(
        self,
        files: Any,
        *,
        nbest: int = 1,
        marginals: bool = False,
        constrained: bool = False,
        as_json: bool = False,
    ) -> Iterator[bytes]:
        """What `corpuscle tag run` prints: the lines of the files with their labels, many at a time."""
        report = {
            "nbest": whole_number("nbest", nbest, maximum=MAX_NBEST),
            "marginals": bool(marginals),
            "constrained": bool(constrained),
            "json": bool(as_json),
        }
        if not (found := column_files(files)):
            raise InputError("a file is a Path or a ColumnFile; for sequences, use predict")

        def write(job: _core.Job, block: Block, fields: Fields) -> tuple[bytes, Told]:
            if fields.format != "columns" and (nbest > 1 or marginals) and not as_json:
                raise OptionError(f"the format {fields.format} has room for one label a token; add --json")
            return self._model.run(job, block, fields.json(), json.dumps(report))

        return self._read(found, constrained, write, "did not tag")

    def _expected(self) -> Expected:
        if (columns := self._model.columns()) is None:
            raise InputError("the model was trained on features from Python, so it cannot read files")
        fields = json.loads(self._model.description())["fields"]
        return Expected(columns, fields and Fields(**fields), frozenset(self.classes_))

    def _sequences(self, X: Any) -> _core.Sequences:
        return _core.Sequences(listed("X", X), self._model.columns() is None)

    def _answers(self, X: Any, constraints: Any, paths: int | None, marginals: bool) -> list[Any]:
        if files := column_files(X):
            if constraints is not None:
                raise InputError("constraints go with sequences; for those in a file, use run")
            return [found for found, _ in self._read_answers(files, False, paths, marginals)]
        sequences, allowed = (
            self._sequences(X),
            None if constraints is None else listed("constraints", constraints),
        )
        with self._running() as job:
            return self._model.tag(job, sequences, allowed, paths, marginals)

    def _read_answers(
        self, files: list[ColumnFile], labelled: bool, paths: int | None, marginals: bool
    ) -> Iterator[tuple[Any, list[str] | None]]:
        def tag(job: _core.Job, block: Block, fields: Fields) -> tuple[list[Any], Told]:
            return self._model.tag_block(job, block, fields.json(), paths, marginals)

        return (answer for answers in self._read(files, labelled, tag, "skipped") for answer in answers)

    def _read(
        self,
        files: list[ColumnFile],
        labelled: bool,
        work: Callable[[_core.Job, Block, Fields], tuple[_T, Told]],
        action: str,
    ) -> Iterator[_T]:
        expected = self._expected()
        with self._running() as job:
            for file in files:
                faults = faults_of(file)
                for block, fields in read_sentences(file, job, labelled, expected):
                    found, told = work(job, block, fields)
                    faults.take(told)
                    yield found
                faults.report(action, "sentence")

    def __sklearn_is_fitted__(self) -> bool:
        return self._trained is not None

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import InputTags, Tags, TargetTags

        return Tags(
            None, TargetTags(required=True), input_tags=InputTags(two_d_array=False, dict=True, string=True)
        )
