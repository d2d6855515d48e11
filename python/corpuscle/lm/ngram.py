"""Back-off n-gram models (Chen and Goodman 1998; Katz 1987), and their entropy pruning (Stolcke 1998)."""

from __future__ import annotations

import json
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager
from dataclasses import KW_ONLY
from typing import TYPE_CHECKING, Any

from corpuscle import _core
from corpuscle.checks import byte_size, whole_number
from corpuscle.errors import Option, OptionError
from corpuscle.io import Data, Source, TextFile, Write, blocks, read_vocabulary
from corpuscle.io.preprocessing import Preprocessing, blocks_for
from corpuscle.io.tables import read_rows
from corpuscle.jobs import AnyPath
from corpuscle.lm.arpa import read_arpa, write_arpa
from corpuscle.lm.base import LanguageModel, preprocessing_in
from corpuscle.lm.options import (
    keep_empty_option,
    memory_option,
    normalize_option,
    order_option,
    pieces_option,
    preprocessing_of,
    temp_dir_option,
    vocab_option,
    vocab_size_option,
)
from corpuscle.model import derives
from corpuscle.options import (
    checked_options,
    comma_separated,
    lowercase_option,
    option,
    threads_option,
    tokenize_option,
    with_options,
)

if TYPE_CHECKING:
    from typing_extensions import Self

SMOOTHINGS = ("modified-kneser-ney", "kneser-ney", "absolute", "witten-bell", "katz")
LAYOUTS = ("fast", "compact")
#: What `Storage.to_json` gives by default.
FAST = json.dumps({"layout": "fast"})


@with_options
class Storage:
    """How a model is laid out, in memory and in its file."""

    layout: str = option("fast", "`fast` has exact scores; `compact` is far smaller.", choices=LAYOUTS)
    bits: int | None = option(
        None, "Bits for each score of the compact layout, from 2 to 16.", unset="8", minimum=2, maximum=16
    )

    def to_json(self) -> str:
        """The checked options, as the core takes them."""
        if self.layout == "fast" and self.bits is not None:
            raise OptionError(
                f"only the compact layout has a choice of bits; add {Option('layout', 'compact')}"
            )
        return json.dumps(_without_unset(checked_options(self)))


@with_options
class RawText:
    """How raw text becomes the words of a model that was trained on prepared text."""

    normalize: str | None = normalize_option()
    pieces: AnyPath | bytes | None = pieces_option()


@with_options
class PruningTarget:
    """How far to prune. Exactly one option is set."""

    max_params: int | None = option(None, "The most probabilities and back-offs to keep.", unset="no limit")
    threshold: float | None = option(
        None, "Drop n-grams worth less than this share of perplexity, as in 1e-7.", unset="none", minimum=0
    )
    max_size: int | str | None = option(
        None, "The largest model file, as in 20M.", unset="no limit", check=byte_size, metavar="SIZE"
    )

    def to_json(self) -> str:
        """The checked option, as the core takes it."""
        target = _without_unset(checked_options(self))
        if len(target) != 1:
            raise OptionError(
                f"say how far to prune with one of {Option('max_params')}, {Option('threshold')} "
                f"and {Option('max_size')}"
            )
        return json.dumps(target)


