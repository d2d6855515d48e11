"""Class-factored maximum-entropy language models (Goodman 2001; Wu and Khudanpur 2000; Chen 2009)."""

from __future__ import annotations

import json
from dataclasses import KW_ONLY
from typing import TYPE_CHECKING, Any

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
    lowercase_option,
    option,
    seed_option,
    threads_option,
    tokenize_option,
    with_options,
)

if TYPE_CHECKING:
    from typing_extensions import Self

PRIORS = ("gaussian", "exponential", "laplace", "good-turing")


@with_options
class MaxentModel(FactoredModel):
    """A class-factored maximum-entropy language model, with a feature for each n-gram of the text."""

    kind = "maxent"

    order: int = order_option(3)
    _: KW_ONLY
    prior: str = option("gaussian", "The penalty on the weights.", choices=PRIORS)
    strength: float | None = option(
        None, "The strength of the prior; `good-turing` has none.", unset="tuned for each kind of feature"
    )
    class_features: bool = option(True, "Let features look at the classes of the history too.")
    skip_features: bool = option(True, "Let features look at each earlier word alone too.")
    classes: int | None = option(
        None, "The number of word classes.", unset="a little over the square root of the vocabulary"
    )
    min_count: int = word_min_count_option()
    vocab: Data | None = vocab_option()
    vocab_size: int | None = vocab_size_option(WORDS)
    keep_empty: bool = keep_empty_option(WORDS)
    lowercase: bool = lowercase_option(group=WORDS)
    tokenize: str = tokenize_option(group=WORDS)
    normalize: str | None = normalize_option()
    pieces: AnyPath | bytes | None = pieces_option()
    seed: int = seed_option("Decides the classes, and what is held out.")
    threads: int | None = threads_option()

    @derives
    def fit(self, data: Data, *, dev: Data | None = None) -> Self:
        """Trains on sentences. The strengths are chosen on `dev`, or else on held-out text."""
        options = json.dumps(self._core_options())
        if dev is not None and (self.strength is not None or self.prior == "good-turing"):
            raise OptionError(
                "with a fixed strength or the good-turing prior there is nothing to tune; "
                f"leave out {Option('dev')}"
            )
        with self._running() as job:
            return self._use(self._read_corpora(data, dev, job).train_maxent(job, options))

    @classmethod
    def _public_options(cls, options: dict[str, Any]) -> dict[str, Any]:
        return {name: value for name, value in options.items() if name != "strength" or value is not None}
