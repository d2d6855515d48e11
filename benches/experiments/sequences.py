"""Grammatical bigrams, co-training and partial labels."""

import re
from collections.abc import Iterator
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from corpuscle import Parser, Segmenter
from experiments.finding import Finding, Gain, bootstrap, series
from measure import data_file, read_lines

#: A learning curve has these parts of the text.
DIVISORS = (8, 4, 2, 1)
#: About how many words Paskin trained on, with trees and without.
TREEBANK_WORDS = 1_000_000
RAW_WORDS = 67_000_000
#: The shares of the marked-up sentences that are kept.
SELECTED = (0.1, 0.5, 1.0)


def learning_curve(parsers: list[Parser], test: Path, paper_words: int) -> tuple[str, float]:
    """The undirected scores by the amount of text, and where their trend in its logarithm ends."""
    words = [parser.info()["training_words"] for parser in parsers]
    scores = [parser.evaluate(test).undirected for parser in parsers]
    extrapolated = np.polyval(np.polyfit(np.log(words), scores, 1), np.log(paper_words))
    text = f"{series(scores)} from {series(np.divide(words, 1000), '.0f')} thousand words"
    return f"{text}; extrapolated to the paper's {paper_words // 10**6} million, {extrapolated:.1f}", scores[
        -1
    ]


def grammatical_bigrams() -> Iterator[Finding]:
    train, test = (data_file(f"wsj-sample/{split}.conllu") for split in ("train", "test"))
    retention = Parser("bigram").fit([train, test]).evaluate(test)
    chance = retention.random_undirected
    yield Finding(
        "The links of its training trees are mostly retained, undirected",
        "80.6; random trees 31.3",
        f"{retention.undirected:.1f}; random trees {chance:.1f}",
        "`wsj-sample`",
        "Yes" if retention.undirected > 2 * chance else "No",
    )

    trees = "\n".join(read_lines("wsj-sample/train.conllu")).strip().split("\n\n")
    parsers = []
    for divisor in DIVISORS:
        Path("part.conllu").write_text("".join(f"{tree}\n\n" for tree in trees[::divisor]), "utf-8")
        parsers.append(Parser("bigram", min_count=2).fit(Path("part.conllu")))
    curve, score = learning_curve(parsers, test, TREEBANK_WORDS)
    verdict = "Yes" if chance < score < retention.undirected else "No"
    yield Finding(
        "Far fewer are right in unseen text", "61.8", curve, "The same, with `--min-count 2`", verdict
    )

    # This text has `N` for a number, where the parser looks for digits. Its `<unk>` is the parser's too.
    raw = [re.sub(r"\bN\b", "0", line) for line in read_lines("lm-small/train.txt")]
    parsers = [Parser("bigram").induce(raw[::divisor]) for divisor in DIVISORS]
    curve, score = learning_curve(parsers, test, RAW_WORDS)
    verdict = "Yes" if score > chance else "No"
    yield Finding(
        "A grammar induced from raw text beats chance a little",
        "39.7",
        curve,
        "`lm-small`, tested on `wsj-sample`",
        verdict,
    )


def word_counts(model: Segmenter, sentences: list[str]) -> NDArray[Any]:
    """For each sentence, twice its correct words, and its predicted and true words together."""

    def spans(words: list[str]) -> set[tuple[int, int]]:
        return set(pairwise(accumulate(map(len, words), initial=0)))

    true = [line.split() for line in sentences]
    pairs = zip(map(spans, model.segment_batch(list(map("".join, true)))), map(spans, true), strict=True)
    return np.array([(2 * len(predicted & right), len(predicted) + len(right)) for predicted, right in pairs])


def f1(counts: NDArray[Any]) -> float:
    return float(100 * counts[:, 0].sum() / counts[:, 1].sum())


def f1_gain(before: NDArray[Any], after: NDArray[Any]) -> Gain:
    return bootstrap(np.hstack([before, after]), lambda sums: 100 * (sums[2] / sums[3] - sums[0] / sums[1]))


def co_training() -> Iterator[Finding]:
    text, test = read_lines("pku/train.txt"), read_lines("pku/test.txt")
    tenth = text[::10]
    pool = [line.replace(" ", "") for index, line in enumerate(text) if index % 10]
    basic, ceiling = (word_counts(Segmenter.as_published().fit(labelled), test) for labelled in (tenth, text))
    self_trained, co_trained = (
        word_counts(Segmenter.as_published(unlabelled_method=method).fit(tenth, unlabelled=pool), test)
        for method in ("self-training", "co-training")
    )
    gap = f1(ceiling) - f1(basic)
    gain = f1_gain(basic, co_trained)
    yield Finding(
        "With a tenth of the text labelled, co-training closes part of the gap to labelling all",
        "20% (PKU), 31% (CityU)",
        f"{gain.value / gap:.0%} of F1 {f1(basic):.2f} to {f1(ceiling):.2f}: {gain}",
        "`pku`",
        gain.verdict(0.2 * gap),
    )
    gain = f1_gain(self_trained, co_trained)
    yield Finding(
        "It beats self-training",
        "No figure at hand",
        f"{f1(self_trained):.2f} to {f1(co_trained):.2f}: {gain}",
        "The same",
        gain.verdict(),
    )


def japanese(split: str) -> list[str]:
    """The words of a split of KWDLC, without their readings."""
    return [re.sub(r"_[^ _]+( |$)", r"\1", line) for line in read_lines(f"kana-kanji/kwdlc-{split}.txt")]


def partial_labels() -> Iterator[Finding]:
    labelled, test = japanese("train")[::10], japanese("test")
    wikitext = read_lines("ja-wiki/wikitext.txt")
    # Templates run over many lines, so the text is cut at a blank one.
    cut = wikitext.index("", len(wikitext) * 9 // 10)
    marked_up, held_out = wikitext[:cut], wikitext[cut:]
    base = Segmenter.as_published().fit(labelled)
    models = [Segmenter.as_published(select=share).fit(labelled, partial=marked_up) for share in SELECTED]
    decoded = Segmenter.as_published(partial_method="decoding").fit(labelled, partial=marked_up)
    partial = word_counts(models[SELECTED.index(Segmenter.select)], test)
    data = "A tenth of KWDLC, with the real links of `ja-wiki`"
    for claim, other in (
        ("Partial labels with EasyAdapt beat the supervised model", base),
        ("They beat constrained decoding", decoded),
    ):
        counts = word_counts(other, test)
        gain = f1_gain(counts, partial)
        yield Finding(
            claim,
            "Ahead, at F1 95.98",
            f"F1 {f1(counts):.2f} to {f1(partial):.2f}: {gain}",
            data,
            gain.verdict(),
        )
        data = "The same"

    before, *after = (model.consistency(held_out) for model in (base, *models))
    yield Finding(
        f"Held-out markup is met more often, keeping none / {series(SELECTED, '.0%')} of the sentences",
        "No figure at hand",
        f"Inconsistency {series((scores.inconsistency for scores in (before, *after)), '.2f')}%; accuracy on "
        f"constrained characters {series(scores.constrained_accuracy for scores in (before, *after))}%; "
        f"label reduction {before.label_reduction:.1f}%",
        "The last tenth of `ja-wiki`",
        "Yes" if after[-1].inconsistency < before.inconsistency else "No",
    )
