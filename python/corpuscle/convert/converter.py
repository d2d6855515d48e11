"""Kana-kanji conversion: the likeliest words for a reading (Gao, Goodman, Cao and Li 2002)."""

from __future__ import annotations

import json
from collections.abc import Iterator
from dataclasses import KW_ONLY
from typing import TYPE_CHECKING, Any, NamedTuple

from corpuscle import _core
from corpuscle.answers import encoded
from corpuscle.checks import choice, one_text, whole_number
from corpuscle.convert.scores import CharacterErrors
from corpuscle.errors import Option, OptionError
from corpuscle.io import Block, Data, batches, feed
from corpuscle.io.lines import MalformedLines
from corpuscle.io.tables import read_unbroken
from corpuscle.lm import LanguageModel, checked_language_model, language_model_around
from corpuscle.model import Model, derives
from corpuscle.options import (
    known_options,
    option,
    seed_option,
    threads_option,
    with_options,
)

if TYPE_CHECKING:
    from typing_extensions import Self

KINDS = ("ngram", "class", "maxent")
MAX_NBEST = 1000
_DEFAULT_ORDER = 3


class Candidate(NamedTuple):
    """A text that some kana may stand for."""

    text: str
    #: A weighted sum of log10 probabilities. It compares the candidates of one input.
    score: float


@with_options
class Converter(Model[_core.Converter]):
    """Turns hiragana or katakana into Japanese text. What it does not know passes through.

    `lm` may also be any fitted language model, of words or of characters, which is then used as it is.
    """

    kind = "converter"
    _stored_as = _core.Converter

    lm: str | LanguageModel[Any] = option(
        "ngram",
        "The language model to train on the words: `ngram`, or `class` or `maxent`, which serve the spelling "
        "of unknown words too, and are more accurate but slower.",
        choices=KINDS,
        group=None,
        flag="--kind",
    )
    _: KW_ONLY
    order: int | None = option(None, "The order of the model to train.", unset=str(_DEFAULT_ORDER))
    max_params: int | None = option(
        None, "The most probabilities and back-offs of its language models together.", unset="no limit"
    )
    seed: int = seed_option("Decides that model's clusters, and what it holds out.")
    threads: int | None = threads_option()

    def _core_options(self) -> dict[str, Any]:
        options = super()._core_options()
        if isinstance(self.lm, str):
            options["kind"] = choice("lm", self.lm, KINDS)
        elif self.order is not None:
            raise OptionError("a language model that is given has its own order; leave out the order")
        elif self.max_params is not None:
            raise OptionError(
                f"a language model that is given keeps its size; leave out {Option('max_params')}"
            )
        options["order"] = options["order"] or _DEFAULT_ORDER
        _core.Converter.check_options(json.dumps(options))
        return options

    @derives
    def fit(self, data: Data) -> Self:
        """Trains on sentences of `word_reading` tokens."""
        fitted_lm = None
        if not isinstance(self.lm, str):
            fitted_lm = checked_language_model(Option("lm"), self.lm)._of_words("conversion")
        options = json.dumps(self._core_options())
        trainer = _core.ConverterTrainer()
        with self._running() as job:
            feed(data, job, lambda block: trainer.read(job, block))
            return self._use(trainer.finish(job, options, fitted_lm))

    @classmethod
    def _of(cls, trained: _core.Converter) -> Self:
        # A converter whose language model was given has no options of training.
        options = json.loads(trained.description())["options"] or {}
        lm = options.get("kind") or language_model_around(trained.words())
        return cls(lm, **known_options(cls, options))._use(trained)

    def info(self) -> dict[str, Any]:
        """The kind and order of the language model, and the sizes."""
        description = super().info()
        lm_description = language_model_around(self._model.words()).info()
        sizes = ("training_sentences", "training_words", "dictionary", "parameters", "bytes")
        return {
            "kind": self.kind,
            "lm": lm_description["kind"],
            "order": lm_description["order"],
            **{name: description[name] for name in sizes},
        }

    def convert(self, kana: str) -> str:
        """The likeliest text. Each line of `kana` is a sentence."""
        return "\n".join(self.convert_batch(tuple(one_text(kana, "convert_batch").split("\n"))))

    def convert_batch(self, data: Data) -> list[str]:
        """The likeliest text for each string, or each line of a file, on all cores."""
        return [candidates[0].text for batch in self.candidate_batches(data, 1) for candidates in batch]

    def candidates(self, kana: str, nbest: int = 10) -> list[Candidate]:
        """Up to `nbest` different texts for one sentence, the best first."""
        return next(self.candidate_batches((one_text(kana, "convert_batch"),), nbest))[0]

    def candidate_batches(self, data: Data, nbest: int) -> Iterator[list[list[Candidate]]]:
        """`candidates` for each string, or each line of a file, many at a time."""
        model = self._model
        nbest = whole_number("nbest", nbest, maximum=MAX_NBEST)
        with self._running() as job:
            for batch in batches(data, job, read_unbroken):
                yield [
                    list(map(Candidate._make, candidates)) for candidates in model.convert(job, batch, nbest)
                ]

    def run(self, data: Data, *, nbest: int = 1, as_json: bool = False) -> Iterator[bytes]:
        """What `corpuscle convert run` prints, a block of lines at a time."""
        for batch in self.candidate_batches(data, nbest):
            yield encoded(_output_line(candidates, as_json) for candidates in batch)

    def evaluate(self, data: Data) -> CharacterErrors:
        """Converts the readings of sentences of `word_reading` tokens, and compares with their words."""
        model = self._model
        references: list[str] = []
        outputs: list[str] = []

        def convert_block(block: Block) -> MalformedLines:
            sentences, faults = _core.split_pairs(block)
            references.extend(text for text, _ in sentences)
            readings = tuple(kana for _, kana in sentences)
            outputs.extend(Candidate(*candidates[0]).text for candidates in model.convert(job, readings, 1))
            return faults

        with self._running() as job:
            feed(data, job, convert_block)
        return CharacterErrors.between(zip(outputs, references, strict=True))


def _output_line(candidates: list[Candidate], as_json: bool) -> str:
    if as_json:
        records = [{"text": text, "score": round(score, 4)} for text, score in candidates]
        return json.dumps(records, ensure_ascii=False)
    return "\t".join(text for text, _ in candidates)