def _without_unset(options: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def _checked_min_counts(name: str, counts: Any) -> list[int]:
    is_list = isinstance(counts, Iterable) and not isinstance(counts, str)
    return [whole_number(name, count, 0) for count in (counts if is_list else [counts])]


@with_options
class NgramModel(LanguageModel[_core.Ngram]):
    """A back-off n-gram language model."""

    kind = "ngram"
    _called = f"one of kind ngram, as lm train {Option('kind', 'ngram')} and lm mix {Option('flatten')} make"

    order: int = order_option(5)
    _: KW_ONLY
    smoothing: str = option("modified-kneser-ney", "How counts are discounted.", choices=SMOOTHINGS)
    min_count: int | Sequence[int] = option(
        1,
        "The count that an n-gram needs: one number, or one for each order from unigrams up, the last "
        "serving the rest. Rarer words become `<unk>`.",
        check=_checked_min_counts,
        parse=comma_separated(int),
        metavar="C1,C2,..",
    )
    vocab: Data | None = vocab_option()
    vocab_size: int | None = vocab_size_option()
    keep_empty: bool = keep_empty_option()
    lowercase: bool = lowercase_option()
    tokenize: str = tokenize_option()
    normalize: str | None = normalize_option()
    pieces: AnyPath | bytes | None = pieces_option()
    memory: int | str | None = memory_option()
    temp_dir: AnyPath | None = temp_dir_option()
    threads: int | None = threads_option()

    @derives
    def fit(self, data: Data) -> Self:
        """Trains on sentences: files, an iterable of strings, or the lines of one string."""
        with self._budgeted() as job:
            return self._use(self._estimate(data, job).lay_out(job, FAST))

    @derives
    def fit_counts(self, data: Data) -> Self:
        """Trains on lines that each hold an n-gram and then its count."""
        with self._budgeted() as job:
            return self._use(self._estimate(data, job, has_counts=True).lay_out(job, FAST))

    def _budgeted(self) -> AbstractContextManager[_core.Job]:
        return self._running(self.memory, self.temp_dir)

    def _saving(self) -> AbstractContextManager[_core.Job]:
        return self._running(self.memory)

    def _estimate(self, data: Data, job: _core.Job, has_counts: bool = False) -> _core.NgramTrie:
        if has_counts and self.keep_empty:
            raise OptionError(f"counts have no blank sentences to keep; leave out {Option('keep_empty')}")
        trainer = _core.Trainer(json.dumps(self._core_options()), read_vocabulary(self.vocab))
        trainer.preprocess(preprocessing_of(self))
        add_block = trainer.read_counts if has_counts else trainer.read_text
        for block in blocks(data, job, read_rows) if has_counts else blocks_for(self.normalize, data, job):
            add_block(job, block)
        return trainer.estimate(job)

    @classmethod
    def _stored_options(cls, description: dict[str, Any]) -> dict[str, Any]:
        options = {
            **(description["training"] or {}).get("options", {}),
            **description["text"],
            "order": len(description["ngrams"]),
        }
        if len(options.get("min_count", ())) == 1:
            options["min_count"] = options["min_count"][0]
        return options

    @classmethod
    def _parts(cls, trained: _core.Ngram) -> dict[str, Any]:
        return preprocessing_in(trained)._asdict()

    @classmethod
    def _from_arpa(cls, source: Source, file: TextFile, job: _core.Job) -> Self:
        return cls._of(read_arpa(source, file, job).lay_out(job, FAST))

    def info(self) -> dict[str, Any]:
        """The kind, options and sizes. An ARPA file does not tell how it was trained."""
        description = super().info()
        training = description["training"] or {}
        return {
            "kind": self.kind,
            "order": len(description["ngrams"]),
            **description["storage"],
            **_without_unset(description.get("kenlm", {})),
            **training.pop("options", {}),
            **description["text"],
            **description.get("preprocessing", {}),
            **{
                f"training_{name}" if name in ("sentences", "words") else name: training[name]
                for name in training
            },
            **{f"pruned_to_{name}": value for name, value in description.get("pruned", {}).items()},
            "vocabulary": description["ngrams"][0],
            **{name: description[name] for name in ("ngrams", "parameters", "bytes")},
        }

    @property
    def ngrams_(self) -> list[int]:
        """The number of n-grams of each order."""
        return list(self.info()["ngrams"])

    def _write_arpa(self, write: Write) -> None:
        with self._budgeted() as job:
            write_arpa(self._model.trie(job), job, write)

    @derives
    def compile(
        self,
        layout: str | None = None,
        *,
        bits: int | None = None,
        normalize: str | None = None,
        pieces: AnyPath | bytes | None = None,
    ) -> Self:
        """A copy in another layout, or one that prepares raw text as its training text was prepared.

        Args:
            layout: `fast` or `compact`. By default `fast`, but with `normalize` or `pieces` this model's.
            bits: The size of each score of the compact layout; by default 8.
            normalize: `ccnet` or `datatrove`, as in the constructor.
            pieces: The SentencePiece model that cut the training text.
        """
        added = preprocessing_of(RawText(normalize, pieces))
        keeps_layout = any(added) and layout is None and bits is None
        storage = None if keeps_layout else Storage(layout or "fast", bits).to_json()
        with self._budgeted() as job:
            trained = self._model
            if any(added):
                steps = preprocessing_in(trained)
                trained = trained.after(
                    job, Preprocessing(added.normalize or steps.normalize, added.pieces or steps.pieces)
                )
            return self._copy_around(trained.compile(job, storage) if storage else trained)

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
        """A smaller copy, by entropy pruning. Give one of the first three. `memory` does not bound it.

        Args:
            max_params: The most probabilities and back-offs to keep.
            threshold: Drops the n-grams without which perplexity would rise by less than this share.
            max_size: The most bytes that its model file may take, or a size such as `"20M"`.
            layout: As for `compile`; by default this model's, or `fast` for a KenLM file.
            bits: As for `compile`.
        """
        target = PruningTarget(max_params, threshold, max_size).to_json()
        current = self.info()
        if current["layout"] not in LAYOUTS:
            storage = Storage(layout or "fast", bits)
        elif layout is None or layout == current["layout"]:
            storage = Storage(current["layout"], current.get("bits") if bits is None else bits)
        else:
            storage = Storage(layout, bits)
        with self._running(None, self.temp_dir) as job:
            return self._copy_around(self._model.prune(job, target, storage.to_json()))

    def _copy_around(self, trained: _core.Ngram) -> Self:
        """A model with this one's options and the n-grams of `trained`."""
        return type(self)(**self.get_params() | self._parts(trained))._use(trained)
