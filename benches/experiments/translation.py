"""Gapped phrases, forced alignment, lexicons and decipherment."""

import time
from collections import Counter
from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from sacrebleu import BLEU

from corpuscle import Decipherer, Translator
from corpuscle.metrics.translation import _bleu_of, _bleu_statistics
from experiments.finding import Finding, Gain, bootstrap, series
from measure import data_file, read_lines

#: The pairs to train on, and those of later debates to tune and to test on.
SPLITS = {"train": slice(100_000), "dev": slice(-40_000, -20_000, 10), "test": slice(-20_000, None, 2)}
HANSARDS = "`hansards`, French to English, 100,000 pairs; 10,000 to test on"
#: Full EM is compared on the sentences that keep to this many words of their language.
SMALL_VOCABULARY = 200


class System(NamedTuple):
    """A translator's output on the test set, and the size of its table."""

    translations: list[str]
    pairs: int


@cache
def hansards(split: str) -> list[list[str]]:
    return [read_lines(f"hansards/train.{side}")[SPLITS[split]] for side in ("fr", "en")]


@cache
def system(**options: Any) -> System:
    source, target = hansards("train")
    model = Translator.as_published(**options).fit(source, target, dev=hansards("dev"))
    return System(model.translate_batch(hansards("test")[0]), model.info()["phrase_pairs"])


def compare(before: list[str], after: list[str], references: list[str]) -> tuple[str, Gain]:
    """Both BLEU scores with the gain, as text; and that gain."""
    metric = BLEU(tokenize="none", effective_order=True)
    tables = [
        _bleu_statistics(map(metric.sentence_score, output, ([reference] for reference in references)))
        for output in (before, after)
    ]

    def bleu_gained(sums: NDArray[Any]) -> float:
        sums_before, sums_after = np.split(sums.astype(int), 2)
        return _bleu_of(sums_after) - _bleu_of(sums_before)

    gain = bootstrap(np.hstack(tables), bleu_gained)
    return f"BLEU {_bleu_of(tables[0].sum(0)):.2f} to {_bleu_of(tables[1].sum(0)):.2f}: {gain}", gain


def gain_of(before: System, after: System) -> tuple[str, Gain]:
    return compare(before.translations, after.translations, hansards("test")[1])


def gaps() -> Iterator[Finding]:
    def with_gaps(**options: Any) -> tuple[str, Gain]:
        return gain_of(system(max_gaps=0, **options), system(max_gaps=3, **options))

    text, gain = with_gaps()
    yield Finding(
        "Up to three gaps improve a library of unions of two cepts",
        "33.9 to 35.5",
        text,
        HANSARDS,
        gain.verdict(1.6),
    )
    text, gain = with_gaps(max_cepts=4)
    yield Finding("So they do with unions of four", "No figure", text, "The same", gain.verdict())
    text, gain = with_gaps(library="consistent")
    verdict = "Yes" if gain.low <= 0 else "No: they gain a little"
    yield Finding(
        "They do not improve the pairs that are consistent with ordinary links",
        "33.6 to 32.8",
        text,
        "The same",
        verdict,
    )
    text, gain = gain_of(system(max_gaps=0, library="consistent"), system(max_gaps=3))
    yield Finding("Cepts with gaps beat those pairs", "33.6 to 35.5", text, "The same", gain.verdict(1.9))


def leaving_one_out() -> Iterator[Finding]:
    heuristic, forced = system(), system(phrases="forced")
    text, gain = gain_of(heuristic, forced)
    text += f", with {forced.pairs / heuristic.pairs:.0%} of the table"
    yield Finding(
        "Forced alignment beats the heuristic, with a smaller table",
        "+0.9, with 17%",
        text,
        HANSARDS,
        gain.verdict(0.9),
    )
    text, gain = gain_of(heuristic, system(phrases="interpolated"))
    yield Finding("So does interpolating the two", "+1.4", text, "The same", gain.verdict(1.4))
    memorising = system(phrases="forced", leave_out="none")
    text, gain = gain_of(memorising, heuristic)
    yield Finding(
        "If nothing is left out, the heuristic is the better", "Ahead", text, "The same", gain.verdict()
    )
    text, gain = gain_of(memorising, forced)
    yield Finding("So leaving one out is what gains", "Over +0.9", text, "The same", gain.verdict(0.9))


def lexicons() -> Iterator[Finding]:
    data = HANSARDS
    for claim, published, names, size in (
        ("The discriminative lexicon improves translation", "+0.4 to +0.9", ("dwl",), 0.4),
        ("So do the triplets", "+0.4 to +0.9", ("triplet",), 0.4),
        ("So do both together", "About +1.0", ("triplet", "dwl"), 1.0),
    ):
        text, gain = gain_of(system(), system(lexicons=names))
        yield Finding(claim, published, text, data, gain.verdict(size))
        data = "The same"


def within_vocabulary(text: list[str]) -> tuple[list[str], set[str]]:
    """The sentences that have only the commonest words, and those words."""
    vocabulary = {word for word, _ in Counter(" ".join(text).split()).most_common(SMALL_VOCABULARY)}
    return [line for line in text if vocabulary.issuperset(line.split())], vocabulary


def decipherment() -> Iterator[Finding]:
    texts = [read_lines(f"tatoeba/mono.{side}") for side in ("es", "en")]
    sources, references = (read_lines(f"tatoeba/test.{side}") for side in ("es", "en"))
    by_round = [model.translate_batch(sources) for model in Decipherer.as_published().fit_rounds(*texts)]
    text, gain = compare(by_round[0], by_round[-1], references)
    yield Finding(
        "From ranks of frequency alone, context vectors improve on the first round",
        "No figure at hand",
        f"{text}, after {len(by_round)} rounds",
        "`tatoeba`, 5,000 words of each language",
        gain.verdict(),
    )

    (source, vocabulary), (target, _) = map(within_vocabulary, texts)
    pairs = [
        pair
        for split in ("dev", "test")
        for pair in zip(*(read_lines(f"tatoeba/{split}.{side}") for side in ("es", "en")), strict=True)
        if vocabulary.issuperset(pair[0].split())
    ]
    sources, references = map(list, zip(*pairs, strict=True))
    # Full EM has every word as a candidate, and a beam that keeps every state of the bigram model.
    full_em = {"candidates": SMALL_VOCABULARY + 3, "beam": SMALL_VOCABULARY, "rounds": 1, "tolerance": 0.01}
    outputs, seconds, precisions = [], [], []
    for options in (full_em, {}):
        start = time.perf_counter()
        model = Decipherer.as_published(order=2, **options).fit(source, target)
        seconds.append(time.perf_counter() - start)
        outputs.append(model.translate_batch(sources))
        precisions.append(model.evaluate_lexicon(data_file("tatoeba/dict.es-en.tsv")).precision_at_1)
    text, gain = compare(outputs[0], outputs[1], references)
    yield Finding(
        "It beats full EM, in a fraction of the time",
        "Better, in 5% of the time",
        f"{text}, in {seconds[1] / seconds[0]:.0%} of the time; precision {series(precisions, '.0f')}%",
        f"The sentences within {SMALL_VOCABULARY} words, bigrams; {len(pairs)} to test on",
        gain.verdict(),
    )
