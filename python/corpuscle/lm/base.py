"""What every language model does with text."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import chain
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, TypeVar

from corpuscle import _core
from corpuscle._core import State
from corpuscle.checks import whole_number
from corpuscle.errors import InputError, ModelError, Option, OptionError
from corpuscle.io import Batch, Data, Write
from corpuscle.io.preprocessing import Preprocessing, batches_for
from corpuscle.jobs import AnyPath, report_progress
from corpuscle.lm.arpa import export_arpa, is_arpa_name
from corpuscle.lm.filter import Filter, FilterLimits, measure
from corpuscle.lm.scores import Perplexity
from corpuscle.model import Model, derives
from corpuscle.registry import class_of

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

Core = TypeVar("Core", bound=_core.LanguageModel | _core.Sentence)
#: By default, a sampled sentence is cut after this many tokens.
MAX_SAMPLE_TOKENS = 10_000
#: A count that makes the core list everything.
NO_LIMIT = 2**32
_SAMPLE_BATCH_SENTENCES = 1 << 14


class WordScore(NamedTuple):
    """One scored token."""

    word: str
    log_prob: float
    #: The length of the longest n-gram that matched.
    ngram_length: int
    #: Whether the word is outside the vocabulary.
    oov: bool


def report_format(*, words: bool, perplexity: bool, as_json: bool) -> str:
    """The core's name for what `LanguageModel.run` prints under these flags, which must not clash."""
    if as_json:
        return "json-words" if words else "json"
    if words and perplexity:
        raise OptionError(
            f"give {Option('words')} or {Option('perplexity')}, or add {Option('as_json')} for both"
        )
    return "words" if words else "perplexity" if perplexity else "score"


