"""The asymmetric cluster model (Gao, Goodman, Cao and Li 2002)."""

from __future__ import annotations

import json
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, field
from typing import TYPE_CHECKING, Any

from corpuscle.checks import whole_number
from corpuscle.errors import Option, OptionError
from corpuscle.io import Data
from corpuscle.jobs import AnyPath
from corpuscle.lm.factored import FactoredModel
from corpuscle.lm.options import (
    keep_empty_option,
    normalize_option,
    order_option,
    pieces_option,
    vocab_option,
    vocab_size_option,
    word_min_count_option,
)
from corpuscle.model import derives
from corpuscle.options import (
    WORDS,
    comma_separated,
    lowercase_option,
    option,
    seed_option,
    threads_option,
    tokenize_option,
    with_options,
)

if TYPE_CHECKING:
    from typing_extensions import Self

FORMS = ("asymmetric", "predictive", "conditional", "ibm")
#: For each curve of `ClassModel.plot`, the core's options. A plain word model is the last.
_CURVE_OPTIONS: dict[str, dict[str, Any]] = {
    **{form: {"form": form} for form in FORMS},
    "words": {"form": "conditional", "word_levels": [None]},
}

#: Levels of the tree from coarse to fine, where `"all"` is the word itself. The core writes that as `None`.
Levels = Sequence[int | str]


def _checked_level(name: str, level: Any) -> int:
    """The core takes a level as one byte, and itself refuses one that is too deep."""
    return min(whole_number(name, level), 255)


def _checked_levels(name: str, levels: Any) -> list[int | None]:
    if isinstance(levels, str) and levels != "all":
        raise OptionError(f'{Option(name)} must be a list of levels such as [6, "all"], not {levels!r}')
    if isinstance(levels, str) or not isinstance(levels, Iterable):
        levels = [levels]
    return [None if level == "all" else _checked_level(name, level) for level in levels]


def _levels_option(help: str) -> Levels | None:
    parse = comma_separated(lambda level: level if level == "all" else int(level))
    return option(None, help, unset="searched for", check=_checked_levels, parse=parse, metavar="L,..")


@with_options
class ClassModel(FactoredModel):
    """The asymmetric cluster model: `p(cluster | history) p(word | history, cluster)`.

    Each factor is a back-off model that sees the history through clusters of its own. Level `L` of a tree
    of clusters has at most `2 ** L` of them. A list of levels is written as in `[6, "all"]`.
    """

    kind = "class"

    order: int = order_option(3)
    _: KW_ONLY
    form: str = option(
        "asymmetric",
        "`asymmetric`, or a special case: `predictive` (histories are words), `conditional` (no cluster is "
        "predicted) or `ibm` (one clustering, and a word depends on its cluster alone).",
        choices=FORMS,
    )
    max_params: int | None = option(None, "The most probabilities and back-offs to store.", unset="no limit")
    predicted_level: int | None = option(
        None,
        "The level L of the up to 2^L clusters that are predicted.",
        unset="searched for",
        check=_checked_level,
        metavar="L",
    )
    class_levels: Levels | None = _levels_option(
        "The levels at which the cluster's factor sees each earlier word, from coarse to fine. "
        "The level `all` is the word itself."
    )
    word_levels: Levels | None = _levels_option(
        "The levels at which the word's factor sees each earlier word."
    )
    min_count: int = word_min_count_option()
    vocab: Data | None = vocab_option()
    vocab_size: int | None = vocab_size_option(WORDS)
    keep_empty: bool = keep_empty_option(WORDS)
    lowercase: bool = lowercase_option(group=WORDS)
    tokenize: str = tokenize_option(group=WORDS)
    normalize: str | None = normalize_option()
    pieces: AnyPath | bytes | None = pieces_option()
    seed: int = seed_option("Decides the clusters, and what is held out.")
    threads: int | None = threads_option()

    #: After `fit(curves=True)`: for each form and for `words`, pairs of parameters and perplexity.
    curves_: dict[str, list[tuple[int, float]]] | None = field(default=None, init=False)

    @derives
    def fit(self, data: Data, *, dev: Data | None = None, curves: bool = False) -> Self:
        """Trains on sentences. Levels and discounts are chosen on `dev`, or else on held-out text.

        With `curves`, it also measures what `plot` draws, which takes several times as long.
        """
        options = self._core_options()
        with self._running() as job:
            corpora = self._read_corpora(data, dev, job)
            trained = corpora.train_class(job, json.dumps(options))
            shared = {"order": options["order"], "seed": options["seed"]}
            measured = {
                name: corpora.class_curve(job, json.dumps(shared | curve_options))
                for name, curve_options in _CURVE_OPTIONS.items()
                if curves
            }
        self.curves_ = measured or None
        return self._use(trained)

    @classmethod
    def _public_options(cls, options: dict[str, Any]) -> dict[str, Any]:
        return options | {
            name: [level or "all" for level in levels]
            for name, levels in options.items()
            if name.endswith("_levels") and levels
        }

    @derives
    def plot(self, path: AnyPath) -> None:
        """Draws development perplexity against size, for each form and the word model, as PNG or SVG."""
        from corpuscle.lm.plots import plot_sizes

        if self.curves_ is None:
            raise OptionError(f"there are no curves to plot; call fit with {Option('curves', True)}")
        plot_sizes(path, self.curves_)
