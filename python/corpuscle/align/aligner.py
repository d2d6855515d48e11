"""Word alignment."""

from __future__ import annotations

import json
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

from corpuscle import _core
from corpuscle.align.scores import AlignmentErrors, Link
from corpuscle.checks import KIND_DEFAULTS, choice, number, optional_whole, text_options, whole_number
from corpuscle.errors import InputError, OptionError
from corpuscle.io import Data, TextFile, open_result
from corpuscle.io.ledger import ledger
from corpuscle.io.parallel import PAIRS, pair_blocks, read_links, unequal
from corpuscle.io.span import Boundary
from corpuscle.io.tables import boundary_of
from corpuscle.jobs import AnyPath, report_progress
from corpuscle.model import Model, derives

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray
    from typing_extensions import Self

DEFAULTS = KIND_DEFAULTS["aligner"]["training"] | KIND_DEFAULTS["aligner"]["request"]
MODELS = ("ibm1", "diagonal", "hmm")
SYMMETRIZATIONS = (
    "posterior",
    "forward",
    "reverse",
    "intersection",
    "union",
    "grow-diag",
    "grow-diag-final",
    "grow-diag-final-and",
)
DIRECTIONS = ("mean", "forward", "reverse")
LONGEST = 500
#: Pairs whose links are written at a time.
_STEP = 1 << 15


class WordPair(NamedTuple):
    """An entry of a bilingual word list."""

    source: str
    target: str
    #: `p(target | source)`.
    probability: float
    #: `p(source | target)`.
    reverse_probability: float


def _request(symmetrize: str = DEFAULTS["symmetrize"], threshold: float | None = None) -> str:
    request: dict[str, Any] = {"symmetrize": choice("symmetrize", symmetrize, SYMMETRIZATIONS)}
    if threshold is not None:
        if symmetrize != "posterior":
            raise OptionError(f"{symmetrize} has no threshold; leave it out, or symmetrize by posterior")
        if not 0 <= number("threshold", threshold) <= 1:
            raise OptionError(f"threshold must be from 0 to 1, not {threshold}")
        request["threshold"] = float(threshold)
    return json.dumps(request)


