"""Word segmentation, for text that is written without spaces."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator
from copy import copy
from itertools import groupby
from typing import TYPE_CHECKING, Any

from corpuscle import _core
from corpuscle.checks import KIND_DEFAULTS, choice, flag, number, whole_number
from corpuscle.errors import InputError, OptionError, warn
from corpuscle.io import Block, Data, batches, blocks, read_dictionary
from corpuscle.jobs import running
from corpuscle.metrics import Segmentation
from corpuscle.model import Model, derives
from corpuscle.tag.options import trainer_options

if TYPE_CHECKING:
    from typing_extensions import Self

DEFAULTS = KIND_DEFAULTS["segmenter"]
METHODS = ("crf", "word")
UNLABELLED_METHODS = ("co-training", "self-training")
PARTIAL_METHODS = ("labels", "decoding")
ADAPTATIONS = ("none", "interpolate", "easy")
_SPELLINGS = {"c1": "c1 (--l1)", "c2": "c2 (--l2)"}
_REFERENCE = re.compile(r"&#?\w{1,32};", re.ASCII)


class Segmenter(Model[_core.Segmenter]):
    """Cuts text into words. It never changes a character, and drops only ASCII white space.

    Args:
        method: `crf` labels characters, and finds new words. `word` searches among known words
            under a bigram model; it trains at once, and takes only the next two options.
        dictionary: Words to learn from, or if the text has fewer than 200 of them, to keep whole.
            By default, none.
        keep_whole: Whether numbers, words in an alphabet with case, and URLs are never cut.
        word_features: Whether the CRF sees the words of its training text.
        algorithm: How the CRF is trained; this and the next three are as in `CRF`.
        c1: The L1 penalty.
        c2: The L2 penalty.
        max_iterations: The most steps or passes, with the same default.
        unlabelled_method: How `fit` learns from raw text: `co-training` or `self-training`.
        rounds: The rounds of co-training.
        partial_method: How it learns from marked-up text: as partial `labels`, or by `decoding`
            within its boundaries and training on the result.
        select: The share of that text's sentences to use: those that the model gets most wrong.
        partial_weight: How much each of those counts. By default they count together as the
            segmented text does, but each at most 10 times.
        link_words: Whether the text of a link is one word, unless it is a phrase of known ones.
        adapt: `easy` and `interpolate` keep that text from harming the segmented text's domain.
        seed: Decides the order of stochastic passes.
        threads: The cores to use; by default, all. It never changes a result.
    """

    kind = "segmenter"
    _stored_as = _core.Segmenter

    def __init__(
        self,
        method: str = DEFAULTS["method"],
        *,
        dictionary: Data | None = None,
        keep_whole: bool = DEFAULTS["keep_whole"],
        word_features: bool = DEFAULTS["word_features"],
        algorithm: str = DEFAULTS["algorithm"],
        c1: float = DEFAULTS["c1"],
        c2: float = DEFAULTS["c2"],
        max_iterations: int | None = None,
        unlabelled_method: str = DEFAULTS["unlabelled_method"],
        rounds: int = DEFAULTS["rounds"],
        partial_method: str = DEFAULTS["partial_method"],
        select: float = DEFAULTS["select"],
        partial_weight: float | None = None,
        link_words: bool = DEFAULTS["link_words"],
        adapt: str = DEFAULTS["adapt"],
        seed: int = DEFAULTS["seed"],
        threads: int | None = None,
    ) -> None:
        self.method = method
        self.dictionary = dictionary
        self.keep_whole = keep_whole
        self.word_features = word_features
        self.algorithm = algorithm
        self.c1 = c1
        self.c2 = c2
        self.max_iterations = max_iterations
        self.unlabelled_method = unlabelled_method
        self.rounds = rounds
        self.partial_method = partial_method
        self.select = select
        self.partial_weight = partial_weight
        self.link_words = link_words
        self.adapt = adapt
        self.seed = seed
        self.threads = threads

    def _options(self, texts: dict[str, Data]) -> dict[str, Any]:
        """The options, if each of them has a use with these texts."""
        options = {
            **trainer_options(self, DEFAULTS),
            "method": choice("method", self.method, METHODS),
            "keep_whole": flag("keep_whole", self.keep_whole),
            "word_features": flag("word_features", self.word_features),
            "unlabelled_method": choice("unlabelled_method", self.unlabelled_method, UNLABELLED_METHODS),
            "rounds": whole_number("rounds", self.rounds),
            "partial_method": choice("partial_method", self.partial_method, PARTIAL_METHODS),
            "select": number("select", self.select),
            "partial_weight": None
            if self.partial_weight is None
            else number("partial_weight", self.partial_weight),
            "link_words": flag("link_words", self.link_words),
            "adapt": choice("adapt", self.adapt, ADAPTATIONS),
        }
        changed = {name for name, value in options.items() if value != DEFAULTS[name]} | texts.keys()
        needs = (
            (self.method == "crf", "the method crf", changed - {"method", "keep_whole", "seed", "labelled"}),
            (self.word_features, "word features", {"unlabelled"}),
            ("unlabelled" in texts, "unlabelled text", {"unlabelled_method", "rounds"}),
            (self.unlabelled_method == "co-training", "co-training", {"rounds"}),
            (
                "partial" in texts,
                "partial text",
                {"partial_method", "select", "partial_weight", "link_words", "adapt"},
            ),
        )
        for met, need, names in needs:
            if not met and names & changed:
                name = min(names & changed)
                raise OptionError(f"the option {_SPELLINGS.get(name, name)} needs {need}")
        return options

    @derives
    def fit(
        self,
        data: Data,
        *,
        unlabelled: Data | None = None,
        partial: Data | None = None,
        dev: Data | None = None,
    ) -> Self:
        """Trains on lines with spaces between their words.

        Args:
            data: Those lines.
            unlabelled: Raw text to learn from as well.
            partial: Wikitext or HTML, whose links, emphasis and punctuation show some boundaries.
            dev: More segmented lines, which tell when to stop, and how `interpolate` mixes.
        """
        named = {"dev": dev, "unlabelled": unlabelled, "partial": partial}
        texts = {"labelled": data, **{name: text for name, text in named.items() if text is not None}}
        trainer = _core.SegmenterTrainer(json.dumps(self._options(texts)))
        words = [] if self.dictionary is None else read_dictionary(self.dictionary)
        with self._running() as job:
            for name, text in texts.items():
                parts = _without_markup(text, job) if name == "partial" else blocks(text, job)
                if not max((trainer.read(job, block, json.dumps(name)) for block in parts), default=0):
                    raise InputError(f"there is no {name} text: no line has a word")
            return self._use(trainer.finish(job, words))

    @classmethod
    def _of(cls, trained: _core.Segmenter) -> Self:
        return cls(**json.loads(trained.description())["options"])._use(trained)

    def info(self) -> dict[str, Any]:
        """The method, and the sizes of the texts and of the model."""
        told = super().info()
        options = told["options"]
        shown = ["method"]
        shown += ["algorithm", "c1", "c2"] * (options["method"] == "crf")
        shown += ["unlabelled_method"] * bool(told["unlabelled_sentences"])
        shown += ["partial_method", "adapt"] * bool(told["partial_sentences"])
        sizes = (
            "training_sentences",
            "training_words",
            "unlabelled_sentences",
            "partial_sentences",
            "dictionary_words",
        )
        return {
            "kind": self.kind,
            **{name: options[name] for name in shown},
            **{name: told[name] for name in sizes if told[name]},
            **{
                name: told[name]
                for name in ("adapted_share", "parameters", "bytes")
                if told[name] is not None
            },
        }

    @derives
    def with_dictionary(self, words: Data) -> Self:
        """A copy that keeps these words whole, unless the model is nearly sure that one is no word there."""
        with self._running() as job:
            trained = self._model.with_words(job, read_dictionary(words))
        return copy(self)._use(trained)

    def segment(self, text: str) -> list[str]:
        """The words of one line."""
        return self._model.split(text, False)

    def offsets(self, text: str) -> list[tuple[int, int]]:
        """Where each word starts and ends, so that it is `text[start:end]`."""
        return self._model.split(text, True)

    def segment_batch(self, data: Data) -> list[list[str]]:
        """`segment` for each string, or each line of a file, on all cores."""
        return self._split(data, False)

    def offsets_batch(self, data: Data) -> list[list[tuple[int, int]]]:
        """`offsets` for each string, or each line of a file, on all cores."""
        return self._split(data, True)

    def _split(self, data: Data, offsets: bool) -> list[Any]:
        model = self._model
        with self._running() as job:
            return [words for batch in batches(data, job) for words in model.split_batch(job, batch, offsets)]

    def run(self, data: Data) -> Iterator[bytes]:
        """What `corpuscle segment run` prints, a block of lines at a time. This is the fastest way."""
        model = self._model
        with self._running() as job:
            yield from (model.run(job, batch) for batch in batches(data, job))

    def evaluate(self, data: Data) -> Segmentation:
        """Segments segmented lines again without their spaces, and compares."""
        model = self._model

        def pairs() -> Iterator[tuple[list[str], list[str]]]:
            for block in blocks(data, job):
                true = _core.gold_words(block)
                yield from zip(model.split_batch(job, tuple(map("".join, true)), False), true, strict=True)

        with self._running() as job:
            return Segmentation.between(pairs(), frozenset(model.vocabulary()))


def strip_markup(data: Data) -> list[str]:
    """The text of wikitext or HTML, with a space at each boundary that its markup shows."""
    with running() as job:
        lines = (line for block in _without_markup(data, job) for line in block.data.split(b"\n"))
        return [b" ".join(parts).decode() for line in lines if (parts := line.split())]


def _without_markup(data: Data, job: _core.Job) -> Iterator[Block]:
    """One block for each file, since a template may go on over many lines."""
    for source, group in groupby(blocks(data, job), lambda block: block.source):
        text, (count, first) = _core.strip_markup(job, Block(b"".join(block.data for block in group), source))
        if first:
            warn(f"{source}: skipped {count:,} line(s); the first is line {first[0]}: {first[1]}")
        yield Block(_REFERENCE.sub(_character, text).encode(), source)


def _character(reference: re.Match[str]) -> str:
    import html

    return html.unescape(reference[0]).strip() or " "
