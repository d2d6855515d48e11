"""The editor, which turns transcripts into documents (Bisani, Vozila, Divay and Adams 2008)."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from dataclasses import KW_ONLY
from itertools import chain
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from corpuscle import _core
from corpuscle.answers import encoded
from corpuscle.checks import one_text
from corpuscle.edit.diff import diff_page
from corpuscle.edit.documents import Documents, Pairs, Speakers, read_pairs
from corpuscle.edit.results import EditedDocument, Rule
from corpuscle.edit.scores import EditingScores, TokenErrors
from corpuscle.errors import Option, OptionError, warn
from corpuscle.io import Data, open_result, probe_output
from corpuscle.io.ledger import ledger
from corpuscle.jobs import AnyPath
from corpuscle.model import Model, derives
from corpuscle.options import checked_options, option, seed_option, threads_option, with_options
from corpuscle.presets import HasPreset

if TYPE_CHECKING:
    from typing_extensions import Self

#: The group of the options that the core takes with each call of `edit`, and not in training.
DECODING = "decoding"
#: How the core writes a document: as its `text`, as one `line` with `<nl>`, or in `detail` as JSON.
OutputForm = Literal["text", "line", "detail"]


class _MethodOption(NamedTuple):
    """An option of training that only one method has."""

    name: str
    method: str
    #: The value that the core is sent for `None`.
    default: int | bool


_ORDER = _MethodOption("order", "joint", 3)
_MIN_GAIN = _MethodOption("min_gain", "rules", 3)
_METHOD_OPTIONS = (
    _ORDER,
    _MIN_GAIN,
    _MethodOption("single_pass", "joint", False),
    _MethodOption("realign", "rules", False),
    _MethodOption("repair_features", "rules", True),
)
#: The most skipped pairs that a warning names.
_MAX_NAMED = 5


def _report_skipped(pairs: Pairs, skipped: tuple[list[int], list[int]]) -> list[int]:
    """Warns of the pairs that the core left out, and gives their indices."""
    empty, dissimilar = skipped
    for indices, cause in (
        (empty, "with an empty side"),
        (dissimilar, "whose sides have too little in common"),
    ):
        if indices:
            names = ", ".join(map(pairs.origin.document_name, indices[:_MAX_NAMED]))
            warn(
                f"{pairs.origin.name}: skipped {len(indices):,} of {len(pairs.spoken):,} pair(s) "
                f"{cause}: {names}{', ...' * (len(indices) > _MAX_NAMED)}"
            )
    return sorted(empty + dissimilar)


@with_options
class Editor(HasPreset, Model[_core.Editor]):
    """Learns a house style from transcripts and their finished documents, and applies it.

    Texts are strings, the lines of files, or the files of a folder: each is one whole document.
    `<nl>` in any of them is a line break. `decoding` and `deletion_cost` can be changed after training.

    Attributes:
        skipped_: The indices of the pairs that the last `fit` or `add` left out.
    """

    kind = "editor"
    _stored_as = _core.Editor

    method: str = option(
        "joint",
        "`joint` has n-gram models with CRFs. `rules` are less accurate, but can be read.",
        choices=("joint", "rules"),
    )
    _: KW_ONLY
    numbers: str = option(
        "english",
        "The language in which numbers are said: `english`, or `none` to learn number words like any others.",
        choices=("english", "none"),
    )
    order: int | None = option(
        None, "For `joint`, the order of the n-grams of pairs.", unset=str(_ORDER.default)
    )
    single_pass: bool | None = option(
        None, "For `joint`, have one n-gram model decide everything, without CRFs.", unset="no"
    )
    realign: bool | None = option(
        None, "For `rules`, align the edited words with the document again after each round.", unset="no"
    )
    repair_features: bool | None = option(
        None, "For `rules`, let them ask whether a word is said again or follows deleted ones.", unset="yes"
    )
    min_gain: int | None = option(
        None,
        "For `rules`, how many more errors a rule must mend than it causes.",
        unset=str(_MIN_GAIN.default),
    )
    decoding: str = option(
        "min-risk",
        "For `joint`: `min-risk` makes the fewest expected errors, and `viterbi` takes the likeliest path.",
        choices=("min-risk", "viterbi"),
        group=DECODING,
    )
    deletion_cost: float = option(
        1.0,
        "For `min-risk`, how many errors it counts as to delete a word that should stay. At 4, a word goes "
        "only if that is 80% sure.",
        group=DECODING,
    )
    seed: int = seed_option("Decides the word clusters, and the order in which the CRFs see the text.")
    threads: int | None = threads_option()

    @classmethod
    def _published(cls, given: Mapping[str, Any]) -> dict[str, Any]:
        if given.get("method") == "rules":
            return {"realign": True, "repair_features": False}
        return {"single_pass": True}

    def _core_options(self) -> dict[str, Any]:
        options = super()._core_options()
        for name, method, default in _METHOD_OPTIONS:
            if options[name] is None:
                options[name] = default
            elif method != self.method:
                raise OptionError(f"{Option(name)} is an option of the method {method}, not of {self.method}")
        return options

    @derives
    def fit(
        self,
        spoken: Data,
        written: Data | None = None,
        speakers: Speakers | None = None,
        *,
        dev: tuple[Data, Data] | tuple[Data, Data, Speakers | None] | None = None,
    ) -> Self:
        """Trains on transcripts and their documents.

        Args:
            spoken: The transcripts.
            written: The document for each. Without it, the first argument is the documents, and
                their transcripts are made by taking out punctuation and capitals.
            speakers: A name for each, which may be empty; or one name for all; or for folders, a
                dict or lines of `file name<TAB>speaker`.
            dev: The same for held-out pairs. `joint` tunes its weights on them, and `rules` drops
                the rounds that do not help there.
        """
        options = json.dumps(self._core_options())
        if dev is not None and not (isinstance(dev, tuple | list) and len(dev) in (2, 3)):
            raise OptionError(f"{Option('dev')} must be (spoken, written) or (spoken, written, speakers)")
        _core.Editor.check_options(options, self._decoding_options())
        with self._running() as job:
            pairs = read_pairs(spoken, written, speakers, job)
            held_out = dev and read_pairs(dev[0], dev[1], dev[2] if len(dev) == 3 else None, job)
            trained, (skipped, *skipped_held_out) = _core.Editor.train(
                job, options, pairs.columns, held_out.columns if held_out else None
            )
        self.skipped_ = _report_skipped(pairs, skipped)
        if held_out:
            _report_skipped(held_out, *skipped_held_out)
        return self._use(trained)

    @derives
    def add(self, spoken: Data, written: Data, speakers: Speakers) -> Self:
        """Learns more documents of new or known speakers. Nothing changes for anyone else."""
        model = self._model
        with self._running() as job:
            pairs = read_pairs(spoken, written, speakers, job)
            trained, skipped = model.add_speakers(job, pairs.columns)
        self.skipped_ = _report_skipped(pairs, skipped)
        return self._use(trained)

    @classmethod
    def _stored_options(cls, description: dict[str, Any]) -> dict[str, Any]:
        options: dict[str, Any] = description["options"]
        return options | {
            name: None
            for name, method, default in _METHOD_OPTIONS
            if method != options["method"] or options[name] == default
        }

    @property
    def speakers_(self) -> list[str]:
        """The speakers that the editor knows."""
        return self._model.speakers()

    def info(self) -> dict[str, Any]:
        """The options and the sizes. `parameters` counts n-grams and weights, or general rules."""
        description = super().info()
        options = description["options"]
        shown = [
            "method",
            "numbers",
            *(name for name, method, _ in _METHOD_OPTIONS if method == options["method"]),
        ]
        sizes = ("training_pairs", "training_words", "speakers", "parameters", "bytes")
        return {
            "kind": self.kind,
            **{name: options[name] for name in shown},
            **{name: description[name] for name in sizes},
        }

    def rules(self, speaker: str | None = None) -> list[Rule]:
        """The general rules in the order in which they apply, or those that follow them for a speaker."""
        return [Rule(**rule) for rule in json.loads(self._model.rules(speaker))]

    def edit(self, text: str, speaker: str | None = None) -> str:
        """The document for one transcript."""
        return self.edit_batch((one_text(text, "edit_batch"),), speaker)[0]

    def edit_batch(self, data: Data, speakers: Speakers | None = None) -> list[str]:
        """The document for each transcript, on all cores. An unknown speaker gets the general model."""
        return list(chain.from_iterable(self._batches(Documents(data), speakers, "text")))

    def run(self, data: Data, speakers: Speakers | None = None, *, as_json: bool = False) -> Iterator[bytes]:
        """What `corpuscle edit run` prints, a block at a time: a line for each document, with `<nl>`."""
        return map(encoded, self._batches(Documents(data), speakers, "detail" if as_json else "line"))

    def analyze(self, text: str, speaker: str | None = None) -> EditedDocument:
        """`edit`, with the source words of each token and the confidence in each edit."""
        (edited,) = self.analyze_batch((one_text(text, "analyze_batch"),), speaker)
        return edited

    def analyze_batch(self, data: Data, speakers: Speakers | None = None) -> Iterator[EditedDocument]:
        """`analyze` for each transcript."""
        for batch in self._batches(Documents(data), speakers, "detail"):
            yield from map(EditedDocument.from_json, batch)

    @derives
    def evaluate(
        self, spoken: Data, written: Data, speakers: Speakers | None = None, *, html: AnyPath | None = None
    ) -> EditingScores:
        """Edits transcripts and compares them with their documents. `html` gets a coloured diff."""
        if html is not None:
            probe_output(html)
            ledger().add_output(html)
        with self._running() as job:
            pairs = read_pairs(spoken, written, speakers, job)
            edited = tuple(self.edit_batch(pairs.spoken, pairs.speakers or None))
            errors, diffs = TokenErrors.between(edited, pairs.written, job, with_diffs=html is not None)
            unedited_errors, _ = TokenErrors.between(pairs.spoken, pairs.written, job)
            scores = EditingScores(errors, unedited_errors)
            if html is not None:
                names = pairs.origin.files or map(pairs.origin.document_name, range(len(edited)))
                page = "".join(diff_page(scores, zip(names, diffs, strict=True)))
                with open_result(html, job) as write:
                    write(page.encode(errors="replace"))
        return scores

    def _decoding_options(self) -> str:
        return json.dumps(checked_options(self, DECODING))

    def _batches(
        self, documents: Documents, speakers: Speakers | None, form: OutputForm
    ) -> Iterator[list[str]]:
        """The edited documents, many at a time."""
        model = self._model
        decoding_options = self._decoding_options()
        first_speaker = ""
        knows_a_speaker = False
        with self._running() as job:
            for transcripts, names in documents.with_speakers(speakers, job):
                knows_a_speaker = knows_a_speaker or model.knows_any(names)
                first_speaker = first_speaker or next(filter(None, names), "")
                yield model.edit(job, transcripts, names, decoding_options, form)
        if first_speaker and not knows_a_speaker:
            warn(
                f"the editor knows none of the speakers, such as {first_speaker!r}, "
                "so it uses the general model"
            )
