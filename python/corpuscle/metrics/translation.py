"""BLEU, chrF and TER as sacreBLEU computes them, and NIST."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, NamedTuple

from corpuscle import _core
from corpuscle.checks import choice, flag, whole_number
from corpuscle.errors import InputError
from corpuscle.io import Data
from corpuscle.io.parallel import named_references, read_in_step
from corpuscle.jobs import running
from corpuscle.metrics.significance import paired_bootstrap

if TYPE_CHECKING:
    from numpy.typing import NDArray

#: The ways to split text for BLEU, the default first, and what sacreBLEU calls each.
SPLITTINGS = {"words": "13a", "whitespace": "none", "chars": "char", "intl": "intl", "zh": "zh"}
_BLEU_ORDER = 4


class TranslationScores(NamedTuple):
    """How close translations are to their references. NIST is in bits, and the others in percent."""

    bleu: float
    nist: float
    chrf: float
    #: Lower is better.
    ter: float
    #: The tokens of the translations over those of the closest references.
    length_ratio: float
    sentences: int
    #: With other translations to compare: their BLEU, the gain over it, the gain's 95% interval by the paired
    #: bootstrap, and the share of the resamples without a gain.
    other_bleu: float | None = None
    gain: float | None = None
    gain_low: float | None = None
    gain_high: float | None = None
    p_value: float | None = None
    #: sacreBLEU's signatures, which say how each score was computed. Quote them with the scores.
    bleu_signature: str = ""
    chrf_signature: str = ""
    ter_signature: str = ""


def score_translations(
    translations: Data,
    *references: Data,
    against: Data | None = None,
    lowercase: bool = False,
    tokenize: str = "words",
    seed: int = 0,
) -> TranslationScores:
    """Scores a line of `translations` against the same line of each of the `references`.

    By default BLEU, chrF and TER are what sacreBLEU gives with its defaults. `against` is another system's
    output. `lowercase` makes BLEU, NIST and chrF ignore case, as TER always does. `tokenize` is how BLEU and
    NIST split: into `words` as mteval-v13a does, at `whitespace`, into `chars`, or by `intl` or `zh`.
    """
    from sacrebleu import BLEU, CHRF, TER

    tokenizer = SPLITTINGS[choice("tokenize", tokenize, list(SPLITTINGS))]
    lowercase = flag("lowercase", lowercase)
    systems = [("the translation", translations), *([] if against is None else [("the other one", against)])]
    with running() as job:
        texts = read_in_step([*systems, *named_references(references)], job)
    outputs, reference_streams = texts[: len(systems)], texts[len(systems) :]
    if not any(line.strip() for stream in reference_streams for line in stream):
        raise InputError("there is nothing to compare with: no reference has a word")
    hypotheses = outputs[0]
    references_by_sentence = list(map(list, zip(*reference_streams, strict=True)))

    bleu = BLEU(lowercase=lowercase, tokenize=tokenizer, force=True)
    chrf = CHRF(lowercase=lowercase)
    ter = TER()
    corpus_bleu = bleu.corpus_score(hypotheses, reference_streams)

    def tokenized(lines: list[str]) -> list[str]:
        return [bleu.tokenizer(line.lower() if lowercase else line) for line in lines]

    scores = TranslationScores(
        bleu=corpus_bleu.score,
        nist=_core.nist(tokenized(hypotheses), list(map(tokenized, references_by_sentence))),
        chrf=chrf.corpus_score(hypotheses, reference_streams).score,
        ter=ter.corpus_score(hypotheses, reference_streams).score,
        length_ratio=corpus_bleu.ratio,
        sentences=len(references_by_sentence),
        bleu_signature=str(bleu.get_signature()),
        chrf_signature=str(chrf.get_signature()),
        ter_signature=str(ter.get_signature()),
    )
    if against is None:
        return scores

    import numpy as np

    sentence_bleu = BLEU(lowercase=lowercase, tokenize=tokenizer, force=True, effective_order=True)
    statistics, other_statistics = (
        _bleu_statistics(map(sentence_bleu.sentence_score, output, references_by_sentence))
        for output in outputs
    )
    width = statistics.shape[1]
    other_bleu = _bleu_of(other_statistics.sum(0))
    interval = paired_bootstrap(
        np.hstack([statistics, other_statistics]),
        lambda sums: _bleu_of(sums[:width]) - _bleu_of(sums[width:]),
        whole_number("seed", seed, 0),
    )
    return scores._replace(
        other_bleu=other_bleu,
        gain=scores.bleu - other_bleu,
        gain_low=interval.low,
        gain_high=interval.high,
        p_value=interval.p_value,
    )


def _bleu_statistics(sentence_scores: Iterable[Any]) -> NDArray[Any]:
    """A row for each sentence: the matches of each order, the n-grams of each order, and the two lengths."""
    import numpy as np

    return np.array(
        [[*score.counts, *score.totals, score.sys_len, score.ref_len] for score in sentence_scores]
    )


def _bleu_of(sums: NDArray[Any]) -> float:
    """The BLEU of a corpus, from the sum of its rows of `_bleu_statistics`."""
    from sacrebleu import BLEU

    *ngram_counts, length, reference_length = sums.tolist()
    matches, totals = ngram_counts[:_BLEU_ORDER], ngram_counts[_BLEU_ORDER:]
    return BLEU.compute_bleu(matches, totals, length, reference_length, "exp").score
