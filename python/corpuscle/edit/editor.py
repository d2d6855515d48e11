"""The editor."""

from __future__ import annotations

import json
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from corpuscle import _core
from corpuscle.answers import encoded
from corpuscle.checks import KIND_DEFAULTS, choice, number, one_text, whole_number
from corpuscle.edit.diff import page
from corpuscle.edit.documents import Documents, Pairs, Speakers, read_pairs
from corpuscle.edit.results import Edited, Rule
from corpuscle.edit.scores import Editing, TokenErrors
from corpuscle.errors import OptionError, warn
from corpuscle.io import Data, open_result, probe_output
from corpuscle.io.ledger import ledger
from corpuscle.jobs import AnyPath
from corpuscle.model import Model, derives

if TYPE_CHECKING:
    from typing_extensions import Self

DEFAULTS = KIND_DEFAULTS["editor"]["training"] | KIND_DEFAULTS["editor"]["request"]
METHODS = ("joint", "rules")
GRAMMARS = ("english", "none")
DECODINGS = ("min-risk", "viterbi")
#: The option that each method alone has for training.
_OWN = {"joint": "order", "rules": "min_gain"}
_NAMED = 5


def _report(pairs: Pairs, skipped: tuple[list[int], list[int]]) -> list[int]:
    """Warns of the pairs that were left out, and gives their indices."""
    for indices, cause in zip(
        skipped, ("with an empty side", "whose sides have too little in common"), strict=True
    ):
        if indices:
            named = ", ".join(map(pairs.origin.place, indices[:_NAMED])) + ", ..." * (len(indices) > _NAMED)
            warn(
                f"{pairs.origin.name}: skipped {len(indices):,} of {len(pairs.columns[0]):,} pair(s) "
                f"{cause}: {named}"
            )
    return sorted(skipped[0] + skipped[1])


