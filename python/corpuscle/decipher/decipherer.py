"""Decipherment: a dictionary and a translator from two unrelated texts."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from copy import copy
from typing import TYPE_CHECKING, Any, NamedTuple

from corpuscle import _core
from corpuscle.answers import encoded
from corpuscle.checks import (
    KIND_DEFAULTS,
    chosen_options,
    flag,
    one_text,
    optional_whole,
    text_options,
    whole_number,
)
from corpuscle.errors import InputError, OptionError, warn
from corpuscle.io import Data
from corpuscle.io.data import blocks
from corpuscle.io.ledger import Readers, ledger
from corpuscle.io.parallel import line_blocks, named_references, read_in_step
from corpuscle.io.wordlist import read_translations
from corpuscle.metrics.translation import TranslationScores, score_translations
from corpuscle.model import Model, derives

if TYPE_CHECKING:
    from typing_extensions import Self

DEFAULTS = KIND_DEFAULTS["decipherer"]
#: Words with their translations: a dict, or lines of two fields.
Dictionary = Data | Mapping[str, str]


class Entry(NamedTuple):
    """A word and one of its translations."""

    source: str
    #: Empty if the word translates to nothing.
    target: str
    #: `p(target | source)`.
    probability: float
    #: How often the source text is thought to have the pair.
    expected_count: float


class Precision(NamedTuple):
    """The percentage of words with a true translation among their first one, and their first five."""

    precision_at_1: float
    precision_at_5: float
    #: The words that were judged: those that both the model and the true dictionary have.
    words: int


class Decipherer(Model[_core.Decipherer]):
    """Learns to translate word by word from a text of each language. They need not be translations.

    The defaults suit words. With `tokenize="chars"` those in brackets hold, which suit a substitution cipher.

    Args:
        candidates: The most translations that a word has to choose from in a round; by default 50 (200).
        rounds: The most rounds, each with new candidates. It stops sooner if the likelihood settles.
        iterations: The passes of EM in a round; by default 40 over the number of batches.
        batch: The dictionary changes after about this many source words; 0 waits for the whole text.
        vocab_size: The commonest so many words of each text are matched, and the others copied.
        order: The order of the target's language model, which starts at 2; by default 3 (5).
        edits: Whether words may be inserted, deleted and swapped; by default true (false).
        restarts: How often the first round is run, of which the likeliest goes on; by default 1 (16).
        beam: The most hypotheses that go on from a place in training; by default 6 (30).
        seed_identical: Whether words that are spelled alike are likely translations.
        lowercase: Whether to put text in lower case, now and whenever the model is used.
        tokenize: `whitespace` for text that is split already, `words` for ordinary text, or `chars`.
        seed: Decides the order of the sentences, and the restarts.
        threads: The cores to use; by default, all. It never changes a result.
    """

    kind = "decipherer"
    _stored_as = _core.Decipherer

    def __init__(
        self,
        *,
        candidates: int | None = None,
        rounds: int = DEFAULTS["rounds"],
        iterations: int | None = None,
        batch: int = DEFAULTS["batch"],
        vocab_size: int = DEFAULTS["vocab_size"],
        order: int | None = None,
        edits: bool | None = None,
        restarts: int | None = None,
        beam: int | None = None,
        seed_identical: bool = DEFAULTS["seed_identical"],
        lowercase: bool = DEFAULTS["lowercase"],
        tokenize: str = DEFAULTS["tokenize"],
        seed: int = DEFAULTS["seed"],
        threads: int | None = None,
    ) -> None:
        self.candidates = candidates
        self.rounds = rounds
        self.iterations = iterations
        self.batch = batch
        self.vocab_size = vocab_size
        self.order = order
        self.edits = edits
        self.restarts = restarts
        self.beam = beam
        self.seed_identical = seed_identical
        self.lowercase = lowercase
        self.tokenize = tokenize
        self.seed = seed
        self.threads = threads

    def _options(self) -> dict[str, Any]:
        optional = ("candidates", "iterations", "order", "restarts", "beam")
        return {
            **{name: optional_whole(name, getattr(self, name)) for name in optional},
            **{
                name: whole_number(name, getattr(self, name), 0)
                for name in ("rounds", "batch", "vocab_size", "seed")
            },
            "edits": None if self.edits is None else flag("edits", self.edits),
            "seed_identical": flag("seed_identical", self.seed_identical),
            **text_options(self),
        }

    def fit(
        self,
        source: Data,
        target: Data,
        *,
        dictionary: Dictionary | None = None,
        resume: Decipherer | None = None,
    ) -> Self:
        """Runs all the rounds.

        Args:
            source: Sentences of the language to translate from.
            target: Any sentences of the other; the closer their subject, the better.
            dictionary: Translations that are known already. The texts can overrule them for common words,
                but not in a cipher.
            resume: A model of fewer rounds, from the same texts and options, to go on from. The result is
                that of an unbroken run.
        """
        # An interrupted call leaves this model as it was.
        twin = copy(self)
        for _ in twin.fit_rounds(source, target, dictionary=dictionary, resume=resume):
            pass
        vars(self).update(vars(twin))
        return self

    def fit_rounds(
        self,
        source: Data,
        target: Data,
        *,
        dictionary: Dictionary | None = None,
        resume: Decipherer | None = None,
    ) -> Iterator[Self]:
        """`fit`, which yields this model after each round, to be saved or tried."""
        trainer, readers = self._start(source, target, dictionary, resume)
        while True:
            with self._running() as job:
                found = trainer.round(job)
            if found is None:
                return
            self._use(found)._readers = readers
            yield self

    @derives
    def _start(
        self, source: Data, target: Data, dictionary: Dictionary | None, resume: Decipherer | None
    ) -> tuple[_core.DecipherTrainer, Readers]:
        texts = _core.DecipherTexts(json.dumps(self._options()))
        if not isinstance(resume, Decipherer | None):
            raise OptionError(f"resume must be a fitted Decipherer, not {resume!r}; see corpuscle.load")
        earlier, pairs = resume and resume._model, [] if dictionary is None else read_translations(dictionary)
        if unfit := [pair for pair in pairs if not texts.seed(*pair)]:
            warn(
                f"left out {len(unfit):,} pair(s) of the dictionary that are not one token each, "
                f"such as {unfit[0]}"
            )
        with self._running() as job:
            for side, text in enumerate((source, target)):
                for block in blocks(text, job):
                    texts.read(job, side, block)
            trainer = texts.finish(job)
            if earlier:
                self._use(trainer.resume(job, earlier))
        return trainer, ledger().readers

    @classmethod
    def _of(cls, trained: _core.Decipherer) -> Self:
        return cls(**chosen_options(json.loads(trained.description())["options"]))._use(trained)

    def info(self) -> dict[str, Any]:
        """The options and sizes. `training_words` are those of the source and of the target."""
        told = super().info()
        return {
            "kind": self.kind,
            **{name: own for name, own in told["options"].items() if own is not None},
            "rounds_done": len(told["rounds"]),
            "log_likelihoods": self.log_likelihoods_,
            **{name: told[name] for name in ("training_words", "parameters", "bytes")},
        }

    @property
    def log_likelihoods_(self) -> list[float]:
        """That of the source text in each round's last pass, or under a cipher's key; in nats a word."""
        return [own["log_likelihood"] for own in json.loads(self._model.description())["rounds"]]

    def translate(self, text: str) -> str:
        """The best translation. Each line of `text` is a sentence, and an unknown word is copied."""
        return "\n".join(self.translate_batch(tuple(one_text(text, "translate_batch").split("\n"))))

    def translate_batch(self, data: Data) -> list[str]:
        """The best translation of each string, or each line of a file, on all cores."""
        return [text for batch in self._batches(data) for text in batch]

    def run(self, data: Data) -> Iterator[bytes]:
        """What `corpuscle decipher run` prints, a block of lines at a time."""
        return map(encoded, self._batches(data))

    def _batches(self, data: Data) -> Iterator[list[str]]:
        model = self._model
        with self._running() as job:
            for block in line_blocks(data, job):
                yield model.translate(job, block)

    def lexicon(self, top: int = 5) -> list[Entry]:
        """Up to `top` translations of each word: the commonest word first, and its likeliest first."""
        return list(map(Entry._make, self._model.lexicon(whole_number("top", top))))

    def evaluate(
        self, source: Data, *references: Data, lowercase: bool = False, tokenize: str = "words"
    ) -> TranslationScores:
        """Translates `source`, and passes that to `metrics.score_translations`, whose keywords it takes."""
        with self._running() as job:
            sources, *truths = read_in_step([("the source", source), *named_references(references)], job)
        return score_translations(
            self.translate_batch(sources), *truths, lowercase=lowercase, tokenize=tokenize
        )

    def evaluate_lexicon(self, dictionary: Dictionary, *, words: int | None = None) -> Precision:
        """Compares the lexicon with a true `dictionary`, on all the words they share or the commonest."""
        fold = str.lower if self.info()["lowercase"] else str
        truth = {(fold(source), fold(target)) for source, target in read_translations(dictionary)}
        known = {source for source, _ in truth}
        hits: dict[str, list[bool]] = {}
        for entry in self.lexicon(6):
            if entry.source in known:
                hits.setdefault(entry.source, []).extend([entry[:2] in truth] if entry.target else [])
        if not (judged := list(hits.values())[: optional_whole("words", words)]):
            raise InputError("the model has none of the dictionary's words; the source word comes first")
        first, five = (100 * sum(any(own[:top]) for own in judged) / len(judged) for top in (1, 5))
        return Precision(first, five, len(judged))
