"""Whole-sentence exponential models (Rosenfeld, Chen and Zhu 2001)."""

from __future__ import annotations

import json
import math
from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY
from typing import TYPE_CHECKING, Any

from corpuscle import _core
from corpuscle.checks import choice, flag, whole_number
from corpuscle.errors import Option, OptionError
from corpuscle.functions import Function, Functions, by_name, for_core
from corpuscle.io import Data, collect
from corpuscle.io.preprocessing import blocks_for
from corpuscle.jobs import AnyPath
from corpuscle.lm.base import (
    NO_LIMIT,
    LanguageModel,
    checked_language_model,
    language_model_around,
    preprocessing_in,
)
from corpuscle.lm.ngram import FAST
from corpuscle.lm.options import normalize_option, pieces_option, preprocessing_of
from corpuscle.lm.scores import Discrepancy, Perplexity
from corpuscle.model import derives
from corpuscle.options import (
    WORDS,
    checked_options,
    lowercase_option,
    option,
    seed_option,
    threads_option,
    tokenize_option,
    with_options,
)

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray
    from typing_extensions import Self

    from corpuscle.tag import CRF

FEATURES = ("ngram", "skip", "class", "repeat", "length", "chunk")
SAMPLERS = ("importance", "independence", "metropolis", "gibbs")
#: The order of the base model that is trained when none is given.
_BASE_ORDER = 3
_TEXT_OPTIONS = ("lowercase", "tokenize", "tokenizer_version")


def _checked_features(name: str, kinds: Any) -> list[str]:
    """The kinds of feature, each once and in the order of `FEATURES`."""
    if isinstance(kinds, str) or not isinstance(kinds, Iterable):
        raise OptionError(f'{Option(name)} must be a list such as ["ngram", "length"], not {kinds!r}')
    if any(map(callable, kinds := list(kinds))):
        raise OptionError(f"{Option(name)} names built-in kinds; pass your own as {Option('functions')}")
    return sorted({choice(name, kind, FEATURES) for kind in kinds}, key=FEATURES.index)


