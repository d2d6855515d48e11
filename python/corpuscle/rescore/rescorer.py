"""Rescoring a recogniser's N-best lists, with weights tuned for errors (Och 2003; Smith and Eisner 2006)."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, field
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

from corpuscle import _core
from corpuscle.answers import encoded
from corpuscle.checks import whole_number
from corpuscle.errors import Option, OptionError, warn
from corpuscle.io import TextFile, feed, feeding
from corpuscle.io.references import References, id_of
from corpuscle.io.span import Boundary
from corpuscle.io.tables import ROWS, boundary_of, read_rows
from corpuscle.lm import LanguageModel, checked_language_model, language_model_around
from corpuscle.model import Model, derives
from corpuscle.options import (
    TOKENIZERS,
    option,
    seed_option,
    threads_option,
    with_options,
)
from corpuscle.rescore.nbest import Lists, as_lines, references_for
from corpuscle.rescore.scores import Rescoring

if TYPE_CHECKING:
    from typing_extensions import Self

TUNERS = ("powell", "smooth")
#: An oracle error rate above this, in percent, suggests that the references are written in another way.
_MAX_PLAUSIBLE_ORACLE_WER = 80

_read_lists = partial(read_rows, with_header=True)


class Hypothesis(NamedTuple):
    """One entry of an N-best list."""

    text: str
    #: The weighted sum of its features. It compares the hypotheses of one utterance.
    score: float


@with_options
class Rescorer(Model[_core.Rescorer]):
    """Chooses from N-best lists by a weighted sum, whose weights are tuned for word errors.

    The sum is of the recogniser's scores, each language model's score and unknown words, the numbers
    of words and characters, and a hypothesis's agreement with the rest of its list.

    Lists are a file or its lines, as TSV of id, rank, scores and words, or in the format of Moses; or
    a dict from ids to hypotheses such as `("the cat", -12.3, -4.5)`, the first pass's best first.
    References are a file or its lines, each an id and words; or a dict.
    """

    kind = "rescorer"
    _stored_as = _core.Rescorer
    _answers_utterances = True
    _inner = ("models",)
    #: After `fit`: the error rates on the lists that it was tuned on.
    training_: Rescoring | None = field(default=None, init=False)

    models: LanguageModel[Any] | Sequence[LanguageModel[Any]] = option(
        (), "Fitted language models of any kinds, or none.", group=None, flag=False
    )
    _: KW_ONLY
    tune: str = option(
        "powell",
        "`powell` searches for the fewest errors, and `smooth` for the fewest expected errors.",
        choices=TUNERS,
    )
    sentence_features: int = option(
        0, "How many features of the whole-sentence models are tuned for word errors too.", minimum=0
    )
    lowercase: bool = option(False, "Count errors without regard to case.")
    tokenize: str = option(
        "whitespace",
        "What errors are counted in: `whitespace`, `words`, or `chars` for character errors.",
        choices=TOKENIZERS,
    )
    seed: int = seed_option("Decides where Powell's method starts.")
    threads: int | None = threads_option()

    def _shard_boundary(self, file: TextFile) -> Boundary | None:
        boundary = boundary_of(file, ROWS, lambda: "utterance")
        return boundary if boundary == "utterance" else None

    @derives
    def fit(self, lists: Lists, references: References) -> Self:
        """Tunes the weights. The language models must not have seen the references."""
        options = json.dumps(self._core_options())
        models = [
            checked_language_model("each of the models", model)
            for model in (self.models if isinstance(self.models, list | tuple) else [self.models])
        ]
        functions = _functions_of(models)
        reader = _core.ListReader(None)
        with self._running() as job:
            transcripts = _read(reader, lists, references, job)
            scorers = [model._model for model in models]
            trained, outcomes = _core.Rescorer.train(job, scorers, reader, transcripts, options)
        self.training_ = _error_rates(outcomes, seed=0)
        self._functions = functions
        if self.training_.gain < 0:
            warn(
                "rescoring is worse than the first pass even on these lists; add the scores that ranked them"
            )
        return self._use(trained)

    @classmethod
    def _parts(cls, trained: _core.Rescorer) -> dict[str, Any]:
        return {"models": list(map(language_model_around, trained.models()))}

    def _function_names(self) -> list[str]:
        parts = self._parts(self._model)["models"]
        return list(dict.fromkeys(name for part in parts for name in part._function_names()))

    def _attach(self, functions: Mapping[str, Any], advice: str) -> None:
        super()._attach(functions, advice)
        if isinstance(self.models, list):
            for part in self.models:
                part._attach(functions, advice)

    def info(self) -> dict[str, Any]:
        """The kinds of the language models, the options, the weights and the sizes."""
        description = super().info()
        return {
            "kind": self.kind,
            "models": [part.kind() for part in self._model.models()],
            "scores": len(description["scores"]),
            **description["options"],
            **{name: description[name] for name in ("parameters", "bytes")},
            "features": {name: {"weight": weight} for name, weight in self.weights_.items()},
        }

    @property
    def weights_(self) -> dict[str, float]:
        """The weight of each feature. Only their ratios matter. A redundant feature has 0."""
        description = json.loads(self._model.description())
        return dict(zip(description["features"], description["weights"], strict=True))

    def rescore(self, lists: Lists) -> dict[Any, str]:
        """The words of the best hypothesis of each utterance, in their order."""
        return {utterance: hypotheses[0].text for utterance, hypotheses in self.rerank(lists, 1).items()}

    def rerank(self, lists: Lists, nbest: int | None = None) -> dict[Any, list[Hypothesis]]:
        """The hypotheses of each utterance, the best first; all, or up to `nbest`."""
        key_of_id = {id_of(key): key for key in lists} if isinstance(lists, Mapping) else {}
        return {
            key_of_id.get(utterance, utterance): hypotheses
            for batch in self.rerank_batches(lists, nbest)
            for utterance, hypotheses in batch
        }

    def rerank_batches(
        self, lists: Lists, nbest: int | None = None
    ) -> Iterator[list[tuple[str, list[Hypothesis]]]]:
        """The items of `rerank`, many at a time."""
        model = self._model
        count = 2**32 if nbest is None else whole_number("nbest", nbest)
        reader = _core.ListReader(model)

        def rank_complete_lists() -> list[tuple[str, list[Hypothesis]]]:
            return [
                (utterance, list(map(Hypothesis._make, hypotheses)))
                for utterance, hypotheses in model.rank(job, reader, count)
            ]

        with self._running() as job:
            for _ in feeding(as_lines(lists), job, lambda block: reader.read(job, block), _read_lists):
                yield rank_complete_lists()
            reader.finish(job)
            yield rank_complete_lists()

    def run(self, lists: Lists, *, nbest: int | None = None) -> Iterator[bytes]:
        """What `corpuscle rescore run` prints, a block of lines at a time."""
        for batch in self.rerank_batches(lists, 1 if nbest is None else nbest):
            yield encoded(
                f"{utterance}\t{text}" if nbest is None else f"{utterance}\t{rank}\t{score:.6f}\t{text}"
                for utterance, hypotheses in batch
                for rank, (text, score) in enumerate(hypotheses, 1)
            )

    def evaluate(self, lists: Lists, references: References, *, seed: int = 0) -> Rescoring:
        """The error rates before and after rescoring, and whether the gain is more than chance."""
        model = self._model
        seed = whole_number("seed", seed, 0)
        with self._running() as job:
            reader = _core.ListReader(model)
            outcomes = model.evaluate(job, reader, _read(reader, lists, references, job))
        return _error_rates(outcomes, seed)


def _functions_of(models: Sequence[LanguageModel[Any]]) -> dict[str, Any]:
    """The Python features of all the models, by name."""
    functions: dict[str, Any] = {}
    for model in models:
        for name, function in model._functions.items():
            if functions.setdefault(name, function) != function:
                raise OptionError(f"two of the models have different functions called {name!r}; rename one")
    return functions


def _read(reader: _core.ListReader, lists: Lists, references: References, job: _core.Job) -> list[str | None]:
    """Fills `reader`, and gives the reference of each of its lists."""
    feed(as_lines(lists), job, lambda block: reader.read(job, block), _read_lists)
    reader.finish(job)
    return references_for(reader.ids(), references, numbered=reader.is_moses())


def _error_rates(outcomes: Sequence[Sequence[int]], seed: int) -> Rescoring:
    rates = Rescoring.from_outcomes(outcomes, seed)
    if rates.oracle_wer > _MAX_PLAUSIBLE_ORACLE_WER:
        warn(
            f"even the best hypotheses have {rates.oracle_wer:.0f}% errors; if the references differ in case "
            f"or spacing, train with {Option('lowercase', True)} or {Option('tokenize')}"
        )
    return rates
