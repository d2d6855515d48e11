"""Word segmentation, for text that is written without spaces.

It can also learn from raw text by co-training (Yang and Vozila 2013), and from markup (Yang and Vozila 2014).
"""

from __future__ import annotations

import json
from collections.abc import Collection, Iterator, Mapping
from copy import copy
from dataclasses import KW_ONLY
from typing import TYPE_CHECKING, Any

from corpuscle import _core
from corpuscle.errors import InputError, Option, OptionError
from corpuscle.io import Data, batches, blocks, read_dictionary
from corpuscle.io.conllu import read_tokenized
from corpuscle.io.data import Read
from corpuscle.io.tables import read_texts
from corpuscle.model import Model, derives
from corpuscle.options import option, seed_option, threads_option, with_options
from corpuscle.presets import HasPreset
from corpuscle.segment.markup import blocks_without_markup
from corpuscle.segment.scores import Consistency, SegmentationScores
from corpuscle.tag import algorithm_option, c1_option, c2_option, max_iterations_option, penalties_of

if TYPE_CHECKING:
    from typing_extensions import Self

_DEFAULT_ROUNDS = 4
_RAW_OPTIONS = {"unlabelled_method", "rounds", "raw_features", "train_on_raw"}
_PARTIAL_OPTIONS = {"partial_method", "select", "partial_weight", "link_words", "adapt"}


