"""A dictionary and a translator from two unrelated texts (Nuhn, Mauser and Ney 2012).

Each round picks candidate translations by their context vectors, and then runs EM over those.
"""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping
from copy import copy
from dataclasses import KW_ONLY
from typing import TYPE_CHECKING, Any, NamedTuple

from corpuscle import _core
from corpuscle.answers import encoded
from corpuscle.checks import one_text, optional_whole, whole_number
from corpuscle.decipher.scores import LexiconPrecision
from corpuscle.errors import Option, OptionError, warn
from corpuscle.io import Data
from corpuscle.io.data import blocks
from corpuscle.io.ledger import Readers, ledger
from corpuscle.io.parallel import line_blocks, named_references, read_in_step
from corpuscle.io.wordlist import read_translations
from corpuscle.metrics.translation import TranslationScores, score_translations
from corpuscle.model import Model, derives
from corpuscle.options import (
    lowercase_option,
    option,
    seed_option,
    threads_option,
    tokenize_option,
    with_options,
)
from corpuscle.presets import HasPreset

if TYPE_CHECKING:
    from typing_extensions import Self

#: Words with their translations: a dict, or lines of two fields.
Dictionary = Data | Mapping[str, str]


class LexiconEntry(NamedTuple):
    """A word and one of its translations."""

    source: str
    #: Empty if the word translates to nothing.
    target: str
    #: `p(target | source)`.
    probability: float
    #: The expected count of the pair in the source text.
    expected_count: float


