"""The linear-chain CRF (Lafferty et al. 2001), with partial labels (Yang and Vozila 2014)."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import KW_ONLY
from itertools import chain
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from corpuscle import _core
from corpuscle.checks import flag, whole_number
from corpuscle.errors import InputError, Option, OptionError, warn
from corpuscle.io import Block, TextFile
from corpuscle.io.annotations import AnnotatedText
from corpuscle.io.lines import MalformedLines
from corpuscle.io.sentences import boundary_of, column_files, read_sentences
from corpuscle.io.span import Boundary
from corpuscle.io.token_layout import ColumnFile, Expected, Fields
from corpuscle.io.token_tables import Texts
from corpuscle.model import Model, derives
from corpuscle.options import checked_options, option, seed_option, threads_option, with_options
from corpuscle.tag.data import Trainer, annotated_texts, as_list, faults_of, labelled_files
from corpuscle.tag.options import (
    MAX_NBEST,
    MISTAKE_DRIVEN,
    OutputOptions,
    algorithm_option,
    c1_option,
    c2_option,
    max_iterations_option,
    penalties_of,
)
from corpuscle.tag.scores import TaggingScores
from corpuscle.tag.spans import Span, TaggedText

if TYPE_CHECKING:
    from typing_extensions import Self

Result = TypeVar("Result")

SCHEMES = ("auto", "none", "bio", "bioes")
#: For each value of `pairs` in the core and on the command line, the value of `all_possible_states`.
PAIRS = {"seen": False, "common": None, "all": True}
#: The options that only some algorithms have, and those algorithms.
ALGORITHMS_BY_OPTION = {
    **dict.fromkeys(("delta", "period"), ("lbfgs",)),
    "epsilon": MISTAKE_DRIVEN,
    **dict.fromkeys(("pa_type", "c", "error_sensitive", "averaging"), ("pa",)),
    **dict.fromkeys(("variance", "gamma"), ("arow",)),
}


class Labelling(NamedTuple):
    """One way to label a sequence."""

    labels: list[str]
    probability: float


def _checked_transitions(name: str, transitions: Any) -> list[Any]:
    if not all(isinstance(pair, tuple | list) and [*map(type, pair)] == [str, str] for pair in transitions):
        raise OptionError(
            f"{Option(name)} must be pairs of labels, as in [('O', 'I-NP')], not {transitions!r}"
        )
    return list(transitions)


@with_options
class CRF(Model[_core.Tagger]):
    """A linear-chain conditional random field, which gives each token of a sequence a label.

    `X` is files (a `Path` or a `ColumnFile`), or a list of sequences. A token there is a word, a tuple
    of columns, or its features: a dict, or a list of names or of floats. A label in `y` is a `str`, a set
    of those that it may be, or `None` if it is not known. Or `X` is texts, and `y` has the spans of each:
    its start, end and label.

    Attributes:
        trace_: After `fit`, the seconds and the objective of each iteration.
    """

    kind = "crf"
    _stored_as = _core.Tagger

    algorithm: str = algorithm_option("lbfgs", with_margins=True)
    _: KW_ONLY
    c1: float = c1_option(0.0)
    c2: float = c2_option(0.1)
    template: str | os.PathLike[str] | TextFile | None = option(
        None,
        "A CRF++ template, as text or as a `Path`.",
        unset="words and columns get built-in features",
        group=None,
        flag=False,
    )
    gazetteer: Any = option(
        None,
        "Known names, which the model keeps: files or lines of `name<TAB>type`, or a dict.",
        unset="none",
        group=None,
        flag=False,
    )
    clusters: Any = option(
        None,
        "Clusters of words, which the model keeps: a `WordClusters`, a file of one, or a dict.",
        unset="none",
        group=None,
        flag=False,
    )
    max_iterations: int | None = max_iterations_option()
    delta: float = option(
        0.001, "L-BFGS stops once `period` steps lower the objective by less than this share of it."
    )
    period: int = option(10, "The steps over which `delta` is measured.")
    epsilon: float = option(
        0.0,
        "`perceptron` stops once a pass has less than this share of wrong tokens, and `pa` and `arow` once "
        "it has less than this loss for each sequence.",
    )
    pa_type: int = option(
        1, "For `pa`: 0 always steps to the margin, and 1 and 2 are PA-I and PA-II.", minimum=0, maximum=2
    )
    c: float = option(1.0, "For `pa`: how aggressive PA-I and PA-II are.", flag="--aggressiveness")
    error_sensitive: bool = option(True, "For `pa`: whether the margin grows with the number of errors.")
    averaging: bool = option(True, "For `pa`: whether the model has the average weights of all steps.")
    variance: float = option(1.0, "For `arow`: the variance that each weight starts with.")
    gamma: float = option(1.0, "For `arow`: how much it resists changing its weights.")
    patience: int = option(
        10, "With a development set, stop after so many iterations without fewer errors on it."
    )
    min_freq: float | None = option(
        None, "A pair of a feature and a label needs this sum of values to get a weight.", unset="any"
    )
    all_possible_states: bool | None = option(
        None,
        "Whether pairs of a feature and a label that never occur get a weight.",
        unset="they do for the features that occur with a quarter of the labels",
        flag=False,
    )
    all_possible_transitions: bool = option(
        True,
        "Whether transitions that never occur get a weight, and first and last labels too.",
        flag="--all-transitions/--seen-transitions",
    )
    scheme: str = option(
        "auto",
        "`bio` or `bioes` forbids what would make a chunk malformed, and `none` nothing. `auto` keeps to "
        "one of the two if all the training data do.",
        choices=SCHEMES,
    )
    forbid: Sequence[tuple[str, str]] = option(
        (),
        "More transitions to forbid, as pairs of an earlier and a later label.",
        check=_checked_transitions,
        flag=False,
    )
    warm_start: bool = option(
        False, "Whether `fit` starts from the weights that the model has.", group=None, flag=False
    )
    anchor: bool = option(
        False, "After a warm start, measure the penalties from its weights, so that nothing is forgotten."
    )
    seed: int = seed_option("Decides the order of stochastic passes.")
    threads: int | None = threads_option()

    def _core_options(self) -> dict[str, Any]:
        options = super()._core_options()
        options |= penalties_of(self, options["algorithm"])
        for name, algorithms in ALGORITHMS_BY_OPTION.items():
            if options["algorithm"] not in algorithms and options[name] != getattr(CRF, name):
                raise OptionError(
                    f"{Option(name)} is for {' and '.join(algorithms)} alone; leave it out, "
                    f"or choose another {Option('algorithm')}"
                )
        if options["pa_type"] == 0 and options["c"] != CRF.c:
            raise OptionError(f"{Option('c')} has no effect with {Option('pa_type', 0)}; leave it out")
        if not flag("warm_start", self.warm_start) and options["anchor"]:
            raise OptionError("an anchor needs a warm start, whose weights it holds on to")
        all_states = options.pop("all_possible_states")
        options["pairs"] = next(name for name, value in PAIRS.items() if value is all_states)
        options["transitions"] = "all" if options.pop("all_possible_transitions") else "seen"
        return options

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
        return self._fit(X, y, X_dev, y_dev, sample_weight, None)

    def _fit(
        self, X: Any, y: Any, X_dev: Any, y_dev: Any, sample_weight: Any, log: _core.TrainingLog | None
    ) -> Self:
        """`fit`. With a `log` for its iterations, it trains as CRFsuite does."""
        initial_model = self._trained if self.warm_start else None
        expected = self._expected() if initial_model else None
        trainer = Trainer(
            self._core_options(), self.template, self.gazetteer, self.clusters, initial_model, expected
        )
        with self._running() as job:
            trainer.add(X, y, sample_weight, job)
            if X_dev is not None or y_dev is not None:
                trainer.add(X_dev, y_dev, None, job, held_out=True)
            trained, self.trace_ = trainer.finish(job, log)
        return self._use(trained)

    @classmethod
    def _stored_options(cls, description: dict[str, Any]) -> dict[str, Any]:
        options: dict[str, Any] = description["options"]
        if undecodable := description.get("crfsuite", {}).get("undecodable_attributes"):
            warn(f"{undecodable:,} of CRFsuite's attributes are not UTF-8, so no feature can match them")
        if options["algorithm"] in MISTAKE_DRIVEN:
            del options["c1"], options["c2"]
        return options | {
            "template": None if description["built_in"] else description["template"],
            "all_possible_states": PAIRS[options["pairs"]],
            "all_possible_transitions": options["transitions"] != "seen",
            "forbid": tuple(map(tuple, options["forbid"])),
            # An anchor needs `warm_start`, which a file does not keep.
            "anchor": False,
        }

    def info(self) -> dict[str, Any]:
        """The options and sizes. `objective` is where L-BFGS ended."""
        description = super().info()
        if "crfsuite" in description:
            return {
                "kind": self.kind,
                "trained_by": "CRFsuite",
                "features": "given",
                "labels": len(self.classes_),
                **{name: description[name] for name in ("parameters", "bytes")},
            }
        features = (
            "built-in" if description["built_in"] else "template" if description["template"] else "given"
        )
        list_sizes = description.get("lists", {}).get("sizes", ())
        facts = (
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
            **{name: description["options"][name] for name in ("algorithm", "c1", "c2")},
            "features": features,
            "columns": description["columns"],
            "tokenizer_version": description.get("tokenizer_version", 1),
            "labels": len(self.classes_),
            **{name: affixes for name, affixes in description.get("affixes", {}).items() if affixes},
            **dict(zip(("gazetteer_names", "clustered_words"), list_sizes, strict=False)),
            **{name: description[name] for name in facts if description[name] is not None},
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
            pair: weight
            for pair, weight in zip(pairs, self._model.transitions(), strict=False)
            if weight and math.isfinite(weight)
        }

    @property
    def attributes_(self) -> list[str]:
        """The features that have a weight."""
        return list(dict.fromkeys(name for name, _, _ in self._model.weights()))

    @property
    def size_(self) -> int:
        """The bytes of the model's file."""
        return self._file_size()

    def top_features(self, top: int = 10) -> dict[str, list[tuple[str, float]]]:
        """For each label, the features that speak for it most, with their weights."""
        return dict(zip(self.classes_, self._model.top_features(whole_number("top", top)), strict=True))

    def predict(self, X: Any, constraints: Any = None) -> list[list[str]]:
        """The likeliest labels of each sequence, on all cores. `constraints` are partial labels."""
        return self._decode(X, constraints)

    def predict_marginals(self, X: Any, constraints: Any = None) -> list[list[dict[str, float]]]:
        """For each token of each sequence, the probability of each label."""
        return self._decode(X, constraints, marginals=True)

    def predict_nbest(self, X: Any, nbest: int = 10, constraints: Any = None) -> list[list[Labelling]]:
        """Up to `nbest` labellings of each sequence, the likeliest first."""
        nbest = whole_number("nbest", nbest, maximum=MAX_NBEST)
        return [list(map(Labelling._make, paths)) for paths in self._decode(X, constraints, nbest=nbest)]

    def find_spans(self, text: str) -> TaggedText:
        """The names or other chunks of running text."""
        return self.find_spans_batch([text])[0]

    def find_spans_batch(self, texts: Iterable[str]) -> list[TaggedText]:
        """`find_spans` for each text, on all cores."""
        strings = tuple(as_list("texts", texts))
        with self._running() as job:
            found = self._model.spans(job, strings)
        return [
            TaggedText(text, list(map(Span._make, spans)))
            for text, (_, spans) in zip(strings, found, strict=True)
        ]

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
            return self._model.log_probabilities(job, sequences, as_list("y", y))

    def evaluate(self, X: Any, y: Any = None) -> TaggingScores:
        """Compares with the true labels: those of `y`, or of the files."""
        # Each pair has a sentence's predicted labels, and its true ones unless those are partial.
        if files := labelled_files(X, y):
            texts: list[AnnotatedText] = []
            pairs = list(self._decode_files(files, labelled=True, annotated=texts))
            if texts and pairs:
                raise InputError("files of spans and files of tokens are scored differently; give one kind")
            if texts:
                return self._evaluate_spans(texts)
        elif texts := annotated_texts(X := as_list("X", X), y):
            return self._evaluate_spans(texts)
        else:
            predictions = self.predict(X)
            true_labels = [list(labels) for labels in as_list("y", y)]
            if len(predictions) != len(true_labels):
                raise InputError(
                    f"there are {len(predictions)} sequences but {len(true_labels)} lists of labels"
                )
            pairs = [
                (predicted, true if all(isinstance(label, str) for label in true) else None)
                for predicted, true in zip(predictions, true_labels, strict=True)
            ]
        scored = [(predicted, true) for predicted, true in pairs if true is not None]
        if len(scored) < len(pairs):
            warn(f"left out {len(pairs) - len(scored):,} sentence(s) whose labels are only partly known")
        known = set(self.classes_)
        if unknown := [label for _, true in scored for label in true if label not in known]:
            warn(f"{len(unknown):,} token(s) have a label that the model lacks, such as {unknown[0]!r}")
        return TaggingScores.of([true for _, true in scored], [predicted for predicted, _ in scored])

    def _evaluate_spans(self, texts: list[AnnotatedText]) -> TaggingScores:
        with self._running() as job:
            found = self._model.spans(job, tuple(text.text for text in texts))
        predicted = [[(start, end, label) for start, end, label, *_ in spans] for _, spans in found]
        return TaggingScores.of_chunks(
            [text.spans for text in texts], predicted, sum(tokens for tokens, _ in found)
        )

    def score(self, X: Any, y: Any = None) -> float:
        """The share of tokens with the right label, as in scikit-learn, or the F1 of spans; from 0 to 1."""
        scores = self.evaluate(X, y)
        return (scores.f1 if scores.accuracy is None else scores.accuracy) / 100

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
        output_options = checked_options(OutputOptions(nbest, bool(marginals), bool(constrained)))
        request = json.dumps(output_options | {"json": bool(as_json)})
        if not (inputs := column_files(files)):
            raise InputError("a file is a Path or a ColumnFile; for sequences, use predict")

        def tagged_lines(job: _core.Job, block: Block, fields: Fields) -> tuple[bytes, MalformedLines]:
            if fields.format == "spans":
                raise OptionError(f"{Option('constrained')} needs a label for each token, not spans")
            if fields.format in ("conllu", "lines", "text") and (nbest > 1 or marginals) and not as_json:
                raise OptionError(
                    f"the format {fields.format} has room for one label a token; "
                    f"add {Option('as_json', True)}"
                )
            if fields.format == "text":
                texts = block.strings if isinstance(block, Texts) else _core.Strings.from_lines(block)
                records = (
                    block.records.as_lines().decode(errors="replace") if block.records and as_json else ""
                )
                return self._model.run_on_texts(job, texts, records, request), (0, None)
            return self._model.run(job, block, fields.json(), request)

        return self._map_blocks(tagged_lines, inputs, constrained, "did not tag", splits_text=True)

    def _expected(self) -> Expected:
        """What the training data lead the model to expect of a file."""
        fields = json.loads(self._model.description())["fields"]
        return Expected(self._model.columns() or 0, fields and Fields(**fields), frozenset(self.classes_))

    def _sequences(self, X: Any) -> _core.Sequences:
        return _core.Sequences(as_list("X", X), self._model.columns() is None, False)

    def _decode(
        self, X: Any, constraints: Any, *, nbest: int | None = None, marginals: bool = False
    ) -> list[Any]:
        """For each sequence, its Viterbi labels; or else its `nbest` labellings, or its `marginals`."""
        if files := column_files(X):
            if constraints is not None:
                raise InputError("constraints go with sequences; for those in a file, use run")
            decoded = self._decode_files(files, labelled=False, nbest=nbest, marginals=marginals)
            return [prediction for prediction, _ in decoded]
        sequences = self._sequences(X)
        allowed_labels = None if constraints is None else as_list("constraints", constraints)
        with self._running() as job:
            return self._model.tag(job, sequences, allowed_labels, nbest, marginals)

    def _decode_files(
        self,
        files: list[ColumnFile],
        *,
        labelled: bool,
        nbest: int | None = None,
        marginals: bool = False,
        annotated: list[AnnotatedText] | None = None,
    ) -> Iterator[tuple[Any, list[str] | None]]:
        """`_decode` for each sentence, with its true labels if the files are `labelled` and have them all.

        Texts with spans are put into `annotated` instead.
        """
        if any(file.format == "text" for file in files):
            raise OptionError("running text has no given tokens; use find_spans or run")

        def decode_block(job: _core.Job, block: Block, fields: Fields) -> tuple[list[Any], MalformedLines]:
            if isinstance(block, Texts) and block.annotated is not None and annotated is not None:
                annotated.extend(block.annotated)
                return [], (0, None)
            return self._model.tag_block(job, block, fields.json(), nbest, marginals)

        return chain.from_iterable(self._map_blocks(decode_block, files, labelled, "skipped"))

    def _map_blocks(
        self,
        work: Callable[[_core.Job, Block, Fields], tuple[Result, MalformedLines]],
        files: list[ColumnFile],
        labelled: bool,
        fault_action: str,
        splits_text: bool = False,
    ) -> Iterator[Result]:
        """The result of `work` on each block. A warning says `fault_action` of the malformed sentences.

        With `splits_text`, plain lines are running text unless their file says otherwise.
        """
        expected = self._expected()
        with self._running() as job:
            for file in files:
                faults = faults_of(file)
                for block, fields in read_sentences(file, job, labelled, expected):
                    is_text = splits_text and fields.format == "lines" and file.format != "lines"
                    result, malformed = work(
                        job, block, fields._replace(format="text") if is_text else fields
                    )
                    faults.take(malformed)
                    yield result
                faults.report(fault_action, "sentence")

    def __sklearn_is_fitted__(self) -> bool:
        return self._trained is not None

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import InputTags, Tags, TargetTags

        return Tags(
            None, TargetTags(required=True), input_tags=InputTags(two_d_array=False, dict=True, string=True)
        )
