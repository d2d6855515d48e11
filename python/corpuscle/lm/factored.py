"""Models that predict a word's class, and then the word within it."""

from __future__ import annotations

import json
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from corpuscle import _core
from corpuscle.checks import (
    KIND_DEFAULTS,
    choice,
    chosen_options,
    flag,
    number,
    optional_whole,
    text_options,
    whole_number,
)
from corpuscle.errors import OptionError
from corpuscle.io import Data, collect
from corpuscle.jobs import AnyPath
from corpuscle.lm.base import LanguageModel
from corpuscle.lm.ngram import DEFAULTS as WORDS
from corpuscle.model import derives

if TYPE_CHECKING:
    from typing_extensions import Self

CLASS, MAXENT = KIND_DEFAULTS["class"], KIND_DEFAULTS["maxent"]
FORMS = ("asymmetric", "predictive", "conditional", "ibm")
PRIORS = ("gaussian", "exponential", "laplace", "good-turing")

#: Levels of the tree from coarse to fine, where `"all"` is the word itself.
Levels = Sequence[int | str]


class _Factored(LanguageModel[_core.LanguageModel]):
    order: int
    seed: int
    min_count: int
    vocab: Data | None
    vocab_size: int | None
    keep_empty: bool

    def _own_options(self) -> dict[str, Any]:
        raise NotImplementedError

    def _options(self) -> dict[str, Any]:
        order, seed = whole_number("order", self.order), whole_number("seed", self.seed, 0)
        options = {"order": order, "seed": seed, **self._own_options()}
        _core.check_options(self.kind, json.dumps(options))
        return options

    def _read(self, data: Data, dev: Data | None, job: _core.Job) -> _core.Texts:
        words = {
            "min_count": whole_number("min_count", self.min_count),
            "vocab_size": optional_whole("vocab_size", self.vocab_size),
            "keep_empty": flag("keep_empty", self.keep_empty),
            **text_options(self),
        }
        return _core.Texts(
            job, collect(data, job, words, self.vocab), None if dev is None else collect(dev, job, words)
        )

    @classmethod
    def _of(cls, trained: _core.LanguageModel) -> Self:
        told = json.loads(trained.description())
        return cls(**_named_levels(told["options"]), **chosen_options(told["words"]))._use(trained)

    def info(self) -> dict[str, Any]:
        """The kind, the options with what training chose for those left open, and the sizes."""
        told = super().info()
        sizes = ("training_sentences", "training_words", "vocabulary", "parameters", "bytes")
        options = _named_levels({"order": told["order"], **told["options"], **told["chosen"]})
        if options.get("strength", 0) is None:
            del options["strength"]
        return {"kind": self.kind, **options, **told["words"], **{name: told[name] for name in sizes}}


class ClassModel(_Factored):
    """The asymmetric cluster model: `p(cluster | history) p(word | history, cluster)`.

    Each factor is a back-off model that sees the history through clusters of its own. A level of a
    tree of clusters has at most two to that power of them. Levels that are not given are searched for.

    Args:
        order: The length of the longest n-grams.
        form: `asymmetric`, or a special case: `predictive` (histories are words), `conditional` (no
            cluster is predicted) or `ibm` (one clustering, and a word depends on its cluster alone).
        max_params: The most probabilities and back-offs to store; by default, no limit.
        predicted_level: The level of the clusters that are predicted; by default, searched for.
        class_levels: How the cluster's factor sees each earlier word, as in `[6, "all"]`: at these
            levels from coarse to fine, where `"all"` is the word itself. By default, searched for.
        word_levels: The same for the word's factor, with the same default.
        min_count: Rarer words become `<unk>`.
        seed: Decides the clusters, and what is held out.

    The other options are those of `NgramModel`.
    """

    kind = "class"
    #: After `fit(curves=True)`: for each form and for `words`, pairs of parameters and perplexity.
    curves_: dict[str, list[tuple[int, float]]] | None = None

    def __init__(
        self,
        order: int = CLASS["order"],
        *,
        form: str = CLASS["form"],
        max_params: int | None = None,
        predicted_level: int | None = None,
        class_levels: Levels | None = None,
        word_levels: Levels | None = None,
        min_count: int = WORDS["min_count"][0],
        vocab: Data | None = None,
        vocab_size: int | None = None,
        keep_empty: bool = WORDS["keep_empty"],
        lowercase: bool = WORDS["lowercase"],
        tokenize: str = WORDS["tokenize"],
        seed: int = CLASS["seed"],
        threads: int | None = None,
    ) -> None:
        self.order = order
        self.form = form
        self.max_params = max_params
        self.predicted_level = predicted_level
        self.class_levels = class_levels
        self.word_levels = word_levels
        self.min_count = min_count
        self.vocab = vocab
        self.vocab_size = vocab_size
        self.keep_empty = keep_empty
        self.lowercase = lowercase
        self.tokenize = tokenize
        self.seed = seed
        self.threads = threads

    def _own_options(self) -> dict[str, Any]:
        return {
            "form": choice("form", self.form, FORMS),
            "max_params": optional_whole("max_params", self.max_params),
            "predicted_level": None
            if self.predicted_level is None
            else _level("predicted_level", self.predicted_level),
            "class_levels": _levels("class_levels", self.class_levels),
            "word_levels": _levels("word_levels", self.word_levels),
        }

    @derives
    def fit(self, data: Data, *, dev: Data | None = None, curves: bool = False) -> Self:
        """Trains on sentences. Levels and discounts are chosen on `dev`, or else on held-out text.

        With `curves`, it also measures what `plot` draws, which takes several times as long.
        """
        options = self._options()
        with self._running() as job:
            texts = self._read(data, dev, job)
            trained = texts.train_class(job, json.dumps(options))
            shared = {"order": options["order"], "seed": options["seed"]}
            tried = {form: {"form": form} for form in FORMS} | {"words": _WORD_MODEL}
            found = {
                name: texts.class_curve(job, json.dumps(shared | own))
                for name, own in tried.items()
                if curves
            }
        self.curves_ = found or None
        return self._use(trained)

    @derives
    def plot(self, path: AnyPath) -> None:
        """Draws development perplexity against size, for each form and the word model, as PNG or SVG."""
        from corpuscle.lm.plots import plot_sizes

        if self.curves_ is None:
            raise OptionError("there are no curves to plot; call fit with curves=True")
        plot_sizes(path, self.curves_)


