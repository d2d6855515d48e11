"""Rescoring a recogniser's N-best lists."""

from __future__ import annotations

import json
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

from corpuscle import _core
from corpuscle.answers import encoded
from corpuscle.checks import KIND_DEFAULTS, choice, chosen_options, text_options, whole_number
from corpuscle.errors import OptionError, warn
from corpuscle.io import TextFile, feed, feeding
from corpuscle.io.span import Boundary
from corpuscle.io.tables import ROWS, boundary_of, read_rows
from corpuscle.lm import LanguageModel, checked_language_model, language_model_around
from corpuscle.model import Model, derives
from corpuscle.rescore.nbest import Lists, References, as_lines, id_of, references_for
from corpuscle.rescore.scores import Rescoring

if TYPE_CHECKING:
    from functools import partial
from typing_extensions import Self

DEFAULTS = KIND_DEFAULTS["rescorer"]
TUNERS = ("powell", "smooth")

_read_lists = partial(read_rows, with_header=True)


class Hypothesis(NamedTuple):
    """One entry of a list."""

    text: str
    #: The weighted sum of its features. It compares the hypotheses of one utterance.
    score: float


class Rescorer(Model[_core.Rescorer]):
    """Chooses from N-best lists by a weighted sum, whose weights are tuned for word errors.

    The sum is of the recogniser's scores, each language model's score and unknown words, the numbers
    of words and characters, and a hypothesis's agreement with the rest of its list.

    Lists are a file or its lines, as TSV of id, rank, scores and words, or in the format of Moses; or
    a dict from ids to hypotheses such as `("the cat", -12.3, -4.5)`, the first pass's best first.
    References are a file or its lines, each an id and words; or a dict.

    Args:
        models: Fitted language models of any kinds, or none.
        tune: `powell` searches for the fewest errors, and `smooth` for the fewest expected errors.
        lowercase: Whether errors are counted without regard to case.
        tokenize: What they are counted in: `whitespace`, `words`, or `chars` for character errors.
        seed: Decides where Powell's method starts.
        threads: The cores to use; by default, all. It never changes a result.
    """

    kind = "rescorer"
    _stored_as = _core.Rescorer
    _answers_utterances = True
    _inner = ("models",)
    #: After `fit`: how the lists that it was tuned on fare.
    training_: Rescoring | None = None

    def __init__(
        self,
        models: LanguageModel[Any] | Sequence[LanguageModel[Any]] = (),
        *,
        tune: str = DEFAULTS["tune"],
        lowercase: bool = DEFAULTS["lowercase"],
        tokenize: str = DEFAULTS["tokenize"],
        seed: int = DEFAULTS["seed"],
        threads: int | None = None,
    ) -> None:
        self.models = models
        self.tune = tune
        self.lowercase = lowercase
        self.tokenize = tokenize
        self.seed = seed
        self.threads = threads

    def _shard_boundary(self, file: TextFile) -> Boundary | None:
        boundary = boundary_of(file, ROWS, lambda: "utterance")
        return boundary if boundary == "utterance" else None

    @derives
    def fit(self, lists: Lists, references: References) -> Self:
        """Tunes the weights. The language models must not have seen the references."""
        options = {"tune": choice("tune", self.tune, TUNERS), "seed": whole_number("seed", self.seed, 0)}
        given = self.models if isinstance(self.models, list | tuple) else [self.models]
        models = [checked_language_model("each of the models", model) for model in given]
        functions: dict[str, Any] = {}
        for name, function in (pair for model in models for pair in model._functions.items()):
            if functions.setdefault(name, function) != function:
                raise OptionError(f"two of the models have different functions called {name!r}; rename one")
        written, reader = json.dumps(options | text_options(self)), _core.ListReader(None)
        with self._running() as job:
            wanted = _read(reader, lists, references, job)
            trained, outcomes = _core.Rescorer.train(
                job, [own._model for own in models], reader, wanted, written
            )
        self.training_, self._functions = _judged(outcomes, 0), functions
        if self.training_.gain < 0:
            warn(
                "rescoring is worse than the first pass even on these lists; add the scores that ranked them"
            )
        return self._use(trained)

    @classmethod
    def _of(cls, trained: _core.Rescorer) -> Self:
        return cls(
            **cls._parts(trained), **chosen_options(json.loads(trained.description())["options"])
        )._use(trained)

    @classmethod
    def _parts(cls, trained: _core.Rescorer) -> dict[str, Any]:
        return {"models": [language_model_around(part) for part in trained.models()]}

    def _function_names(self) -> list[str]:
        parts = self._parts(self._model)["models"]
        return list(dict.fromkeys(name for part in parts for name in part._function_names()))

    def _attach(self, functions: Mapping[str, Any]) -> None:
        super()._attach(functions)
        if isinstance(self.models, list):
            for part in self.models:
                part._attach(functions)

    def info(self) -> dict[str, Any]:
        """The kinds of the language models, the options, the weights and the sizes."""
        told = super().info()
        return {
            "kind": self.kind,
            "models": [part.kind() for part in self._model.models()],
            "scores": len(told["scores"]),
            **told["options"],
            **{name: told[name] for name in ("parameters", "bytes")},
            "features": {name: {"weight": weight} for name, weight in self.weights_.items()},
        }

    @property
    def weights_(self) -> dict[str, float]:
        """The weight of each feature. Only their ratios matter. One that others determine has 0."""
        told = json.loads(self._model.description())
        return dict(zip(told["features"], told["weights"], strict=True))

    def rescore(self, lists: Lists) -> dict[Any, str]:
        """The words of the best hypothesis of each utterance, in their order."""
        return {key: found[0].text for key, found in self.rerank(lists, 1).items()}

    def rerank(self, lists: Lists, nbest: int | None = None) -> dict[Any, list[Hypothesis]]:
        """The hypotheses of each utterance, the best first; all, or up to `nbest`."""
        keys = {id_of(key): key for key in lists} if isinstance(lists, Mapping) else {}
        return {
            keys.get(key, key): found for batch in self.rerank_batches(lists, nbest) for key, found in batch
        }

    def rerank_batches(
        self, lists: Lists, nbest: int | None = None
    ) -> Iterator[list[tuple[str, list[Hypothesis]]]]:
        """The items of `rerank`, many at a time."""
        model, count = self._model, 2**32 if nbest is None else whole_number("nbest", nbest)
        reader = _core.ListReader(model)

        def ranked() -> list[tuple[str, list[Hypothesis]]]:
            return [
                (key, list(map(Hypothesis._make, found))) for key, found in model.rank(job, reader, count)
            ]

        with self._running() as job:
            for _ in feeding(as_lines(lists), job, lambda block: reader.read(job, block), _read_lists):
                yield ranked()
            reader.finish(job)
            yield ranked()

    def run(self, lists: Lists, *, nbest: int | None = None) -> Iterator[bytes]:
        """What `corpuscle rescore run` prints, a block of lines at a time."""
        for batch in self.rerank_batches(lists, 1 if nbest is None else nbest):
            yield encoded(
                f"{key}\t{text}" if nbest is None else f"{key}\t{rank}\t{score:.6f}\t{text}"
                for key, found in batch
                for rank, (text, score) in enumerate(found, 1)
            )

    def evaluate(self, lists: Lists, references: References, *, seed: int = 0) -> Rescoring:
        """The error rates before and after rescoring, and whether the gain is more than chance."""
        model, seed = self._model, whole_number("seed", seed, 0)
        with self._running() as job:
            reader = _core.ListReader(model)
            outcomes = model.evaluate(job, reader, _read(reader, lists, references, job))
        return _judged(outcomes, seed)


def _read(reader: _core.ListReader, lists: Lists, references: References, job: _core.Job) -> list[str | None]:
    """Fills `reader`, and gives the reference of each of its lists."""
    feed(as_lines(lists), job, lambda block: reader.read(job, block), _read_lists)
    reader.finish(job)
    return references_for(reader.ids(), references, reader.is_moses())


def _judged(outcomes: Sequence[Sequence[int]], seed: int) -> Rescoring:
    found = Rescoring.from_outcomes(outcomes, seed)
    if found.oracle_wer > 80:
        warn(
            f"even the best hypotheses have {found.oracle_wer:.0f}% errors; if the references differ in case "
            "or spacing, train with --lowercase or --tokenize"
        )
    return found
