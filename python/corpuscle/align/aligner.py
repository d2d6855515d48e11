"""Word alignment, in both directions, by one of three models.

Those are Model 1 (Brown et al. 1993), the diagonal model (Dyer, Chahuneau and Smith 2013), and the HMM
(Vogel, Ney and Tillmann 1996) trained by agreement (Liang, Taskar and Klein 2006).
"""

from __future__ import annotations

import json
from collections.abc import Iterator
from dataclasses import KW_ONLY
from typing import TYPE_CHECKING, Any, NamedTuple

from corpuscle import _core
from corpuscle.align.scores import AlignmentErrors, ComparedLinks, Link
from corpuscle.checks import choice
from corpuscle.errors import InputError, Option, OptionError
from corpuscle.io import Data, TextFile, open_result
from corpuscle.io.ledger import ledger
from corpuscle.io.parallel import PAIRS, pair_blocks, read_links, unequal
from corpuscle.io.span import Boundary
from corpuscle.io.tables import boundary_of
from corpuscle.jobs import AnyPath, report_progress
from corpuscle.model import Model, derives
from corpuscle.options import (
    checked_options,
    lowercase_option,
    option,
    threads_option,
    tokenize_option,
    with_options,
)

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray
    from typing_extensions import Self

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
_PAIRS_WRITTEN_AT_A_TIME = 1 << 15


class WordPair(NamedTuple):
    """An entry of a bilingual word list."""

    source: str
    target: str
    #: `p(target | source)`.
    probability: float
    #: `p(source | target)`.
    reverse_probability: float


class _AlignedPair(NamedTuple):
    """What the core finds for a pair of sentences."""

    #: The tokens of the source, and of the target.
    lengths: list[int]
    links: list[Link]
    score: float


@with_options
class Symmetrization:
    """How the alignments of the two directions become one set of links."""

    symmetrize: str = option(
        "posterior", "How the two directions become one set of links.", choices=SYMMETRIZATIONS
    )
    threshold: float | None = option(
        None,
        "For `posterior`, the least mean posterior of a link.",
        unset="0.5",
        minimum=0,
        maximum=1,
        metavar="P",
    )

    def to_json(self) -> str:
        """The checked options, as the core takes them."""
        options = checked_options(self)
        if self.threshold is not None and self.symmetrize != "posterior":
            raise OptionError(
                f"{self.symmetrize} has no {Option('threshold')}; leave it out, or symmetrize by posterior"
            )
        return json.dumps(options)


@with_options
class LexiconLimits:
    """Which translations a word list has."""

    top: int = option(5, "The most translations of a word.")
    min_probability: float = option(0.05, "The least p(target | source).", metavar="P")


_DEFAULT_REQUEST = Symmetrization().to_json()


def _request(symmetrize: str, threshold: float | None) -> str:
    """The options as the core takes them. The default skips the checks, which are slow beside one pair."""
    if threshold is None and symmetrize == Symmetrization.symmetrize:
        return _DEFAULT_REQUEST
    return Symmetrization(symmetrize, threshold).to_json()