_WORD_MODEL: dict[str, Any] = {"form": "conditional", "word_levels": [None]}


class MaxentModel(_Factored):
    """A class-factored maximum-entropy language model, with a feature for each n-gram of the text.

    Args:
        order: The length of the longest n-grams.
        prior: `gaussian`, `exponential`, `laplace` or `good-turing`.
        strength: Its strength. By default, each kind of feature gets the one that suits the
            development text. `good-turing` has none.
        class_features: Whether features also look at the classes of the history.
        skip_features: Whether features also look at each earlier word alone.
        classes: The number of word classes; by default, a little over the square root of the words.
        min_count: Rarer words become `<unk>`.
        seed: Decides the classes, and what is held out.

    The other options are those of `NgramModel`.
    """

    kind = "maxent"

    def __init__(
        self,
        order: int = MAXENT["order"],
        *,
        prior: str = MAXENT["prior"],
        strength: float | None = None,
        class_features: bool = MAXENT["class_features"],
        skip_features: bool = MAXENT["skip_features"],
        classes: int | None = None,
        min_count: int = WORDS["min_count"][0],
        vocab: Data | None = None,
        vocab_size: int | None = None,
        keep_empty: bool = WORDS["keep_empty"],
        lowercase: bool = WORDS["lowercase"],
        tokenize: str = WORDS["tokenize"],
        seed: int = MAXENT["seed"],
        threads: int | None = None,
    ) -> None:
        self.order = order
        self.prior = prior
        self.strength = strength
        self.class_features = class_features
        self.skip_features = skip_features
        self.classes = classes
        self.min_count = min_count
        self.vocab = vocab
        self.vocab_size = vocab_size
        self.keep_empty = keep_empty
        self.lowercase = lowercase
        self.tokenize = tokenize
        self.seed = seed
        self.threads = threads

    def _own_options(self) -> dict[str, Any]:
        return {
            "prior": choice("prior", self.prior, PRIORS),
            "strength": None if self.strength is None else number("strength", self.strength),
            "class_features": flag("class_features", self.class_features),
            "skip_features": flag("skip_features", self.skip_features),
            "classes": optional_whole("classes", self.classes),
        }

    @derives
    def fit(self, data: Data, *, dev: Data | None = None) -> Self:
        """Trains on sentences. The strengths are chosen on `dev`, or else on held-out text."""
        options = self._options()
        if dev is not None and (self.strength is not None or self.prior == "good-turing"):
            raise OptionError(
                "with a fixed strength or the good-turing prior there is nothing to tune; leave out --dev"
            )
        with self._running() as job:
            return self._use(self._read(data, dev, job).train_maxent(job, json.dumps(options)))


def _level(name: str, level: Any) -> int:
    return min(whole_number(name, level), 255)


def _levels(name: str, levels: Any) -> list[int | None] | None:
    if levels is None:
        return None
    if isinstance(levels, str) and levels != "all":
        raise OptionError(f'{name} must be a list of levels such as [6, "all"], not {levels!r}')
    listed = levels if isinstance(levels, Iterable) and not isinstance(levels, str) else [levels]
    return [None if level == "all" else _level(name, level) for level in listed]


def _named_levels(options: dict[str, Any]) -> dict[str, Any]:
    lists = {name: own for name, own in options.items() if name.endswith("_levels") and own}
    return options | {name: [level or "all" for level in own] for name, own in lists.items()}