@with_options
class SentenceModel(LanguageModel[_core.Sentence]):
    """`p(s) = base(s) exp(sum of weights times features of s) / Z`: any model, corrected by any features.

    It scores whole sentences only, so it has no scores of words and no next words. A base model that is
    given has its own `order`, `lowercase`, `tokenize`, `normalize` and `pieces`.
    """

    kind = "sentence"
    _stored_as = _core.Sentence
    _called = f"a whole-sentence model, as lm train {Option('kind', 'sentence')} makes"
    _inner = ("base", "chunker", "tagger")

    base: LanguageModel[Any] | None = option(
        None,
        "The left-to-right model to correct.",
        unset="an n-gram model of the same text",
        group=None,
        metavar="LM",
    )
    _: KW_ONLY
    features: Iterable[str] | None = option(
        None,
        "The kinds of feature to choose from: any of `ngram`, `skip`, `class`, `repeat`, `length` and "
        "`chunk`, or none.",
        unset="all, but `chunk` only with a chunker",
        check=_checked_features,
        parse=lambda text: [] if text == "none" else text.split(","),
        metavar="KIND,..",
    )
    functions: Functions | None = option(
        None,
        "Your own features, in a list or by name in a dict. Each takes a list of sentences and gives a "
        "number for each. A file holds only their names; pass them to `load` again.",
        unset="none",
        group=None,
        flag=False,
    )
    chunker: CRF | None = option(
        None,
        "A CRF that labels chunks, from the word, or from the word and its part of speech.",
        unset="none",
        group=None,
        metavar="MODEL",
    )
    tagger: CRF | None = option(
        None,
        "A CRF that labels the parts of speech, if the chunker reads those.",
        unset="none",
        group=None,
        metavar="MODEL",
    )
    threshold: float = option(2.0, "The least discrepancy `|z|` of a chosen feature.", metavar="Z")
    max_features: int = option(200_000, "The most features to choose, beside the functions.")
    rounds: int = option(1, "How often to choose features and fit the weights.")
    sampler: str = option("importance", "How sentences are drawn from the model.", choices=SAMPLERS)
    samples: int | None = option(None, "The sentences in a sample.", unset="by the size of the text")
    strength: float | None = option(None, "One over the variance of the Gaussian prior.", unset="tuned")
    order: int | None = option(
        None, "Without `base`, the order of the model to train.", unset="3", group=None
    )
    uniform_base: bool = option(
        False, "Without `base`, start from a model in which all words are equally likely.", group=None
    )
    lowercase: bool = lowercase_option(group=WORDS)
    tokenize: str = tokenize_option(group=WORDS)
    normalize: str | None = normalize_option()
    pieces: AnyPath | bytes | None = pieces_option()
    seed: int = seed_option("Decides the samples and the word classes.")
    threads: int | None = threads_option()

    def _core_options(self) -> dict[str, Any]:
        options = super()._core_options()
        if options["features"] is None:
            options["features"] = [kind for kind in FEATURES if kind != "chunk" or self.chunker is not None]
        _core.Sentence.check_options(json.dumps(options))
        return options

    @derives
    def fit(self, data: Data, *, dev: Data | None = None) -> Self:
        """Trains on sentences. The strength is chosen on `dev`, or else on held-out text.

        The base model must not have seen `dev`.
        """
        options = json.dumps(self._core_options())
        functions = by_name(self.functions)
        taggers = (_core_tagger("tagger", self.tagger), _core_tagger("chunker", self.chunker))
        with self._running() as job:
            base: _core.LanguageModel
            if self.base is None:
                text_options = checked_options(self, WORDS)
                base, corpus = self._train_base(data, text_options, job)
            else:
                base, text_options = self._checked_base()
                corpus = collect(data, job, text_options, steps=preprocessing_in(base))
            trained = _core.Sentence.train(
                job,
                base,
                taggers,
                [(name, for_core(name, function)) for name, function in functions.items()],
                corpus,
                None if dev is None else collect(dev, job, text_options, steps=preprocessing_in(base)),
                options,
            )
        self._functions = functions
        return self._use(trained)

    def _train_base(
        self, data: Data, text_options: Mapping[str, Any], job: _core.Job
    ) -> tuple[_core.Ngram, _core.Collector]:
        """An n-gram model of `data`, and the corpus. One reading gives both, since `data` may be a pipe."""
        order = _BASE_ORDER if self.order is None else whole_number("order", self.order)
        if is_uniform := flag("uniform_base", self.uniform_base):
            if self.order is not None:
                raise OptionError(f"a uniform base has no order; leave out {Option('order')}")
            order = 1
        steps = preprocessing_of(self)
        corpus = collect([], job, text_options, steps=steps)
        trainer = _core.Trainer(json.dumps({"order": order, **text_options}), None)
        trainer.preprocess(steps)
        for block in blocks_for(steps.normalize, data, job):
            corpus.read(job, block)
            trainer.read_text(job, block)
        base = trainer.estimate(job).lay_out(job, FAST)
        return base.uniform(job) if is_uniform else base, corpus

    def _checked_base(self) -> tuple[_core.LanguageModel, dict[str, Any]]:
        """The core's model of the option `base`, and its text options."""
        defaults = self._defaults()
        if any(
            getattr(self, name) != defaults[name]
            for name in ("order", "lowercase", "tokenize", "normalize", "pieces")
        ):
            raise OptionError("a base model has its own order and text options; leave those out")
        if self.uniform_base:
            raise OptionError(f"give {Option('base')} or {Option('uniform_base')}, not both")
        base = checked_language_model(Option("base"), self.base)
        scorer = base._left_to_right("the base of a sentence model")
        return scorer, {name: base.info()[name] for name in _TEXT_OPTIONS}

    @classmethod
    def _parts(cls, trained: _core.Sentence) -> dict[str, Any]:
        tagger, chunker = trained.taggers()
        base = language_model_around(trained.base())
        if chunker is None:
            return {"base": base}
        from corpuscle.tag import CRF

        return {"base": base, "chunker": CRF._of(chunker), "tagger": tagger and CRF._of(tagger)}

    def _function_names(self) -> list[str]:
        return [function["name"] for function in json.loads(self._model.description())["functions"]]

    def _attach(self, functions: Mapping[str, Function], advice: str) -> None:
        super()._attach(functions, advice)
        self._model.attach([for_core(name, function) for name, function in self._functions.items()])
        self.functions = self.functions or dict(self._functions) or None

    def info(self) -> dict[str, Any]:
        """The base model, the options, the estimate of `Z` with its standard error, and the sizes."""
        description = super().info()
        base = self.base_.info()
        normaliser = description["normaliser"]
        return {
            "kind": self.kind,
            "base": base["kind"],
            **{name: base[name] for name in ("order", *_TEXT_OPTIONS, "normalize", "pieces") if name in base},
            **description["options"],
            "strength": description["strength"],
            "functions": self._function_names(),
            "scale": description["scale"],
            "samples": description["samples"],
            "z_samples": normaliser["samples"],
            "z_effective_samples": round(normaliser["effective"]),
            "log10_z": normaliser["log_z"] / math.log(10),
            "log10_z_error": normaliser["error"] / math.log(10),
            **{name: description[name] for name in ("training_sentences", "training_words")},
            "vocabulary": base["vocabulary"],
            "weights": description["features"],
            **{name: description[name] for name in ("parameters", "bytes")},
        }

    @property
    @derives
    def base_(self) -> LanguageModel[Any]:
        """The model that this one corrects."""
        return language_model_around(self._model.base())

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
        result = super().evaluate(data)
        log_z_error = json.loads(self._model.description())["normaliser"]["error"]
        # Each sentence's score holds -log Z once, and the perplexity is exp(-sum of scores / tokens).
        return result._replace(
            standard_error=result.perplexity * log_z_error * result.sentences / result.tokens
        )

    def explain(self, top: int | None = 20, kind: str | None = None) -> list[Discrepancy]:
        """The features that the base model gets most wrong, the worst first; all, or those of one kind."""
        kind = None if kind is None else choice("kind", kind, (*FEATURES, "function"))
        count = NO_LIMIT if top is None else whole_number("top", top)
        return [Discrepancy(**row) for row in json.loads(self._model.explain(count, kind))]

    @derives
    def plot(self, path: AnyPath, top: int = 20, kind: str | None = None) -> None:
        """Draws the rows of `explain`, as PNG or SVG."""
        from corpuscle.lm.plots import plot_discrepancies

        plot_discrepancies(path, self.explain(top, kind))

    def weighted_sample(
        self, count: int, *, sampler: str = "importance", seed: int = 0
    ) -> tuple[list[str], NDArray[np.float64]]:
        """Sentences as a sampler gives them, with weights that sum to 1.

        The weighted mean of anything over them estimates its expectation under the model. The sentences of
        the three Markov chains weigh the same, and repeat or resemble one another; `sample` avoids both.
        """
        sampler = choice("sampler", sampler, SAMPLERS)
        seed = whole_number("seed", seed, 0)
        with self._running() as job:
            return self._model.weighted_sample(job, sampler, seed, whole_number("count", count))


def _core_tagger(name: str, value: object) -> _core.Tagger | None:
    if value is None:
        return None
    from corpuscle.tag import CRF

    if not isinstance(value, CRF):
        raise OptionError(
            f"{Option(name)} must be a fitted CRF, not {type(value).__name__}; see corpuscle.load"
        )
    return value._model
