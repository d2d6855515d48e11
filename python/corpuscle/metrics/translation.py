"""BLEU, chrF and TER as sacreBLEU computes them, and NIST."""

from __future__ import annotations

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

    theirs, lowercase = (
        SPLITTINGS[choice("tokenize", tokenize, list(SPLITTINGS))],
        flag("lowercase", lowercase),
    )
    systems = [("the translation", translations), *([] if against is None else [("the other one", against)])]
    with running() as job:
        texts = read_in_step([*systems, *named_references(references)], job)
    outputs, streams = texts[: len(systems)], texts[len(systems) :]
    if not any(line.strip() for stream in streams for line in stream):
        raise InputError("there is nothing to compare with: no reference has a word")
    truths = list(map(list, zip(*streams, strict=True)))

    bleu, chrf, ter = BLEU(lowercase=lowercase, tokenize=theirs, force=True), CHRF(lowercase=lowercase), TER()
    whole = bleu.corpus_score(outputs[0], streams)

    def split(lines: list[str]) -> list[str]:
        return [bleu.tokenizer(line.lower() if lowercase else line) for line in lines]

    scores = TranslationScores(
        whole.score,
        _core.nist(split(outputs[0]), list(map(split, truths))),
        chrf.corpus_score(outputs[0], streams).score,
        ter.corpus_score(outputs[0], streams).score,
        whole.ratio,
        len(truths),
        bleu_signature=str(bleu.get_signature()),
        chrf_signature=str(chrf.get_signature()),
        ter_signature=str(ter.get_signature()),
    )
    if against is None:
        return scores

    import numpy as np

    single = BLEU(lowercase=lowercase, tokenize=theirs, force=True, effective_order=True)
    found = [map(single.sentence_score, output, truths) for output in outputs]
    table = np.hstack(
        [[[*own.counts, *own.totals, own.sys_len, own.ref_len] for own in side] for side in found]
    )

    def of_sums(sums: NDArray[Any]) -> float:
        return BLEU.compute_bleu(sums[:4].tolist(), sums[4:8].tolist(), sums[8], sums[9], "exp").score

    other = of_sums(table.sum(0)[10:])
    low, high, p_value = paired_bootstrap(
        table, lambda sums: of_sums(sums[:10]) - of_sums(sums[10:]), whole_number("seed", seed, 0)
    )
    return scores._replace(
        other_bleu=other, gain=whole.score - other, gain_low=low, gain_high=high, p_value=p_value
    )