@with_options
class Decipherer(HasPreset, Model[_core.Decipherer]):
    """Learns to translate word by word from a text of each language. They need not be translations.

    The defaults suit words. With `tokenize="chars"` some differ, to suit a substitution cipher.
    """

    kind = "decipherer"
    _stored_as = _core.Decipherer

    # The core checks the ranges of the numbers, and names them in its errors.
    _: KW_ONLY
    candidates: int | None = option(
        None,
        "The most translations that a word has to choose from in a round.",
        unset="50, or 200 for `chars`",
    )
    rounds: int = option(
        12, "The most rounds, each with new candidates. It stops sooner if the likelihood settles.", minimum=0
    )
    iterations: int | None = option(
        None, "The passes of EM in a round.", unset="40 over the number of batches"
    )
    tolerance: float | None = option(
        None, "A round ends sooner once a pass gains fewer nats a word than this.", unset="none"
    )
    start: str = option(
        "contexts",
        "A word's first candidates are the nearest by their `contexts`, or by `ranks` of frequency.",
        choices=("contexts", "ranks"),
    )
    contexts: str = option(
        "pmi",
        "What context vectors hold: the `pmi` with nearby words, or `counts` over the sentence.",
        choices=("pmi", "counts"),
    )
    prior: bool = option(True, "Favour the nearer candidates in EM. Without that, each round starts uniform.")
    batch: int = option(
        10_000,
        "The dictionary changes after about this many source words; 0 waits for the whole text.",
        minimum=0,
    )
    vocab_size: int = option(
        20_000, "The commonest so many words of each text are matched, and the others copied.", minimum=0
    )
    order: int | None = option(
        None, "The order of the target's language model, which starts at 2.", unset="3, or 5 for `chars`"
    )
    edits: bool | None = option(
        None, "Let words be inserted, deleted and swapped.", unset="yes, except for `chars`"
    )
    restarts: int | None = option(
        None,
        "How often the first round is run, of which the likeliest goes on.",
        unset="1, or 16 for `chars`",
    )
    beam: int | None = option(
        None, "The most hypotheses that go on from a position in training.", unset="6, or 30 for `chars`"
    )
    seed_identical: bool = option(False, "Take words that are spelled alike for likely translations.")
    lowercase: bool = lowercase_option()
    tokenize: str = tokenize_option()
    seed: int = seed_option("Decides the order of the sentences, and the restarts.")
    threads: int | None = threads_option()

    @classmethod
    def _published(cls, given: Mapping[str, Any]) -> dict[str, Any]:
        return {
            "start": "ranks",
            "contexts": "counts" if given.get("start", "ranks") == "ranks" else "pmi",
            "prior": False,
            "iterations": 30,
            "tolerance": 0.05,
            "vocab_size": 5000,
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
        in_training = copy(self)
        for _ in in_training.fit_rounds(source, target, dictionary=dictionary, resume=resume):
            pass
        vars(self).update(vars(in_training))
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
                trained = trainer.round(job)
            if trained is None:
                return
            self._use(trained)._readers = readers
            yield self

    @derives
    def _start(
        self, source: Data, target: Data, dictionary: Dictionary | None, resume: Decipherer | None
    ) -> tuple[_core.DecipherTrainer, Readers]:
        """Reads the texts. Also gives who may read them, and so the model of each round."""
        texts = _core.DecipherTexts(json.dumps(self._core_options()))
        if not isinstance(resume, Decipherer | None):
            raise OptionError(
                f"{Option('resume')} must be a fitted Decipherer, not {resume!r}; see corpuscle.load"
            )
        earlier = resume and resume._model
        pairs = [] if dictionary is None else read_translations(dictionary)
        if rejected := [pair for pair in pairs if not texts.seed(*pair)]:
            warn(
                f"left out {len(rejected):,} pair(s) of the dictionary that are not one token each, "
                f"such as {rejected[0]}"
            )
        with self._running() as job:
            for side, text in enumerate((source, target)):
                for block in blocks(text, job):
                    texts.read(job, side, block)
            trainer = texts.finish(job)
            if earlier:
                self._use(trainer.resume(job, earlier))
        return trainer, ledger().readers

    def info(self) -> dict[str, Any]:
        """The options and sizes. `training_words` are those of the source and of the target."""
        description = super().info()
        return {
            "kind": self.kind,
            **{name: value for name, value in description["options"].items() if value is not None},
            "rounds_done": len(description["rounds"]),
            "log_likelihoods": self.log_likelihoods_,
            **{name: description[name] for name in ("training_words", "parameters", "bytes")},
        }

    @property
    def log_likelihoods_(self) -> list[float]:
        """The source's log-likelihood in nats a word, in each round's last pass or under a cipher's key."""
        rounds = json.loads(self._model.description())["rounds"]
        return [record["log_likelihood"] for record in rounds]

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

    def lexicon(self, top: int = 5) -> list[LexiconEntry]:
        """Up to `top` translations of each word: the commonest word first, and its likeliest first."""
        return list(map(LexiconEntry._make, self._model.lexicon(whole_number("top", top))))

    def evaluate(
        self, source: Data, *references: Data, lowercase: bool = False, tokenize: str = "words"
    ) -> TranslationScores:
        """Translates `source`, and passes that to `metrics.score_translations`, whose keywords it takes."""
        with self._running() as job:
            sources, *reference_lines = read_in_step(
                [("the source", source), *named_references(references)], job
            )
        return score_translations(
            self.translate_batch(sources), *reference_lines, lowercase=lowercase, tokenize=tokenize
        )

    def evaluate_lexicon(self, dictionary: Dictionary, *, words: int | None = None) -> LexiconPrecision:
        """Compares the lexicon with a true `dictionary`, on all the words they share or the commonest."""
        fold_case = str.lower if self.info()["lowercase"] else str
        true_pairs = {
            (fold_case(source), fold_case(target)) for source, target in read_translations(dictionary)
        }
        true_sources = {source for source, _ in true_pairs}
        hits: dict[str, list[bool]] = {}
        # The empty translation is not judged, so six entries leave at least five.
        for entry in self.lexicon(6):
            if entry.source in true_sources:
                word_hits = hits.setdefault(entry.source, [])
                if entry.target:
                    word_hits.append((entry.source, entry.target) in true_pairs)
        return LexiconPrecision.from_hits(list(hits.values())[: optional_whole("words", words)])
