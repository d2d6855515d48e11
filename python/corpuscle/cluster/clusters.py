"""Word clusters."""

from __future__ import annotations

import json
from dataclasses import KW_ONLY
from typing import TYPE_CHECKING, Any, NamedTuple

from corpuscle import _core
from corpuscle.checks import optional_whole
from corpuscle.io import Data, collect, open_result
from corpuscle.io.table_output import Shape
from corpuscle.jobs import AnyPath
from corpuscle.model import Model, derives
from corpuscle.options import (
    WORDS,
    checked_options,
    known_options,
    lowercase_option,
    option,
    seed_option,
    threads_option,
    tokenize_option,
    with_options,
)

if TYPE_CHECKING:
    from typing_extensions import Self

METRICS = ("symmetric", "predictive", "conditional")


class _ClusteredWord(NamedTuple):
    word: str
    class_id: int
    frequency: int


@with_options
class WordClusters(Model[_core.Clusters]):
    """Classes of words that are used alike, as the leaves of a binary tree."""

    kind = "clusters"
    _stored_as = _core.Clusters

    classes: int = option(100, "How many classes to make.")
    _: KW_ONLY
    metric: str = option(
        "symmetric",
        "`symmetric` gives Brown clusters, as mkcls does; `predictive`, classes that are easy to predict; "
        "`conditional`, classes that predict the next word well.",
        choices=METRICS,
    )
    rounds: int | None = option(
        None, "Rounds of splitting and merging that refine the classes.", unset="up to 4", minimum=0
    )
    min_count: int = option(1, "Rarer words become `<unk>`, and share its class.", group=WORDS)
    lowercase: bool = lowercase_option(group=WORDS)
    tokenize: str = tokenize_option(group=WORDS)
    seed: int = seed_option("Decides where splits start.")
    threads: int | None = threads_option()

    @derives
    def fit(self, data: Data) -> Self:
        """Clusters the words of sentences: files, an iterable of strings, or the lines of one string."""
        options = json.dumps(self._core_options())
        with self._running() as job:
            corpus = collect(data, job, checked_options(self, WORDS))
            return self._use(_core.Clusters.train(job, corpus, options))

    @classmethod
    def _stored_options(cls, description: dict[str, Any]) -> dict[str, Any]:
        return known_options(cls, description["options"] | description["words"])

    def info(self) -> dict[str, Any]:
        """The options and sizes. `information` is what the metric raises, in bits a bigram."""
        description = super().info()
        return {
            "kind": self.kind,
            **self._stored_options(description),
            "tokenizer_version": description["words"]["tokenizer_version"],
            "classes": len(description["paths"]),
            "depth": max(map(len, description["paths"])),
            **{name: description[name] for name in ("information", "parameters", "bytes")},
        }

    def _paths(self, level: int | None = None) -> list[str]:
        """The path of each class, cut `level` steps from the root."""
        level = optional_whole("level", level, 0)
        return [path[:level] for path in super().info()["paths"]]

    def _words(self) -> list[_ClusteredWord]:
        return list(map(_ClusteredWord._make, self._model.entries()))

    @property
    def classes_(self) -> dict[str, int]:
        """The class of each word, from 0. The most frequent words come first."""
        return self.cut(None)

    @property
    def paths_(self) -> dict[str, str]:
        """The way from the root of the tree to each word's class, in `0`s and `1`s."""
        paths = self._paths()
        return {word: paths[class_id] for word, class_id, _ in self._words()}

    def cut(self, level: int | None) -> dict[str, int]:
        """The classes `level` steps from the root of the tree, of which there are at most `2 ** level`."""
        paths = self._paths(level)
        numbers = {path: number for number, path in enumerate(dict.fromkeys(paths))}
        return {word: numbers[paths[class_id]] for word, class_id, _ in self._words()}

    def class_of(self, word: str) -> int | None:
        """The class of `word` under the text options. An unknown word has that of `<unk>`, if any."""
        return self._model.class_of(word)

    def export(self, path: AnyPath | None, *, level: int | None = None) -> None:
        """Writes `word<TAB>class` lines, as mkcls does; with `None`, to standard output."""
        self._write(
            path,
            Shape({"word": str, "class": int}),
            [f"{word}\t{class_id}\n" for word, class_id in self.cut(level).items()],
        )

    def export_paths(self, path: AnyPath | None, *, level: int | None = None) -> None:
        """Writes `bits<TAB>word<TAB>count` lines, as Brown clustering does, a class at a time."""
        paths = self._paths(level)
        entries = sorted(self._words(), key=lambda entry: entry.class_id)
        shape = Shape({"path": str, "word": str, "count": int})
        self._write(
            path, shape, [f"{paths[class_id]}\t{word}\t{count}\n" for word, class_id, count in entries]
        )

    @derives
    def _write(self, path: AnyPath | None, shape: Shape, lines: list[str]) -> None:
        with self._running() as job, open_result(path, job, shape=shape) as write:
            write("".join(lines).encode())
