"""Back-off n-gram models."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

from corpuscle import _core
from corpuscle.checks import (
    KIND_DEFAULTS,
    byte_size,
    choice,
    chosen_options,
    flag,
    number,
    optional_whole,
    text_options,
    whole_number,
)
from corpuscle.errors import OptionError
from corpuscle.io import Block, Data, Source, TextFile, Write, blocks, read_vocabulary
from corpuscle.io.data import Read
from corpuscle.io.tables import read_rows, read_texts
from corpuscle.jobs import AnyPath
from corpuscle.lm.arpa import read_arpa
from corpuscle.lm.base import LanguageModel
from corpuscle.model import derives

if TYPE_CHECKING:
    from typing_extensions import Self

DEFAULTS: dict[str, Any] = KIND_DEFAULTS["ngram"]
SMOOTHINGS = ("modified-kneser-ney", "kneser-ney", "absolute", "witten-bell", "katz")
LAYOUTS = ("fast", "compact")


class NgramModel(LanguageModel[_core.Ngram]):
    """A back-off n-gram language model.

    Args:
        order: The length of the longest n-grams, from 1 to 20.
        smoothing: `modified-kneser-ney`, `kneser-ney`, `absolute`, `witten-bell` or `katz`.
        min_count: The count that an n-gram needs: one number, or one for each order from unigrams
            up, the last serving the rest. Rarer words become `<unk>`.
        vocab: The words of the model, as strings or a file. All others become `<unk>`. By default,
            those of the text.
        vocab_size: Keeps only this many words, the most frequent; by default, all.
        keep_empty: Whether a blank line counts as a sentence.
        lowercase: Whether to put all text in lower case, in training and afterwards.
        tokenize: `whitespace`, `words` or `chars`.
        memory: Bytes, or a size such as `"2G"`, past which large arrays go to disk. By default,
            half of what is available. It never changes the model.
        temp_dir: Where they go. By default, the system's temporary folder.
        threads: The cores to use; by default, all. It never changes a result.
    """

    kind = "ngram"
    _called = "one of kind ngram, as lm train --kind ngram and lm mix --flatten make"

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

    @derives
    def fit(self, data: Data) -> Self:
        """Trains on sentences: files, an iterable of strings, or the lines of one string."""
        return self._train(data, _core.Trainer.read_text)

    @derives
    def fit_counts(self, data: Data) -> Self:
        """Trains on lines that each hold an n-gram and then its count."""
        if self.keep_empty:
            raise OptionError("counts have no blank sentences to keep; leave out keep_empty")
        return self._train(data, _core.Trainer.read_counts, read_rows)

    def _train(
        self, data: Data, take: Callable[[_core.Trainer, _core.Job, Block], None], read: Read = read_texts
    ) -> Self:
        trainer = _core.Trainer(json.dumps(self._options()), read_vocabulary(self.vocab))
        with self._budgeted() as job:
            for block in blocks(data, job, read):
                take(trainer, job, block)
            return self._use(trainer.finish(job))

    def _options(self) -> dict[str, Any]:
        counts: Any = self.min_count
        counts = counts if isinstance(counts, Iterable) and not isinstance(counts, str) else [counts]
        return {
            "order": whole_number("order", self.order),
            "smoothing": choice("smoothing", self.smoothing, SMOOTHINGS),
            "min_count": [whole_number("min_count", count, 0) for count in counts],
            "vocab_size": optional_whole("vocab_size", self.vocab_size),
            "keep_empty": flag("keep_empty", self.keep_empty),
            **text_options(self),
        }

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
        return cls(**chosen_options(options))._use(trained)

    @classmethod
    def _from_arpa(cls, source: Source, file: TextFile, job: _core.Job) -> Self:
        return cls._of(read_arpa(source, file, job))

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
            **{f"pruned_to_{name}": value for name, value in told.get("pruned", {}).items()},
            "vocabulary": told["ngrams"][0],
            **{name: told[name] for name in ("ngrams", "parameters", "bytes")},
        }

    @property
    def ngrams_(self) -> list[int]:
        """The number of n-grams of each order."""
        return list(self.info()["ngrams"])

    def _write_arpa(self, write: Write) -> None:
        with self._budgeted() as job:
            writer = _core.ArpaWriter(job, self._model)
            while block := writer.next_block(job):
                write(block)

    @derives
    def compile(self, layout: str = "fast", *, bits: int | None = None) -> Self:
        """A copy in another layout: `fast`, or `compact` with scores of `bits` bits, by default 8."""
        with self._budgeted() as job:
            return self._copy(self._model.compile(job, _storage(layout, bits)))

    @derives
    def prune(
        self,
        *,
        max_params: int | None = None,
        threshold: float | None = None,
        max_size: int | str | None = None,
        layout: str | None = None,
        bits: int | None = None,
    ) -> Self:
        """A smaller copy, by entropy pruning. Give one of the first three.

        Args:
            max_params: The most probabilities and back-offs to keep.
            threshold: Drops the n-grams without which perplexity would rise by less than this share.
            max_size: The most bytes that its model file may take, or a size such as `"20M"`.
            layout: As for `compile`; by default, this model's.
            bits: As for `compile`.
        """
        targets = {
            "max_params": optional_whole("max_params", max_params),
            "threshold": None if threshold is None else number("threshold", threshold),
            "max_size": None if max_size is None else byte_size("max_size", max_size),
        }
        target = {name: value for name, value in targets.items() if value is not None}
        if len(target) != 1:
            raise OptionError("say how far to prune with one of --max-params, --threshold and --max-size")
        if target.get("threshold", 0) < 0:
            raise OptionError(f"threshold must be at least 0, not {threshold}")
        told = self.info()
        if layout is None or layout == told["layout"]:
            layout, bits = told["layout"], told.get("bits") if bits is None else bits
        with self._budgeted() as job:
            return self._copy(self._model.prune(job, json.dumps(target), _storage(layout, bits)))

    def _copy(self, trained: _core.Ngram) -> Self:
        return type(self)(**self.get_params())._use(trained)


def _storage(layout: str, bits: int | None) -> str:
    storage: dict[str, Any] = {"layout": choice("layout", layout, LAYOUTS)}
    if bits is not None:
        if layout == "fast":
            raise OptionError("only the compact layout has a choice of bits; add --layout compact")
        storage["bits"] = min(whole_number("bits", bits, 2), 2**32 - 1)
    return json.dumps(storage)