@with_options
class Aligner(Model[_core.Aligner]):
    """Links the words of sentences to those of their translations.

    Wherever `source` and `target` are data, `source` alone may hold lines of `source ||| target`. A link is
    a source position and a target position, from 0. `symmetrize` says how the two directions become one set
    of links: by default those whose mean posterior reaches `threshold`, itself 0.5 by default.
    """

    kind = "aligner"
    _stored_as = _core.Aligner

    model: str = option(
        "hmm", "`hmm`, the most accurate; `diagonal`, the model of fast_align; or `ibm1`.", choices=MODELS
    )
    _: KW_ONLY
    iterations: int | None = option(None, "The passes of EM.", unset="3 for `hmm`, and 5 for the others")
    max_length: int = option(
        200, "A pair with more tokens on a side is left out of training, and aligned in parts.", maximum=500
    )
    lowercase: bool = lowercase_option()
    tokenize: str = tokenize_option()
    threads: int | None = threads_option()

    def _shard_boundary(self, file: TextFile) -> Boundary | None:
        return boundary_of(file, PAIRS)

    @derives
    def fit(
        self,
        source: Data,
        target: Data | None = None,
        *,
        links: AnyPath | None = None,
        symmetrize: str = Symmetrization.symmetrize,
        threshold: float | None = None,
    ) -> Self:
        """Trains on parallel text, and writes a line of links for each of its pairs to the file `links`."""
        options = self._core_options()
        request = _request(symmetrize, threshold)
        if links is not None:
            ledger().add_output(links)
        elif request != _DEFAULT_REQUEST:
            raise OptionError(
                f"{Option('symmetrize')} and {Option('threshold')} choose the links to write; "
                "name a file for those"
            )
        parallel = _core.Parallel(json.dumps({name: options[name] for name in ("lowercase", "tokenize")}))
        with self._running() as job:
            for blocks in pair_blocks(source, target, job):
                parallel.read(job, *blocks)
            model, bitext = _core.Aligner.train(job, parallel, json.dumps(options))
            if links is not None:
                with open_result(links, job) as write:
                    for start in range(0, len(bitext), _PAIRS_WRITTEN_AT_A_TIME):
                        report_progress("writing links", start, len(bitext))
                        stop = min(start + _PAIRS_WRITTEN_AT_A_TIME, len(bitext))
                        write(model.run_on_training_text(job, bitext, [start, stop], request))
        return self._use(model)

    @classmethod
    def _stored_options(cls, description: dict[str, Any]) -> dict[str, Any]:
        return description

    def info(self) -> dict[str, Any]:
        """The options and sizes. `tension` is the diagonal model's pull, in each direction."""
        description = super().info()
        if description["iterations"] is None:
            del description["iterations"]
        if description["model"] != "diagonal":
            del description["tension"]
        if description["model"] != "hmm":
            description["word_pairs"] = description.pop("stem_pairs")
        return description

    def tokens(self, text: str) -> list[str]:
        """The tokens that positions count."""
        return self._model.tokens(text)

    def align(
        self,
        source: str,
        target: str,
        *,
        symmetrize: str = Symmetrization.symmetrize,
        threshold: float | None = None,
    ) -> list[Link]:
        """The links of one pair, in order."""
        return self._align_pair(source, target, _request(symmetrize, threshold)).links

    def align_batch(
        self,
        source: Data,
        target: Data | None = None,
        *,
        symmetrize: str = Symmetrization.symmetrize,
        threshold: float | None = None,
    ) -> list[list[Link]]:
        """The links of each pair, on all cores."""
        return [pair.links for pair in self._align_pairs(source, target, _request(symmetrize, threshold))]

    def posteriors(self, source: str, target: str, direction: str = "mean") -> NDArray[np.float32]:
        """The probability of each link, with a row for each source token.

        `forward` explains each target token by at most one source token, so its columns sum to at most 1.
        `reverse` does the opposite, and `mean` is their mean.
        """
        import numpy as np

        choice("direction", direction, DIRECTIONS)
        every_link = _request("posterior", 1e-9)
        lengths, links = self._model.link_posteriors(source, target, every_link)
        # The last axis has the forward and the reverse posterior.
        both = np.zeros((*lengths, 2), np.float32)
        for (i, j), link_posteriors in links:
            both[i, j] = link_posteriors
        posteriors: NDArray[np.float32] = (
            both.mean(2) if direction == "mean" else both[..., 0 if direction == "forward" else 1]
        )
        return posteriors

    def score(self, source: str, target: str) -> float:
        """How much likelier each side makes the other's words: the lower of the two means, in log10.

        Translations mostly score above 0, and unrelated sentences below, as do a copy and a pair with a
        side of mostly unknown words. One empty side gives minus infinity, and two give NaN.
        """
        return self._align_pair(source, target, _DEFAULT_REQUEST).score

    def score_batch(self, source: Data, target: Data | None = None) -> NDArray[np.float64]:
        """`score` of each pair, on all cores."""
        import numpy as np

        # The links are not needed, and this threshold leaves next to none.
        pairs = self._align_pairs(source, target, _request("posterior", 1))
        return np.fromiter((pair.score for pair in pairs), np.float64)

    def run(
        self,
        source: Data,
        target: Data | None = None,
        *,
        posteriors: bool = False,
        scores: bool = False,
        symmetrize: str = Symmetrization.symmetrize,
        threshold: float | None = None,
    ) -> Iterator[bytes]:
        """What `corpuscle align run` prints, a block of lines at a time: by default each pair's links.

        Args:
            posteriors: Adds each link's mean posterior.
            scores: Each pair's `score` instead.
        """
        model = self._model
        request = _request(symmetrize, threshold)
        if posteriors and scores:
            raise OptionError(f"give {Option('posteriors')} or {Option('scores')}, not both")
        if scores and request != _DEFAULT_REQUEST:
            raise OptionError(
                f"a score does not depend on {Option('symmetrize')} or {Option('threshold')}; leave them out"
            )
        report = "scores" if scores else "posteriors" if posteriors else "links"
        with self._running() as job:
            for blocks in pair_blocks(source, target, job):
                yield model.run(job, blocks, request, report)

    def lexicon(
        self, top: int = LexiconLimits.top, min_probability: float = LexiconLimits.min_probability
    ) -> list[WordPair]:
        """For each source word, the commonest first, up to `top` translations."""
        limits = checked_options(LexiconLimits(top, min_probability))
        with self._running() as job:
            entries = self._model.word_list(job, limits["top"], limits["min_probability"])
        return list(map(WordPair._make, entries))

    def evaluate(
        self,
        source: Data,
        target: Data | None,
        gold: Data,
        *,
        symmetrize: str = Symmetrization.symmetrize,
        threshold: float | None = None,
    ) -> AlignmentErrors:
        """Compares with lines of true links, where `0-1` is sure and `0?1` or `0p1` is possible."""
        with self._running() as job:
            gold_lines = read_links(gold, job).lists()
        pairs = list(self._align_pairs(source, target, _request(symmetrize, threshold)))
        if len(pairs) != len(gold_lines):
            raise unequal(["the text", "the file of true links"], [len(pairs), len(gold_lines)])
        for line, (pair, gold_links) in enumerate(zip(pairs, gold_lines, strict=True), 1):
            source_length, target_length = pair.lengths
            if outside := [f"{i}-{j}" for i, j, _ in gold_links if i >= source_length or j >= target_length]:
                raise InputError(
                    f"the true links, line {line}: {outside[0]} is outside a pair of {source_length} and "
                    f"{target_length} tokens; positions count from 0, the source's first"
                )
        return AlignmentErrors.between(
            ComparedLinks(
                predicted=set(pair.links),
                sure={(i, j) for i, j, is_sure in gold_links if is_sure},
                possible={(i, j) for i, j, _ in gold_links},
            )
            for pair, gold_links in zip(pairs, gold_lines, strict=True)
        )

    @derives
    def plot(
        self,
        source: str,
        target: str,
        path: AnyPath,
        *,
        symmetrize: str = Symmetrization.symmetrize,
        threshold: float | None = None,
    ) -> None:
        """Draws the posteriors and the links of one pair, as .png or .svg."""
        from corpuscle.align.plots import plot_alignment

        links = self.align(source, target, symmetrize=symmetrize, threshold=threshold)
        plot_alignment(path, self.tokens(source), self.tokens(target), self.posteriors(source, target), links)

    def _align_pair(self, source: str, target: str, request: str) -> _AlignedPair:
        return _AlignedPair(*self._model.align(source, target, request))

    def _align_pairs(self, source: Data, target: Data | None, request: str) -> Iterator[_AlignedPair]:
        model = self._model
        with self._running() as job:
            for source_block, target_block in pair_blocks(source, target, job):
                yield from map(
                    _AlignedPair._make, model.align_blocks(job, source_block, target_block, request)
                )