@with_options
class Segmenter(HasPreset, Model[_core.Segmenter]):
    """Cuts text into words. It never changes a character, and drops only ASCII white space."""

    kind = "segmenter"
    _stored_as = _core.Segmenter

    method: str = option(
        "crf",
        "`crf` labels characters, and finds new words. `word` searches among known words under a bigram "
        "model; it trains at once, and takes only a dictionary and `keep_whole`.",
        choices=("crf", "word"),
    )
    _: KW_ONLY
    dictionary: Data | None = option(
        None,
        "Words to learn from, or if the text has fewer than 200 of them, to keep whole.",
        unset="none",
        group=None,
        flag=False,
    )
    keep_whole: bool = option(True, "Never cut numbers, URLs, and words in an alphabet with case.")
    word_features: bool = option(True, "Let the CRF see the words of its training text.")
    algorithm: str = algorithm_option("sgd")
    c1: float = c1_option(0.05)
    c2: float = c2_option(0.1)
    max_iterations: int | None = max_iterations_option()
    unlabelled_method: str | None = option(
        None,
        "How to learn from raw text.",
        unset="`self-training`, or `co-training` if there are `rounds`",
        choices=("co-training", "self-training"),
    )
    rounds: int | None = option(None, "The rounds of co-training.", unset=str(_DEFAULT_ROUNDS))
    raw_features: bool = option(True, "Let the CRF see the words and strings that raw text has.")
    train_on_raw: bool = option(
        False, "Train the CRF on the guessed words of raw text too.", flag="--train-on-raw/--no-train-on-raw"
    )
    partial_method: str = option(
        "labels",
        "How to learn from marked-up text: as partial `labels`, or by `decoding` within its boundaries and "
        "training on the result.",
        choices=("labels", "decoding"),
    )
    select: float = option(
        0.5, "The share of the marked-up sentences to use: those that the model gets most wrong."
    )
    partial_weight: float | None = option(
        None,
        "How much each marked-up sentence counts.",
        unset="together as much as the segmented text, but each at most 10",
    )
    link_words: bool | None = option(
        None,
        "Take the text of a link for one word, unless it is a phrase of known ones.",
        unset="yes, unless that makes held-out text worse",
    )
    adapt: str = option(
        "auto",
        "`easy` and `interpolate` keep the marked-up text from harming the segmented text's domain, and "
        "`none` does not. `auto` takes `none` or `easy`, whichever first does held-out text no harm, or else "
        "leaves the marked-up text out.",
        choices=("auto", "none", "interpolate", "easy"),
    )
    seed: int = seed_option("Decides the order of stochastic passes.")
    threads: int | None = threads_option()

    @classmethod
    def _published(cls, given: Mapping[str, Any]) -> dict[str, Any]:
        is_co_training = given.get("unlabelled_method", "co-training") == "co-training"
        if given.get("method") == "word":
            return {}
        return {
            "word_features": False,
            "unlabelled_method": "co-training",
            "rounds": 8 if is_co_training else None,
            "raw_features": False,
            "train_on_raw": True,
            "link_words": False,
            "adapt": "easy",
        }

    def _core_options(self) -> dict[str, Any]:
        options = super()._core_options()
        options |= penalties_of(self, options["algorithm"])
        options["unlabelled_method"] = options["unlabelled_method"] or (
            "co-training" if options["rounds"] else "self-training"
        )
        options["rounds"] = options["rounds"] or _DEFAULT_ROUNDS
        return options

    @classmethod
    def _stored_options(cls, description: dict[str, Any]) -> dict[str, Any]:
        """Without those for a kind of text that the model did not learn from."""
        options = description["options"]
        unused = set() if options["unlabelled_method"] == "co-training" else {"rounds"}
        unused |= set() if description["unlabelled_sentences"] else _RAW_OPTIONS
        unused |= set() if description["partial_sentences"] else _PARTIAL_OPTIONS
        return {name: value for name, value in options.items() if name not in unused}

    def _refuse_unused(self, options: dict[str, Any], texts: Collection[str]) -> None:
        """Fails if an option that was changed, or one of the kinds of `texts`, would have no effect."""
        values = options | {name: getattr(self, name) for name in ("unlabelled_method", "rounds")}
        changed = {name for name, value in values.items() if value != getattr(Segmenter, name)}
        # The preset has options for both kinds of text, whichever are given.
        published = {name: getattr(Segmenter, name) for name in values} | self._published({})
        for group in (_RAW_OPTIONS, _PARTIAL_OPTIONS):
            if all(values[name] == published[name] for name in group):
                changed -= group
        stated = changed | {*texts}

        def require(is_met: bool, requirement: str, dependants: set[str]) -> None:
            if not is_met and (unused := dependants & stated):
                raise OptionError(f"the option {Option(min(unused))} needs {requirement}")

        require(self.method == "crf", "the method crf", stated - {"method", "keep_whole", "seed", "labelled"})
        uses_raw_text = self.train_on_raw or (self.word_features and self.raw_features)
        require(uses_raw_text, f"word features from raw text, or {Option('train_on_raw')}", {"unlabelled"})
        require("unlabelled" in texts, "unlabelled text", _RAW_OPTIONS)
        require(options["unlabelled_method"] == "co-training", "co-training", {"rounds"})
        require("partial" in texts, "partial text", _PARTIAL_OPTIONS)

    @derives
    def fit(
        self,
        data: Data,
        *,
        unlabelled: Data | None = None,
        partial: Data | None = None,
        dev: Data | None = None,
    ) -> Self:
        """Trains on lines with spaces between their words, or on files of CoNLL-U.

        Args:
            data: The segmented lines.
            unlabelled: Raw text to learn from as well.
            partial: Wikitext or HTML, whose links, emphasis and punctuation show some boundaries.
            dev: More segmented lines, which tell when to stop, and how far to trust `partial`.
        """
        optional = {"dev": dev, "unlabelled": unlabelled, "partial": partial}
        texts = {"labelled": data, **{role: text for role, text in optional.items() if text is not None}}
        options = self._core_options()
        self._refuse_unused(options, texts)
        trainer = _core.SegmenterTrainer(json.dumps(options))
        words = [] if self.dictionary is None else read_dictionary(self.dictionary)
        with self._running() as job:
            for role, text in texts.items():
                read: Read = read_texts if role == "unlabelled" else read_tokenized
                text_blocks = (
                    blocks_without_markup(text, job) if role == "partial" else blocks(text, job, read)
                )
                if not max((trainer.read(job, block, role) for block in text_blocks), default=0):
                    raise InputError(f"there is no {role} text: no line has a word")
            return self._use(trainer.finish(job, words))

    def info(self) -> dict[str, Any]:
        """The method, and the sizes of the texts and of the model."""
        description = super().info()
        options = description["options"] | (description["trust"] or {})
        shown = ["method"]
        shown += ["algorithm", "c1", "c2"] * (options["method"] == "crf")
        shown += ["unlabelled_method"] * bool(description["unlabelled_sentences"])
        shown += ["partial_method", "adapt", "link_words"] * bool(description["partial_sentences"])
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
            **{name: description[name] for name in sizes if description[name]},
            **{
                name: description[name]
                for name in ("adapted_share", "parameters", "bytes")
                if description[name] is not None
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

    def evaluate(self, data: Data) -> SegmentationScores:
        """Segments segmented lines again without their spaces, and compares."""
        model = self._model

        def pairs() -> Iterator[tuple[list[str], list[str]]]:
            for block in blocks(data, job, read_tokenized):
                true = _core.gold_words(block)
                yield from zip(model.split_batch(job, tuple(map("".join, true)), False), true, strict=True)

        with self._running() as job:
            return SegmentationScores.between(pairs(), frozenset(model.vocabulary()))

    def consistency(self, marked_up: Data) -> Consistency:
        """Segments wikitext or HTML without its markup, and compares with the boundaries that it shows."""
        model = self._model
        with self._running() as job:
            counts = [model.consistency(job, block) for block in blocks_without_markup(marked_up, job)]
        return Consistency.of(*map(sum, zip([0] * 4, *counts, strict=True)))
