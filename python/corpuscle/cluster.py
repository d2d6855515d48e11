"""Word clusters."""

from __future__ import annotations

import json
from typing import TYPE_CHECKING, Any

from corpuscle import _core
from corpuscle.io import Data, collect, open_result
from corpuscle.io.table_output import Shape
from corpuscle.jobs import AnyPath
from corpuscle.model import Model, derives
from corpuscle.options import KIND_DEFAULTS, choice, optional_whole, text_options, whole_number

if TYPE_CHECKING:
    from typing_extensions import Self

DEFAULTS, WORDS = KIND_DEFAULTS["clusters"], KIND_DEFAULTS["ngram"]
METRICS = ("symmetric", "predictive", "conditional")


class WordClusters(Model[_core.Clusters]):
    """Classes of words that are used alike, as the leaves of a binary tree.

    Args:
        classes: How many to make.
        metric: `symmetric` (Brown clusters, as from mkcls), `predictive` (classes that are easy to
            predict) or `conditional` (classes that predict the next word well).
        rounds: Rounds of splitting and merging that refine the classes; by default, up to 4.
        min_count: Rarer words become `<unk>`, and share its class.
        lowercase: Whether to put the text in lower case.
        tokenize: `whitespace`, `words` or `chars`.
        seed: Decides where splits start.
        threads: The cores to use; by default, all. It never changes a result.
    """

    kind = "clusters"
    _stored_as = _core.Clusters

    def __init__(
        self,
        classes: int = DEFAULTS["classes"],
        *,
        metric: str = DEFAULTS["metric"],
        rounds: int | None = None,
        min_count: int = WORDS["min_count"][0],
        lowercase: bool = WORDS["lowercase"],
        tokenize: str = WORDS["tokenize"],
        seed: int = DEFAULTS["seed"],
        threads: int | None = None,
    ) -> None:
        self.classes = classes
        self.metric = metric
        self.rounds = rounds
        self.min_count = min_count
        self.lowercase = lowercase
        self.tokenize = tokenize
        self.seed = seed
        self.threads = threads

    @derives
    def fit(self, data: Data) -> Self:
        """Clusters the words of sentences: files, an iterable of strings, or the lines of one string."""
        options = {
            "classes": whole_number("classes", self.classes),
            "metric": choice("metric", self.metric, METRICS),
            "rounds": optional_whole("rounds", self.rounds, 0),
            "seed": whole_number("seed", self.seed, 0),
        }
        words = {"min_count": whole_number("min_count", self.min_count), **text_options(self)}
        with self._running() as job:
            return self._use(_core.Clusters.train(job, collect(data, job, words), json.dumps(options)))

    @classmethod
    def _of(cls, trained: _core.Clusters) -> Self:
        return cls(**cls._given(json.loads(trained.description())))._use(trained)

    @classmethod
    def _given(cls, told: dict[str, Any]) -> dict[str, Any]:
        return {
            name: own for name, own in (told["options"] | told["words"]).items() if name in cls._defaults()
        }

    def info(self) -> dict[str, Any]:
        """The options and sizes. `information` is what the metric raises, in bits a bigram."""
        told = super().info()
        return {
            "kind": self.kind,
            **self._given(told),
            "tokenizer_version": told["words"]["tokenizer_version"],
            "classes": len(told["paths"]),
            "depth": max(map(len, told["paths"])),
            **{name: told[name] for name in ("information", "parameters", "bytes")},
        }

    def _paths(self, level: int | None = None) -> list[str]:
        level = optional_whole("level", level, 0)
        return [path[:level] for path in super().info()["paths"]]

    @property
    def classes_(self) -> dict[str, int]:
        """The class of each word, from 0. The most frequent words come first."""
        return self.cut(None)

    @property
    def paths_(self) -> dict[str, str]:
        """The way from the root of the tree to each word's class, in `0`s and `1`s."""
        paths = self._paths()
        return {word: paths[own] for word, own, _ in self._model.entries()}

    def cut(self, level: int | None) -> dict[str, int]:
        """The classes `level` steps from the root of the tree, of which there are at most `2 ** level`."""
        paths = self._paths(level)
        numbers = {path: number for number, path in enumerate(dict.fromkeys(paths))}
        return {word: numbers[paths[own]] for word, own, _ in self._model.entries()}

    def class_of(self, word: str) -> int | None:
        """The class of `word` under the text options. An unknown word has that of `<unk>`, if any."""
        return self._model.class_of(word)

    def export(self, path: AnyPath | None, *, level: int | None = None) -> None:
        """Writes `word<TAB>class` lines, as mkcls does; with `None`, to standard output."""
        self._write(
            path,
            Shape({"word": str, "class": int}),
            [f"{word}\t{own}\n" for word, own in self.cut(level).items()],
        )

    def export_paths(self, path: AnyPath | None, *, level: int | None = None) -> None:
        """Writes `bits<TAB>word<TAB>count` lines, as Brown clustering does, a class at a time."""
        paths, entries = self._paths(level), sorted(self._model.entries(), key=lambda entry: entry[1])
        shape = Shape({"path": str, "word": str, "count": int})
        self._write(path, shape, [f"{paths[own]}\t{word}\t{count}\n" for word, own, count in entries])

    @derives
    def _write(self, path: AnyPath | None, shape: Shape, lines: list[str]) -> None:
        with self._running() as job, open_result(path, job, shape=shape) as write:
            write("".join(lines).encode())
