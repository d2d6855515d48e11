"""BLEU, chrF and TER as sacreBLEU computes them, and NIST."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

from corpuscle import _core
from corpuscle.errors import InputError
from corpuscle.io import Data
from corpuscle.io.parallel import named_references, read_in_step
from corpuscle.jobs import running
from corpuscle.metrics.significance import paired_bootstrap
from corpuscle.options import TOKENIZERS, choice, flag, whole_number

if TYPE_CHECKING:
    from numpy.typing import NDArray

#: What sacreBLEU calls each way of splitting.
_THEIRS = dict(zip(TOKENIZERS, ("none", "13a", "char"), strict=True))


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


def score_translations(
    translations: Data,
    *references: Data,
    against: Data | None = None,
    lowercase: bool = False,
    tokenize: str = "whitespace",
    seed: int = 0,
) -> TranslationScores:
    """Scores a line of `translations` against the same line of each of the `references`.

    A blank reference does not count, nor does a line that has no other. `against` is another system's output.
    BLEU and NIST split at `whitespace`, into `words` as mteval-v13a does, or into `chars`.
    """
    from sacrebleu import BLEU, CHRF, TER

    theirs, lowercase = _THEIRS[choice("tokenize", tokenize, TOKENIZERS)], flag("lowercase", lowercase)
    systems = [("the translation", translations), *([] if against is None else [("the other one", against)])]
    with running() as job:
        rows = zip(*read_in_step([*systems, *named_references(references)], job), strict=True)
    kept = [row for row in rows if any(map(str.strip, row[len(systems) :]))]
    if not kept:
        raise InputError("there is nothing to compare with: no reference has a word")
    outputs = [[row[at] for row in kept] for at in range(len(systems))]
    truths = [[line for line in row[len(systems) :] if line.strip()] for row in kept]
    streams: Any = [
        [own[at] if at < len(own) else None for own in truths] for at in range(max(map(len, truths)))
    ]

    bleu = BLEU(lowercase=lowercase, tokenize=theirs, force=True)
    whole = bleu.corpus_score(outputs[0], streams)

    def split(lines: list[str]) -> list[str]:
        return [bleu.tokenizer(line.lower() if lowercase else line) for line in lines]

    scores = TranslationScores(
        whole.score,
        _core.nist(split(outputs[0]), list(map(split, truths))),
        CHRF(lowercase=lowercase).corpus_score(outputs[0], streams).score,
        TER(normalized=tokenize != "whitespace", asian_support=True, case_sensitive=not lowercase)
        .corpus_score(outputs[0], streams)
        .score,
        whole.ratio,
        len(kept),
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