class LanguageModel(Model[Core]):
    """The base of the language models.

    A string is a sentence, or if it has line breaks a document, scored as the sum of its lines. Under
    `normalize` a document is one sentence.
    `bos` and `eos` say whether to start from `<s>` and to score `</s>` at the end.
    """

    temp_dir: AnyPath | None = None

    _stored_as: ClassVar[Any] = _core.LanguageModel
    _called = "a language model"

    def _left_to_right(self, purpose: str) -> _core.LanguageModel:
        """The core's model, if it predicts each word from the earlier ones, as `purpose` needs."""
        model = self._model
        if not isinstance(model, _core.LanguageModel):
            raise ModelError(
                f"{purpose} needs a left-to-right model, but one of kind {self.kind} scores only whole "
                "sentences; use its base model"
            )
        return model

    def _of_words(self, purpose: str) -> _core.LanguageModel:
        """The core's model, if it takes the words that a search hands it, as `purpose` needs."""
        if any(preprocessing_in(self._model)):
            raise ModelError(
                f"{purpose} needs a language model of plain words; "
                f"use one without {Option('pieces')} and {Option('normalize')}"
            )
        return self._left_to_right(purpose)

    def _batches(self, data: Data, job: _core.Job) -> Iterator[Batch]:
        return batches_for(self._model.normalization(), data, job)

    def score(self, text: str, *, bos: bool = True, eos: bool = True) -> float:
        """The log10 probability of `text`."""
        return self._model.score(text, bos, eos, False)

    def perplexity(self, text: str) -> float:
        """The perplexity of `text`, or NaN if it is blank."""
        return self._model.perplexity(text, False)

    def score_words(self, text: str, *, bos: bool = True, eos: bool = True) -> list[WordScore]:
        """The score of each token of `text`."""
        model = self._left_to_right("scoring each word")
        return list(map(WordScore._make, model.score_words(text, bos, eos, False)))

    def score_batch(self, data: Data, *, bos: bool = True, eos: bool = True) -> NDArray[np.float64]:
        """`score` for each string, or each line of a file, on all cores."""
        model = self._model
        with self._running() as job:
            return _concatenate(
                [model.score_batch(job, batch, bos, eos) for batch in self._batches(data, job)], "float64"
            )

    def perplexity_batch(self, data: Data) -> NDArray[np.float64]:
        """`perplexity` for each string, or each line of a file, on all cores."""
        model = self._model
        with self._running() as job:
            return _concatenate(
                [model.perplexity_batch(job, batch) for batch in self._batches(data, job)], "float64"
            )

    def score_words_batch(
        self, data: Data, *, bos: bool = True, eos: bool = True
    ) -> tuple[NDArray[np.float32], NDArray[np.int64]]:
        """The log10 probabilities of all tokens, and the offsets in them of each line and of the end."""
        model = self._left_to_right("scoring each word")
        with self._running() as job:
            parts = [model.score_words_batch(job, batch, bos, eos) for batch in self._batches(data, job)]
        lengths = _concatenate([[0], *(lengths for _, lengths in parts)], "int64")
        return _concatenate([scores for scores, _ in parts], "float32"), lengths.cumsum()

    def evaluate(self, data: Data) -> Perplexity:
        """The perplexity of `data` as a whole. Blank lines are passed over."""
        model = self._model
        # The core's sums are in fixed point, so they do not depend on where the batches end.
        sums = [0] * 5
        with self._running() as job:
            for batch in self._batches(data, job):
                sums = [total + part for total, part in zip(sums, model.totals(job, batch), strict=True)]
        log_prob, oov_log_prob, tokens, oov, sentences = sums
        if not sentences:
            raise InputError("there is no text to evaluate: no line has a word")
        scale = _core.TOTALS_SCALE
        return Perplexity.from_sums(log_prob / scale, oov_log_prob / scale, tokens, oov, sentences)

    def run(
        self, data: Data, *, words: bool = False, perplexity: bool = False, as_json: bool = False
    ) -> Iterator[bytes]:
        """What `corpuscle lm run` prints, a block of lines at a time: by default each line's score.

        Args:
            words: The score of each token instead.
            perplexity: Each line's perplexity instead.
            as_json: An object with the score and the perplexity, and with `words` those too.
        """
        report = report_format(words=words, perplexity=perplexity, as_json=as_json)
        model = self._left_to_right("scoring each word") if words else self._model
        with self._running() as job:
            for batch in self._batches(data, job):
                yield model.run(job, batch, report)

    def filter(
        self,
        data: Data,
        *,
        max_perplexity: float | None = None,
        min_perplexity: float | None = None,
        keep: float | None = None,
        against: LanguageModel[Any] | None = None,
    ) -> Iterator[str]:
        """The strings, lines or JSON records of `data` that pass, in order. Blank ones never do.

        The perplexity is that of `filter_measures`, in which unknown words pay for their spelling.

        Args:
            max_perplexity: Keeps those at or below this.
            min_perplexity: Keeps those at or above this.
            keep: Keeps this fraction, those with the lowest perplexity. It reads `data` twice.
            against: A model of general text. The measure is then this model's perplexity over that
                one's (Moore and Lewis 2010), and with no other option the limit is 1.
        """
        limits = {"max_perplexity": max_perplexity, "min_perplexity": min_perplexity, "keep": keep}
        return self._filter(against, **limits).passing_strings(data)

    def _filter(self, against: LanguageModel[Any] | None = None, **limits: float | None) -> Filter:
        """The rule that the keywords of `filter` describe."""
        return Filter(self, self._general_model(against), FilterLimits(**limits))

    def _general_model(self, against: object) -> LanguageModel[Any] | None:
        """`against`, if it can be compared with this model."""
        description = self.info()
        if against is None:
            return None
        general = checked_language_model(Option("against"), against)
        differ = any(description[name] != general.info()[name] for name in ("tokenize", "lowercase"))
        if differ or preprocessing_in(self._model) != preprocessing_in(general._model):
            raise InputError(
                "the two models split text differently, so they cannot be compared; "
                f"train them with the same {Option('tokenize')}, {Option('lowercase')}, "
                f"{Option('normalize')} and {Option('pieces')}"
            )
        return general

    def filter_measures(
        self, data: Data, *, against: LanguageModel[Any] | None = None
    ) -> NDArray[np.float64]:
        """What `filter` judges each string or line by; lower is better, and a blank one has NaN.

        That is a perplexity in which each unknown word also pays for its spelling. Rank text by this, since
        under `perplexity_batch` junk can look better than prose.
        """
        return _concatenate(list(self._measures(data, against)), "float64")

    def _measures(self, data: Data, against: LanguageModel[Any] | None) -> Iterator[NDArray[np.float64]]:
        general = self._general_model(against)
        with self._running() as job:
            for batch in self._batches(data, job):
                yield measure(self, general, batch, job)

    def _measure_lines(self, data: Data, against: LanguageModel[Any] | None) -> Iterator[list[str]]:
        """What `corpuscle lm filter --scores` prints."""
        for measures in self._measures(data, against):
            yield ["" if math.isnan(value) else repr(value) for value in measures.tolist()]

    def start(self, *, bos: bool = True) -> State:
        """The state after `<s>`, or without `bos` the state of an empty history."""
        state = State()
        self._left_to_right("a state").reset(state, bos)
        return state

    def advance(self, state: State, word: str) -> tuple[float, State]:
        """The log10 probability of `word` after `state`, and the next state. `</s>` ends a sentence."""
        next_state = State()
        log_prob, _, _ = self._left_to_right("a state").step(state, word, next_state)
        return log_prob, next_state

    def next_words(self, context: str = "", top: int | None = 10) -> list[tuple[str, float]]:
        """The likeliest words after `<s>` and `context`, with their probabilities (not logarithms)."""
        model = self._left_to_right("predicting the next word")
        return model.next_words(context, NO_LIMIT if top is None else whole_number("top", top))

    def sample(self, count: int = 1, *, seed: int = 0, max_length: int = MAX_SAMPLE_TOKENS) -> list[str]:
        """Sentences drawn from the model. One that reaches `max_length` tokens is cut there."""
        return list(chain.from_iterable(self.sample_batches(count, seed=seed, max_length=max_length)))

    def sample_batches(
        self, count: int, *, seed: int = 0, max_length: int = MAX_SAMPLE_TOKENS
    ) -> Iterator[list[str]]:
        """The sentences of `sample`, some thousands at a time."""
        return (
            lines.decode(errors="replace").split("\n")[:-1]
            for lines in self._sample_lines(count, seed, max_length)
        )

    def _sample_lines(self, count: int, seed: int, max_length: int) -> Iterator[bytes]:
        count = whole_number("count", count, 0)
        seed = whole_number("seed", seed, 0)
        max_length = whole_number("max_length", max_length)
        with self._running(None, self.temp_dir) as job:
            for start in range(0, count, _SAMPLE_BATCH_SENTENCES):
                stop = min(start + _SAMPLE_BATCH_SENTENCES, count)
                yield self._model.sample(job, seed, start, stop, max_length)
                report_progress("sampling", stop, count)

    def save(self, path: AnyPath, *, force: bool = False) -> None:
        """Writes the model file, or an ARPA file if the name ends in `.arpa` or `.arpa.gz` and the like.

        It replaces only a model or an empty file, unless `force` is given.
        """
        if is_arpa_name(path):
            self.export(path, force=force)
        else:
            super().save(path, force=force)

    @derives
    def export(self, path: AnyPath | None, *, force: bool = False) -> None:
        """Writes an ARPA file, compressed if its name says so; with `None`, to standard output.

        Only n-gram models have that form, and their mixtures, which are flattened. `force` is as for `save`.
        """
        export_arpa(path, force, self._write_arpa, preprocessing_in(self._model))

    def _write_arpa(self, write: Write) -> None:
        raise OptionError(f"a {self.kind} model has no ARPA form; keep it as a model file")

    @property
    def vocabulary_(self) -> list[str]:
        """`<unk>`, `<s>`, `</s>`, and then the words: most frequent first, or in a mixture by part."""
        return self._model.vocabulary()

    def __contains__(self, word: str) -> bool:
        """Whether `word` is in the vocabulary and is not `<unk>`."""
        return self._model.word_id(word) != 0


def checked_language_model(subject: Option | str, value: object) -> LanguageModel[Any]:
    """`value`, if it is a language model. `subject` is what the error calls it."""
    if not isinstance(value, LanguageModel):
        raise OptionError(
            f"{subject} must be a language model, not {type(value).__name__}; see corpuscle.load"
        )
    return value


def preprocessing_in(trained: _core.Scorer) -> Preprocessing:
    """What a model of the core does to raw text."""
    return Preprocessing(trained.normalization(), trained.pieces())


def language_model_around(trained: _core.Scorer) -> LanguageModel[Any]:
    """A language model that the core holds inside another model, in the class of its kind."""
    model: LanguageModel[Any] = class_of(trained.kind())._of(trained)
    return model


def _concatenate(parts: list[Any], dtype: str) -> NDArray[Any]:
    import numpy as np

    return np.asarray(parts[0], dtype) if len(parts) == 1 else np.concatenate([np.empty(0, dtype), *parts])