class Editor(Model[_core.Editor]):
    """Learns a house style from transcripts and their finished documents, and applies it.

    Texts are strings, the lines of files, or the files of a folder: each is one whole document.
    `<nl>` in any of them is a line break.

    Args:
        method: `joint`, n-gram models with CRFs; or `rules`, which are less accurate but can be read.
        numbers: The language in which numbers are said: `english`, or `none` to learn number words
            like any others.
        order: For `joint`, the order of the n-grams of pairs; by default 3.
        min_gain: For `rules`, how many more errors a rule must mend than it causes; by default 3.
        decoding: For `joint`: `min-risk` makes the fewest expected errors, and `viterbi` takes the
            likeliest path. It can be changed after training, as can the next.
        deletion_cost: For `min-risk`, how many errors it counts as to delete a word that should
            stay. At 4, a word goes only if that is 80% sure.
        seed: Decides the word clusters, and the order in which the CRFs see the text.
        threads: The cores to use; by default, all. It never changes a result.

    Attributes:
        skipped_: The indices of the pairs that the last `fit` or `add` left out.
    """

    kind = "editor"
    _stored_as = _core.Editor
    skipped_: list[int]

    def __init__(
        self,
        method: str = DEFAULTS["method"],
        *,
        numbers: str = DEFAULTS["numbers"],
        order: int | None = None,
        min_gain: int | None = None,
        decoding: str = DEFAULTS["decoding"],
        deletion_cost: float = DEFAULTS["deletion_cost"],
        seed: int = DEFAULTS["seed"],
        threads: int | None = None,
    ) -> None:
        self.method = method
        self.numbers = numbers
        self.order = order
        self.min_gain = min_gain
        self.decoding = decoding
        self.deletion_cost = deletion_cost
        self.seed = seed
        self.threads = threads

    @derives
    def fit(
        self,
        spoken: Data,
        written: Data,
        speakers: Speakers | None = None,
        *,
        dev: tuple[Data, Data] | tuple[Data, Data, Speakers | None] | None = None,
    ) -> Self:
        """Trains on transcripts and their documents.

        Args:
            spoken: The transcripts.
            written: The document for each.
            speakers: A name for each, which may be empty; or one name for all; or for folders, a
                dict or lines of `file name<TAB>speaker`.
            dev: The same for held-out pairs. `joint` tunes its weights on them, and `rules` drops
                the rounds that do not help there.
        """
        options: dict[str, Any] = {
            "method": choice("method", self.method, METHODS),
            "numbers": choice("numbers", self.numbers, GRAMMARS),
            "seed": whole_number("seed", self.seed, 0),
        }
        for method, name in _OWN.items():
            if (value := getattr(self, name)) is not None:
                if method != self.method:
                    raise OptionError(f"{name} is an option of the method {method}, not of {self.method}")
                options[name] = whole_number(name, value)
        if dev is not None and not (isinstance(dev, tuple | list) and len(dev) in (2, 3)):
            raise OptionError("dev must be (spoken, written) or (spoken, written, speakers)")
        _core.check_editing(json.dumps(options), self._request())
        with self._running() as job:
            pairs = read_pairs(spoken, written, speakers, job)
            held_out = dev and read_pairs(dev[0], dev[1], dev[2] if len(dev) == 3 else None, job)
            trained, skipped = _core.Editor.train(
                job, json.dumps(options), pairs.columns, held_out.columns if held_out else None
            )
        self.skipped_ = _report(pairs, skipped[0])
        if held_out:
            _report(held_out, skipped[1])
        return self._use(trained)

    @derives
    def add(self, spoken: Data, written: Data, speakers: Speakers) -> Self:
        """Learns more documents of new or known speakers. Nothing changes for anyone else."""
        model = self._model
        with self._running() as job:
            pairs = read_pairs(spoken, written, speakers, job)
            trained, skipped = model.add_speakers(job, pairs.columns)
        self.skipped_ = _report(pairs, skipped)
        return self._use(trained)

    @classmethod
    def _of(cls, trained: _core.Editor) -> Self:
        options = json.loads(trained.description())["options"]
        unused = {
            name: None
            for method, name in _OWN.items()
            if method != options["method"] or options[name] == DEFAULTS[name]
        }
        return cls(**options | unused)._use(trained)

    @property
    def speakers_(self) -> list[str]:
        """The speakers that it knows."""
        return self._model.speakers()

    def info(self) -> dict[str, Any]:
        """The options and the sizes. `parameters` counts n-grams and weights, or general rules."""
        told = super().info()
        options, sizes = (
            told["options"],
            ("training_pairs", "training_words", "speakers", "parameters", "bytes"),
        )
        own = ("method", "numbers", _OWN[options["method"]])
        return {
            "kind": self.kind,
            **{name: options[name] for name in own},
            **{name: told[name] for name in sizes},
        }

    def rules(self, speaker: str | None = None) -> list[Rule]:
        """The general rules in the order in which they apply, or those that follow them for a speaker."""
        return [Rule(**own) for own in json.loads(self._model.rules(speaker))]

    def edit(self, text: str, speaker: str | None = None) -> str:
        """The document for one transcript."""
        return self.edit_batch((one_text(text, "edit_batch"),), speaker)[0]

    def edit_batch(self, data: Data, speakers: Speakers | None = None) -> list[str]:
        """The document for each transcript, on all cores. An unknown speaker gets the general model."""
        return [
            text for batch in self._batches(Documents(data, "the text"), speakers, "text") for text in batch
        ]

    def run(self, data: Data, speakers: Speakers | None = None, *, as_json: bool = False) -> Iterator[bytes]:
        """What `corpuscle edit run` prints, a block at a time: a line for each document, with `<nl>`."""
        return map(
            encoded, self._batches(Documents(data, "the text"), speakers, "detail" if as_json else "line")
        )

    def analyze(self, text: str, speaker: str | None = None) -> Edited:
        """`edit`, with the source words of each token and the confidence in each edit."""
        (edited,) = self.analyze_batch((one_text(text, "analyze_batch"),), speaker)
        return edited

    def analyze_batch(self, data: Data, speakers: Speakers | None = None) -> Iterator[Edited]:
        """`analyze` for each transcript."""
        for batch in self._batches(Documents(data, "the text"), speakers, "detail"):
            yield from map(Edited.from_json, batch)

    @derives
    def evaluate(
        self, spoken: Data, written: Data, speakers: Speakers | None = None, *, html: AnyPath | None = None
    ) -> Editing:
        """Edits transcripts and compares them with their documents. `html` gets a coloured diff."""
        if html is not None:
            probe_output(html)
            ledger().add_output(html)
        with self._running() as job:
            (texts, wanted, names), origin = read_pairs(spoken, written, speakers, job)
            edited, changes = TokenErrors.between(
                tuple(self.edit_batch(texts, names or None)), wanted, job, html is not None
            )
            scores = Editing(edited, TokenErrors.between(texts, wanted, job)[0])
            if html is not None:
                places = origin.files or map(origin.place, range(len(texts)))
                text = "".join(page(scores, zip(places, changes, strict=True)))
                with open_result(html, job) as write:
                    write(text.encode(errors="replace"))
        return scores

    def _request(self) -> str:
        cost = number("deletion_cost", self.deletion_cost)
        return json.dumps({"decoding": choice("decoding", self.decoding, DECODINGS), "deletion_cost": cost})

    def _batches(self, documents: Documents, speakers: Speakers | None, form: str) -> Iterator[list[str]]:
        """The documents, many at a time, each as `text`, as a `line` or in `detail`."""
        model, request, stranger, known = self._model, self._request(), "", False
        with self._running() as job:
            for texts, names in documents.with_speakers(speakers, job):
                known = known or model.knows_any(names)
                stranger = stranger or next(filter(None, names), "")
                yield model.edit(job, texts, names, request, form)
        if stranger and not known:
            warn(f"the editor knows none of the speakers, such as {stranger!r}, so it uses the general model")
