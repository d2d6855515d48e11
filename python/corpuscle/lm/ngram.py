"""Back-off n-gram models."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from corpuscle import _core
from corpuscle._core import State
from corpuscle.errors import InputError, OptionError
from corpuscle.io import Block, Data, blocks, files_of, read_words
from corpuscle.jobs import AnyPath, report_progress, running
from corpuscle.lm.arpa import is_arpa_name, write_arpa
from corpuscle.lm.base import LanguageModel
from corpuscle.options import TOKENIZERS, choice, flag, whole_number

if TYPE_CHECKING:
    from typing_extensions import Self

DEFAULTS: dict[str, Any] = json.loads(_core.ngram_defaults())
SMOOTHINGS = ("modified-kneser-ney", "kneser-ney", "absolute", "witten-bell", "katz")
LAYOUTS = ("fast", "compact")
MAX_LENGTH = 10_000


class NgramModel(LanguageModel[_core.Ngram]):
    """A back-off n-gram language model.

    Args:
        order: The length of the longest n-grams, from 1 to 20.
        smoothing: `modified-kneser-ney`, `kneser-ney`, `absolute`, `witten-bell` or `katz`.
        min_count: The count that an n-gram needs: one number, or one for each order from unigrams
            up, the last serving the rest. Rarer words become `<unk>`.
        vocab: The words of the model, as strings or a file. All others become `<unk>`.
        vocab_size: Keeps only this many words, the most frequent.
        keep_empty: Whether a blank line counts as a sentence.
        lowercase: Whether to put all text in lower case, in training and afterwards.
        tokenize: `whitespace`, `words` or `chars`.
        memory: Bytes, or a size such as `"2G"`, past which large arrays go to disk. By default,
            half of what is available. It never changes the model.
        temp_dir: Where they go. By default, the system's temporary folder.
        threads: The cores to use; by default, all. It never changes a result.
    """

    kind = "ngram"
    _stored_as = _core.Ngram

    def __init__(
        self,
        order: int = DEFAULTS["order"],
        *,
        smoothing: str = DEFAULTS["smoothing"],
        min_count: int | Sequence[int] = DEFAULTS["min_count"][0],
        vocab: Data | None = None,
        vocab_size: int | None = DEFAULTS["vocab_size"],
        keep_empty: bool = DEFAULTS["keep_empty"],
        lowercase: bool = DEFAULTS["lowercase"],
        tokenize: str = DEFAULTS["tokenize"],
        memory: int | str | None = None,
        temp_dir: AnyPath | None = None,
        threads: int | None = None,
    ) -> None:
        self.order = order
        self.smoothing = smoothing
        self.min_count = min_count
        self.vocab = vocab
        self.vocab_size = vocab_size
        self.keep_empty = keep_empty
        self.lowercase = lowercase
        self.tokenize = tokenize
        self.memory = memory
        self.temp_dir = temp_dir
        self.threads = threads

    def fit(self, data: Data) -> Self:
        """Trains on sentences: files, an iterable of strings, or the lines of one string."""
        return self._train(data, _core.Trainer.read_text)

    def fit_counts(self, data: Data) -> Self:
        """Trains on lines that each hold an n-gram and then its count."""
        if self.keep_empty:
            raise OptionError("counts have no blank sentences to keep; leave out keep_empty")
        files, strings = files_of(data)
        if any(file.format == "jsonl" or file.field is not None for file in files):
            raise OptionError("counts are plain lines, not JSON Lines; leave out the format and the field")
        return self._train(
            [replace(file, format="lines") for file in files] or strings, _core.Trainer.read_counts
        )

    def _train(self, data: Data, read: Callable[[_core.Trainer, _core.Job, Block], None]) -> Self:
        words = None if self.vocab is None else read_words(self.vocab)
        if words == []:
            raise InputError("the vocabulary has no words")
        trainer = _core.Trainer(json.dumps(self._options()), words)
        with self._budgeted() as job:
            for block in blocks(data, job):
                read(trainer, job, block)
            return self._use(trainer.finish(job))

    def _options(self) -> dict[str, Any]:
        counts: Any = self.min_count
        counts = counts if isinstance(counts, Iterable) and not isinstance(counts, str) else [counts]
        return {
            "order": whole_number("order", self.order),
            "smoothing": choice("smoothing", self.smoothing, SMOOTHINGS),
            "min_count": [whole_number("min_count", count, 0) for count in counts],
            "vocab_size": None if self.vocab_size is None else whole_number("vocab_size", self.vocab_size),
            "keep_empty": flag("keep_empty", self.keep_empty),
            "lowercase": flag("lowercase", self.lowercase),
            "tokenize": choice("tokenize", self.tokenize, TOKENIZERS),
        }

    def _budgeted(self) -> AbstractContextManager[_core.Job]:
        return running(self.threads, self.memory, self.temp_dir)

    @classmethod
    def _of(cls, trained: _core.Ngram) -> Self:
        told = json.loads(trained.description())
        options = {
            **(told["training"] or {}).get("options", {}),
            **told["text"],
            "order": len(told["ngrams"]),
        }
        if len(options.get("min_count", ())) == 1:
            options["min_count"] = options["min_count"][0]
        return cls(**options)._use(trained)

    def info(self) -> dict[str, Any]:
        """The kind, options and sizes. An ARPA file does not tell how it was trained."""
        told = super().info()
        training = told["training"] or {}
        return {
            "kind": self.kind,
            "order": len(told["ngrams"]),
            **told["storage"],
            **training.pop("options", {}),
            **told["text"],
            **{
                f"training_{name}" if name in ("sentences", "words") else name: training[name]
                for name in training
            },
            "vocabulary": told["ngrams"][0],
            **{name: told[name] for name in ("ngrams", "parameters", "bytes")},
        }

    @property
    def ngrams_(self) -> list[int]:
        """The number of n-grams of each order."""
        return list(self.info()["ngrams"])

    def save(self, path: AnyPath) -> None:
        """Writes the model file, or an ARPA file if the name ends in `.arpa` or `.arpa.gz` and the like."""
        if is_arpa_name(path):
            self.export(path)
        else:
            super().save(path)

    def export(self, path: AnyPath | None) -> None:
        """Writes an ARPA file, compressed if its name says so; with `None`, to standard output."""
        with self._budgeted() as job:
            write_arpa(self._model, path, job)

    def compile(self, layout: str = "fast", *, bits: int | None = None) -> Self:
        """A copy in another layout: `fast`, or `compact` with scores of `bits` bits, by default 8."""
        storage: dict[str, Any] = {"layout": choice("layout", layout, LAYOUTS)}
        if bits is not None:
            if layout == "fast":
                raise OptionError("only the compact layout has a choice of bits; add --layout compact")
            storage["bits"] = min(whole_number("bits", bits, 2), 2**32 - 1)
        with self._budgeted() as job:
            return type(self)(**self.get_params())._use(self._model.compile(job, json.dumps(storage)))

    def start(self, *, bos: bool = True) -> State:
        """The state after `<s>`, or that of no history at all."""
        state = State()
        self._model.reset(state, bos)
        return state

    def advance(self, state: State, word: str) -> tuple[float, State]:
        """The log10 probability of `word` after `state`, and the next state. `</s>` ends a sentence."""
        after = State()
        return self._model.step(state, word, after)[0], after

    def next_words(self, context: str = "", top: int | None = 10) -> list[tuple[str, float]]:
        """The likeliest words after `<s>` and `context`, with their probabilities (not logarithms)."""
        return self._model.next_words(context, 2**32 if top is None else whole_number("top", top))

    def sample(self, count: int = 1, *, seed: int = 0, max_length: int = MAX_LENGTH) -> list[str]:
        """Sentences drawn from the model. One that reaches `max_length` tokens is cut there."""
        return [
            sentence
            for part in self.sample_batches(count, seed=seed, max_length=max_length)
            for sentence in part
        ]

    def sample_batches(
        self, count: int, *, seed: int = 0, max_length: int = MAX_LENGTH
    ) -> Iterator[list[str]]:
        """The sentences of `sample`, some thousands at a time."""
        count, seed = whole_number("count", count, 0), whole_number("seed", seed, 0)
        max_length, step = whole_number("max_length", max_length), 1 << 14
        with self._budgeted() as job:
            for start in range(0, count, step):
                yield self._model.sample(job, seed, start, min(start + step, count), max_length)
                report_progress("sampling", min(start + step, count), count)
