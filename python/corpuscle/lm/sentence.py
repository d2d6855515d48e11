"""Whole-sentence exponential models."""

from __future__ import annotations

import json
import math
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from corpuscle import _core
from corpuscle.checks import KIND_DEFAULTS, choice, number, optional_whole, text_options, whole_number
from corpuscle.errors import OptionError
from corpuscle.functions import Function, Functions, by_name, for_core
from corpuscle.io import Data, blocks, collect
from corpuscle.jobs import AnyPath
from corpuscle.lm.base import LanguageModel, language_model, wrap
from corpuscle.lm.discrepancy import Discrepancy
from corpuscle.lm.ngram import DEFAULTS as WORDS
from corpuscle.lm.scores import Perplexity
from corpuscle.model import derives

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray
    from typing_extensions import Self

    from corpuscle.tag import CRF

DEFAULTS = KIND_DEFAULTS["sentence"]
FEATURES = ("ngram", "skip", "class", "repeat", "length", "chunk")
SAMPLERS = ("importance", "independence", "metropolis", "gibbs")
#: The order of the base model that is trained when none is given.
BASE_ORDER = 3
_TEXT_OPTIONS = ("lowercase", "tokenize", "tokenizer_version")
_PLAIN = (WORDS["lowercase"], WORDS["tokenize"])


