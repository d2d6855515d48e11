"""Kana-kanji conversion."""

from __future__ import annotations

import json
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

from corpuscle import _core
from corpuscle.answers import encoded
from corpuscle.checks import KIND_DEFAULTS, choice, one_text, whole_number
from corpuscle.convert.scores import CharacterErrors
from corpuscle.errors import OptionError
from corpuscle.io import Block, Data, batches, feed
from corpuscle.io.lines import Told
from corpuscle.io.tables import read_unbroken
from corpuscle.lm import LanguageModel, checked_language_model, language_model_around
from corpuscle.model import Model, derives

if TYPE_CHECKING:
    from typing_extensions import Self

DEFAULTS = KIND_DEFAULTS["converter"]
KINDS = ("ngram", "class", "maxent")
MAX_NBEST = 1000


class Candidate(NamedTuple):
    """A text that some kana may stand for."""

    text: str
    #: A weighted sum of log10 probabilities. It compares the candidates of one input.
    score: float


class Converter(Model[_core.Converter]):
    """Turns hiragana or katakana into Japanese text. What it does not know passes through.

    Args:
        lm: The language model of the words: `ngram`, `class` or `maxent`, to train one on the
            pairs; or any fitted language model, of words or of characters. `class` and `maxent`
            serve the spelling of unknown words too, and are more accurate but slower.
        order: The order of the model to train; by default 3.
        seed: Decides its clusters, and what it holds out.
        threads: The cores to use; by default, all. It never changes a result.
    """

    kind = "converter"
    _stored_as = _core.Converter

    def __init__(
        self,
        lm: str | LanguageModel[Any] = DEFAULTS["kind"],
        *,
        order: int | None = None,
        seed: int = DEFAULTS["seed"],
        threads: int | None = None,
    ) -> None:
        self.lm = lm
        self.order = order
        self.seed = seed
        self.threads = threads

    @derives
    def fit(self, data: Data) -> Self:
        """Trains on sentences of `word_reading` tokens."""
        options: dict[str, Any] = {"seed": whole_number("seed", self.seed, 0)}
        given = (
            None
            if isinstance(self.lm, str)
            else checked_language_model("lm", self.lm)._left_to_right("conversion")
        )
        if isinstance(self.lm, str):
            options["kind"] = choice("lm", self.lm, KINDS)
        if self.order is not None:
            if given is not None:
                raise OptionError("a language model that is given has its own order; leave out the order")
            options["order"] = whole_number("order", self.order)
        _core.check_options(self.kind, json.dumps(options))
        trainer = _core.ConverterTrainer()
        with self._running() as job:
            feed(data, job, lambda block: trainer.read(job, block))
            return self._use(trainer.finish(job, json.dumps(options), given))

    @classmethod
    def _of(cls, trained: _core.Converter) -> Self:
        options = json.loads(trained.description())["options"]
        return (
            cls(options.pop("kind"), **options) if options else cls(language_model_around(trained.words()))
        )._use(trained)

    def info(self) -> dict[str, Any]:
        """The kind and order of the language model, and the sizes."""
        told, words = super().info(), language_model_around(self._model.words()).info()
        sizes = ("training_sentences", "training_words", "dictionary", "parameters", "bytes")
        return {
            "kind": self.kind,
            "lm": words["kind"],
            "order": words["order"],
            **{name: told[name] for name in sizes},
        }

    def convert(self, kana: str) -> str:
        """The likeliest text. Each line of `kana` is a sentence."""
        return "\n".join(self.convert_batch(tuple(one_text(kana, "convert_batch").split("\n"))))

    def convert_batch(self, data: Data) -> list[str]:
        """The likeliest text for each string, or each line of a file, on all cores."""
        return [found[0].text for batch in self.candidate_batches(data, 1) for found in batch]

    def candidates(self, kana: str, nbest: int = 10) -> list[Candidate]:
        """Up to `nbest` different texts for one sentence, the best first."""
        return next(self.candidate_batches((one_text(kana, "convert_batch"),), nbest))[0]

    def candidate_batches(self, data: Data, nbest: int) -> Iterator[list[list[Candidate]]]:
        """`candidates` for each string, or each line of a file, many at a time."""
        model, nbest = self._model, whole_number("nbest", nbest, maximum=MAX_NBEST)
        with self._running() as job:
            for batch in batches(data, job, read_unbroken):
                yield [list(map(Candidate._make, found)) for found in model.convert(job, batch, nbest)]

    def run(self, data: Data, *, nbest: int = 1, as_json: bool = False) -> Iterator[bytes]:
        """What `corpuscle convert run` prints, a block of lines at a time."""
        for batch in self.candidate_batches(data, nbest):
            yield encoded(_line(found, as_json) for found in batch)

    def evaluate(self, data: Data) -> CharacterErrors:
        """Converts the readings of sentences of `word_reading` tokens, and compares with their words."""
        words: list[str] = []
        found: list[str] = []

        def read(block: Block) -> Told:
            sentences, faults = _core.split_pairs(block)
            words.extend(own for own, _ in sentences)
            found.extend(own[0][0] for own in model.convert(job, tuple(kana for _, kana in sentences), 1))
            return faults

        model = self._model
        with self._running() as job:
            feed(data, job, read)
        return CharacterErrors.between(zip(found, words, strict=True))


def _line(found: list[Candidate], as_json: bool) -> str:
    if as_json:
        return json.dumps(
            [{"text": text, "score": round(score, 4)} for text, score in found], ensure_ascii=False
        )
    return "\t".join(text for text, _ in found)