class Aligner(Model[_core.Aligner]):
    """Links the words of sentences to those of their translations.

    Wherever `source` and `target` are data, `source` alone may hold lines of `source ||| target`. A link is
    a source position and a target position, from 0. `symmetrize` says how the two directions become one set
    of links: by default those whose mean posterior reaches `threshold`, itself 0.5 by default.

    Args:
        model: `hmm`, the most accurate; `diagonal`, the model of fast_align; or `ibm1`.
        iterations: Its passes of EM: by default 3 for `hmm`, and 5 for the others.
        max_length: A pair with more tokens on a side is left out of training, and aligned in parts.
        lowercase: Whether to put text in lower case, now and whenever the model is used.
        tokenize: `whitespace`, `words` or `chars`.
        threads: The cores to use; by default, all. It never changes a result.
    """

    kind = "aligner"
    _stored_as = _core.Aligner

    def __init__(
        self,
        model: str = DEFAULTS["model"],
        *,
        iterations: int | None = None,
        max_length: int = DEFAULTS["max_length"],
        lowercase: bool = DEFAULTS["lowercase"],
        tokenize: str = DEFAULTS["tokenize"],
        threads: int | None = None,
    ) -> None:
        self.model = model
        self.iterations = iterations
        self.max_length = max_length
        self.lowercase = lowercase
        self.tokenize = tokenize
        self.threads = threads

    def _shard_boundary(self, file: TextFile) -> Boundary | None:
        return boundary_of(file, PAIRS)

    @derives
    def fit(
        self,
        source: Data,
        target: Data | None = None,
        *,
        links: AnyPath | None = None,
        symmetrize: str = DEFAULTS["symmetrize"],
        threshold: float | None = None,
    ) -> Self:
        """Trains on parallel text, and writes a line of links for each of its pairs to the file `links`."""
        options = {
            "model": choice("model", self.model, MODELS),
            "iterations": optional_whole("iterations", self.iterations),
            "max_length": whole_number("max_length", self.max_length, maximum=LONGEST),
            **text_options(self),
        }
        request, parallel = _request(symmetrize, threshold), _core.Parallel(json.dumps(options))
        if links is None and request != _request():
            raise OptionError("symmetrize and threshold choose the links to write; name a file for those")
        if links is not None:
            ledger().add_output(links)
        with self._running() as job:
            for blocks in pair_blocks(source, target, job):
                parallel.read(job, *blocks)
            model, text = _core.Aligner.train(job, parallel, json.dumps(options))
            if links is not None:
                with open_result(links, job) as write:
                    for start in range(0, len(text), _STEP):
                        report_progress("writing links", start, len(text))
                        write(model.run_on_own(job, text, [start, min(start + _STEP, len(text))], request))
        return self._use(model)

    @classmethod
    def _of(cls, trained: _core.Aligner) -> Self:
        told = json.loads(trained.description())
        return cls(**{name: told[name] for name in cls._defaults() if name in told})._use(trained)

    def info(self) -> dict[str, Any]:
        """The options and sizes. `tension` is the diagonal model's pull, in each direction."""
        told = super().info()
        if told["iterations"] is None:
            del told["iterations"]
        if told["model"] != "diagonal":
            del told["tension"]
        if told["model"] != "hmm":
            told["word_pairs"] = told.pop("stem_pairs")
        return told

    def tokens(self, text: str) -> list[str]:
        """The tokens that positions count."""
        return self._model.tokens(text)

    def align(
        self,
        source: str,
        target: str,
        *,
        symmetrize: str = DEFAULTS["symmetrize"],
        threshold: float | None = None,
    ) -> list[Link]:
        """The links of one pair, in order."""
        return self._model.align([source, target], _request(symmetrize, threshold))[1]

    def align_batch(
        self,
        source: Data,
        target: Data | None = None,
        *,
        symmetrize: str = DEFAULTS["symmetrize"],
        threshold: float | None = None,
    ) -> list[list[Link]]:
        """The links of each pair, on all cores."""
        return [links for _, links, _ in self._each(source, target, _request(symmetrize, threshold))]

    def posteriors(self, source: str, target: str, direction: str = "mean") -> NDArray[np.float32]:
        """The probability of each link, with a row for each source token.

        `forward` explains each target token by at most one source token, so its columns sum to at most 1.
        `reverse` does the opposite, and `mean` is their mean.
        """
        import numpy as np

        choice("direction", direction, DIRECTIONS)
        sizes, links = self._model.weigh([source, target], _request(threshold=1e-9))
        found = np.zeros((*sizes, 2), np.float32)
        for (i, j), own in links:
            found[i, j] = own
        chosen: NDArray[np.float32] = (
            found.mean(2) if direction == "mean" else found[..., DIRECTIONS.index(direction) - 1]
        )
        return chosen

    def score(self, source: str, target: str) -> float:
        """How much likelier each side makes the other's words: the lower of the two means, in log10.

        Translations mostly score above 0, and unrelated sentences below, as do a copy and a pair with a
        side of mostly unknown words. One empty side gives minus infinity, and two give NaN.
        """
        return self._model.align([source, target], _request())[2]

    def score_batch(self, source: Data, target: Data | None = None) -> NDArray[np.float64]:
        """`score` of each pair, on all cores."""
        import numpy as np

        return np.fromiter((own[2] for own in self._each(source, target, _request(threshold=1))), np.float64)

    def run(
        self,
        source: Data,
        target: Data | None = None,
        *,
        posteriors: bool = False,
        scores: bool = False,
        symmetrize: str = DEFAULTS["symmetrize"],
        threshold: float | None = None,
    ) -> Iterator[bytes]:
        """What `corpuscle align run` prints, a block of lines at a time: by default each pair's links.

        Args:
            posteriors: Adds each link's mean posterior.
            scores: Each pair's `score` instead.
        """
        model, request = self._model, _request(symmetrize, threshold)
        if posteriors and scores:
            raise OptionError("give --posteriors or --scores, not both")
        if scores and request != _request():
            raise OptionError("a score does not depend on symmetrize or threshold; leave them out")
        what = json.dumps("scores" if scores else "posteriors" if posteriors else "links")
        with self._running() as job:
            for blocks in pair_blocks(source, target, job):
                yield model.run(job, blocks, request, what)

    def lexicon(self, top: int = 5, min_probability: float = 0.05) -> list[WordPair]:
        """For each source word, the commonest first, up to `top` translations."""
        top, least = whole_number("top", top), number("min_probability", min_probability)
        with self._running() as job:
            return list(map(WordPair._make, self._model.word_list(job, top, least)))

    def evaluate(
        self,
        source: Data,
        target: Data | None,
        gold: Data,
        *,
        symmetrize: str = DEFAULTS["symmetrize"],
        threshold: float | None = None,
    ) -> AlignmentErrors:
        """Compares with lines of true links, where `0-1` is sure and `0?1` or `0p1` is possible."""
        with self._running() as job:
            truth = read_links(gold, job).lists()
        found = list(self._each(source, target, _request(symmetrize, threshold)))
        if len(found) != len(truth):
            raise unequal(["the text", "the file of true links"], [len(found), len(truth)])
        for line, ((sizes, _, _), own) in enumerate(zip(found, truth, strict=True), 1):
            if outside := [f"{i}-{j}" for i, j, _ in own if i >= sizes[0] or j >= sizes[1]]:
                raise InputError(
                    f"the true links, line {line}: {outside[0]} is outside a pair of {sizes[0]} and "
                    f"{sizes[1]} tokens; positions count from 0, the source's first"
                )
        return AlignmentErrors.between(
            (set(links), {(i, j) for i, j, sure in own if sure}, {(i, j) for i, j, _ in own})
            for (_, links, _), own in zip(found, truth, strict=True)
        )

    @derives
    def plot(
        self,
        source: str,
        target: str,
        path: AnyPath,
        *,
        symmetrize: str = DEFAULTS["symmetrize"],
        threshold: float | None = None,
    ) -> None:
        """Draws the posteriors and the links of one pair, as .png or .svg."""
        from corpuscle.align.plots import plot_alignment

        links = self.align(source, target, symmetrize=symmetrize, threshold=threshold)
        plot_alignment(path, self.tokens(source), self.tokens(target), self.posteriors(source, target), links)

    def _each(
        self, source: Data, target: Data | None, request: str
    ) -> Iterator[tuple[list[int], list[Link], float]]:
        model = self._model
        with self._running() as job:
            for blocks in pair_blocks(source, target, job):
                yield from model.align_blocks(job, blocks[0], blocks[1], request)