class SentenceModel(LanguageModel[_core.Sentence]):
    """`p(s) = base(s) exp(sum of weights times features of s) / Z`: any model, corrected by any features.

    It scores whole sentences only, so it has no scores of words and no next words.

    Args:
        base: A fitted left-to-right model. By default an n-gram model is trained on the same text.
        features: The kinds to choose from: `ngram`, `skip`, `class`, `repeat`, `length` and `chunk`.
            By default, all but `chunk`, which joins them if there is a chunker.
        functions: Your own features, in a list or by name in a dict. Each takes a list of sentences
            and gives a number for each. A file holds only their names; pass them to `load` again.
            By default, none.
        chunker: A `CRF` that labels chunks, from the word, or from the word and its part of speech.
            By default, none.
        tagger: For the second kind, a `CRF` that labels parts of speech; by default, none.
        threshold: The least discrepancy `|z|` of a chosen feature.
        max_features: The most features to choose, beside the functions.
        rounds: How often to choose features and fit the weights.
        sampler: `importance`, `independence`, `metropolis` or `gibbs`.
        samples: The sentences in a sample. By default it follows the size of the text.
        strength: One over the variance of the Gaussian prior. By default it is chosen on `dev`, or else on
            held-out text.
        order: Without `base`, the order of the model to train; by default 3.
        lowercase: Without `base`, as in `NgramModel`.
        tokenize: The same.
        seed: Decides the samples and the word classes.
        threads: The cores to use; by default, all. It never changes a result.
    """

    kind = "sentence"
    _stored_as = _core.Sentence
    _called = "a whole-sentence model, as lm train --kind sentence makes"
    _inner = ("base", "chunker", "tagger")

    def __init__(
        self,
        base: LanguageModel[Any] | None = None,
        *,
        features: Iterable[str] | None = None,
        functions: Functions | None = None,
        chunker: CRF | None = None,
        tagger: CRF | None = None,
        threshold: float = DEFAULTS["threshold"],
        max_features: int = DEFAULTS["max_features"],
        rounds: int = DEFAULTS["rounds"],
        sampler: str = DEFAULTS["sampler"],
        samples: int | None = None,
        strength: float | None = None,
        order: int | None = None,
        lowercase: bool = WORDS["lowercase"],
        tokenize: str = WORDS["tokenize"],
        seed: int = DEFAULTS["seed"],
        threads: int | None = None,
    ) -> None:
        self.base = base
        self.features = features
        self.functions = functions
        self.chunker = chunker
        self.tagger = tagger
        self.threshold = threshold
        self.max_features = max_features
        self.rounds = rounds
        self.sampler = sampler
        self.samples = samples
        self.strength = strength
        self.order = order
        self.lowercase = lowercase
        self.tokenize = tokenize
        self.seed = seed
        self.threads = threads

    def _options(self) -> str:
        kinds = self.features
        if kinds is None:
            kinds = [*DEFAULTS["features"], *["chunk"] * (self.chunker is not None)]
        if isinstance(kinds, str) or not isinstance(kinds, Iterable):
            raise OptionError(f'features must be a list such as ["ngram", "length"], not {kinds!r}')
        if any(map(callable, kinds := list(kinds))):
            raise OptionError("features names built-in kinds; pass your own as functions")
        chosen = {choice("each of the features", kind, FEATURES) for kind in kinds}
        options = {
            "features": [kind for kind in FEATURES if kind in chosen],
            "threshold": number("threshold", self.threshold),
            "max_features": whole_number("max_features", self.max_features),
            "rounds": whole_number("rounds", self.rounds),
            "sampler": choice("sampler", self.sampler, SAMPLERS),
            "samples": optional_whole("samples", self.samples),
            "strength": None if self.strength is None else number("strength", self.strength),
            "seed": whole_number("seed", self.seed, 0),
        }
        _core.check_options(self.kind, json.dumps(options))
        return json.dumps(options)

    @derives
    def fit(self, data: Data, *, dev: Data | None = None) -> Self:
        """Trains on sentences. The base model must not have seen `dev`."""
        options, functions = self._options(), by_name(self.functions)
        taggers = (_tagger("tagger", self.tagger), _tagger("chunker", self.chunker))
        base, order = self.base, BASE_ORDER if self.order is None else whole_number("order", self.order)
        if base is not None and (self.order, self.lowercase, self.tokenize) != (None, *_PLAIN):
            raise OptionError("a base model has its own order and text options; leave those out")
        with self._running() as job:
            core: _core.LanguageModel
            if base is None:
                # The data may be a pipe, so one reading serves both models.
                splitting = text_options(self)
                text, trainer = (
                    collect([], job, splitting),
                    _core.Trainer(json.dumps({"order": order, **splitting}), None),
                )
                for block in blocks(data, job):
                    text.read(job, block)
                    trainer.read_text(job, block)
                core = trainer.finish(job)
            else:
                core = language_model("base", base)._left_to_right("the base of a sentence model")
                splitting = {name: base.info()[name] for name in _TEXT_OPTIONS}
                text = collect(data, job, splitting)
            trained = _core.Sentence.train(
                job,
                core,
                taggers,
                [(name, for_core(name, function)) for name, function in functions.items()],
                text,
                None if dev is None else collect(dev, job, splitting),
                options,
            )
        self._functions = functions
        return self._use(trained)

    @classmethod
    def _of(cls, trained: _core.Sentence) -> Self:
        options = json.loads(trained.description())["options"]
        return cls(**options, **cls._parts(trained))._use(trained)

    @classmethod
    def _parts(cls, trained: _core.Sentence) -> dict[str, Any]:
        tagger, chunker = trained.taggers()
        if chunker is None:
            return {"base": wrap(trained.base())}
        from corpuscle.tag import CRF

        return {
            "base": wrap(trained.base()),
            "chunker": CRF._of(chunker),
            "tagger": tagger and CRF._of(tagger),
        }

    def _function_names(self) -> list[str]:
        return [own["name"] for own in json.loads(self._model.description())["functions"]]

    def _attach(self, functions: Mapping[str, Function]) -> None:
        super()._attach(functions)
        self._model.attach([for_core(*pair) for pair in self._functions.items()])
        self.functions = self.functions or dict(self._functions) or None

    def info(self) -> dict[str, Any]:
        """The base model, the options, the estimate of `Z` with its standard error, and the sizes."""
        told, base = super().info(), self.base_.info()
        normaliser = told["normaliser"]
        return {
            "kind": self.kind,
            "base": base["kind"],
            **{name: base[name] for name in ("order", *_TEXT_OPTIONS)},
            **told["options"],
            "strength": told["strength"],
            "functions": self._function_names(),
            "scale": told["scale"],
            "samples": told["samples"],
            "z_samples": normaliser["samples"],
            "z_effective_samples": round(normaliser["effective"]),
            "log10_z": normaliser["log_z"] / math.log(10),
            "log10_z_error": normaliser["error"] / math.log(10),
            **{name: told[name] for name in ("training_sentences", "training_words")},
            "vocabulary": base["vocabulary"],
            "weights": told["features"],
            **{name: told[name] for name in ("parameters", "bytes")},
        }

    @property
    @derives
    def base_(self) -> LanguageModel[Any]:
        """The model that this one corrects."""
        return wrap(self._model.base())

    def score(self, text: str, *, bos: bool = True, eos: bool = True) -> float:
        """The log10 probability of `text`."""
        if not (bos and eos):
            self._left_to_right("scoring part of a sentence")
        return super().score(text)

    def score_batch(self, data: Data, *, bos: bool = True, eos: bool = True) -> NDArray[np.float64]:
        """`score` for each string, or each line of a file, on all cores."""
        if not (bos and eos):
            self._left_to_right("scoring part of a sentence")
        return super().score_batch(data)

    def evaluate(self, data: Data) -> Perplexity:
        """The perplexity of `data` as a whole, with the standard error that estimating `Z` leaves."""
        found, error = super().evaluate(data), json.loads(self._model.description())["normaliser"]["error"]
        return found._replace(standard_error=found.perplexity * error * found.sentences / found.tokens)

    def explain(self, top: int | None = 20, kind: str | None = None) -> list[Discrepancy]:
        """The features that the base model gets most wrong, the worst first; all, or those of one kind."""
        wanted = None if kind is None else choice("kind", kind, (*FEATURES, "function"))
        count = 2**32 if top is None else whole_number("top", top)
        return [Discrepancy(**row) for row in json.loads(self._model.explain(count, wanted))]

    @derives
    def plot(self, path: AnyPath, top: int = 20, kind: str | None = None) -> None:
        """Draws the rows of `explain`, as PNG or SVG."""
        from corpuscle.lm.plots import plot_discrepancies

        plot_discrepancies(path, self.explain(top, kind))

    def weighted_sample(
        self, count: int, *, sampler: str = DEFAULTS["sampler"], seed: int = 0
    ) -> tuple[list[str], NDArray[np.float64]]:
        """Sentences as a sampler gives them, with weights that sum to 1.

        The weighted mean of anything over them estimates its expectation under the model. Those of
        the three chains weigh the same, and repeat or resemble one another; `sample` avoids both.
        """
        sampler, seed = choice("sampler", sampler, SAMPLERS), whole_number("seed", seed, 0)
        with self._running() as job:
            return self._model.weighted_sample(job, sampler, seed, whole_number("count", count))


def _tagger(name: str, value: object) -> _core.Tagger | None:
    if value is None:
        return None
    from corpuscle.tag import CRF

    if not isinstance(value, CRF):
        raise OptionError(f"{name} must be a fitted CRF, not {type(value).__name__}; see corpuscle.load")
    return value._model
