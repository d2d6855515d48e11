"""Decipherment: its cost, its BLEU by round beside supervised systems, and its speed beside full EM."""

import time
from collections import Counter
from pathlib import Path
from statistics import mean
from typing import Any

import corpuscle
from measure import data, lines, ours
from record import header, row, run_parts

SEEDS = range(3)
#: For BLEU. The text is tokenised already.
SPLIT = "whitespace"
#: Plain EM for the passes of one round of the paper, in which each word may have any translation.
FULL: dict[str, Any] = {"candidates": 500, "batch": 0, "rounds": 1, "iterations": 20}
#: A beam of 500 has room for every state of the bigram model.
SMALL: dict[str, dict[str, Any]] = {
    "Full lexicon, every state": FULL | {"beam": 500},
    "Full lexicon, the default beam": FULL,
    "One round": {"rounds": 1},
    "The default": {},
}


def file(name: str) -> Path:
    return data(f"tatoeba/{name}")


def speed() -> None:
    header("", "Time", "Peak memory", "Rounds", "BLEU")
    for flags in ((), ("--seed-identical",)):
        used = ours("decipher", "train", file("mono.es"), file("mono.en"), "-o", "model", *flags)
        model, name = corpuscle.load("model"), f"`{flags[0]}`" if flags else "The default"
        bleu = model.evaluate(file("test.es"), file("test.en"), tokenize=SPLIT).bleu
        row(
            name,
            f"{used.seconds:.0f} s",
            f"{used.resident:,.0f} MB",
            len(model.log_likelihoods_),
            f"{bleu:.2f}",
        )


def rounds() -> None:
    def scores(model: corpuscle.Decipherer) -> tuple[float, ...]:
        precision = model.evaluate_lexicon(file("dict.es-en.tsv"), words=1000)
        return (
            model.log_likelihoods_[-1],
            model.evaluate(file("test.es"), file("test.en"), tokenize=SPLIT).bleu,
            *precision[:2],
        )

    runs = [
        [scores(own) for own in corpuscle.Decipherer(seed=seed).fit_rounds(file("mono.es"), file("mono.en"))]
        for seed in SEEDS
    ]
    header("Round", "Log-likelihood", "BLEU", "Precision at 1", "At 5")
    for at in range(max(map(len, runs))):
        columns = zip(*(own[: at + 1][-1] for own in runs), strict=True)
        row(at + 1, *(f"{mean(own):.2f}" for own in columns))
    systems: dict[str, dict[str, Any]] = {"word by word": {"max_phrase": 1, "lexicons": ()}, "by phrases": {}}
    for name, options in systems.items():
        bleu = mean(
            corpuscle.Translator(**options, seed=seed)
            .fit(file("mono.es"), file("supervised-only.en"), dev=[file("dev.es"), file("dev.en")])
            .evaluate(file("test.es"), file("test.en"), tokenize=SPLIT)
            .bleu
            for seed in SEEDS
        )
        row(f"Supervised, {name}", "", f"{bleu:.2f}", "", "")


def small() -> None:
    """Only the sentences that keep to the 500 commonest words of their language."""
    texts = [lines("tatoeba/mono.es"), lines("tatoeba/mono.en")]
    words = [{word for word, _ in Counter(" ".join(text).split()).most_common(500)} for text in texts]
    texts = [
        [line for line in text if own.issuperset(line.split())]
        for text, own in zip(texts, words, strict=True)
    ]
    pairs = zip(lines("tatoeba/test.es"), lines("tatoeba/test.en"), strict=True)
    test = list(zip(*(pair for pair in pairs if words[0].issuperset(pair[0].split())), strict=True))
    print(
        f"\nThere are {len(texts[0]):,} and {len(texts[1]):,} sentences to train on, "
        f"and {len(test[0])} to test on."
    )
    header("", "Time", "Times as fast", "BLEU", "Precision at 1")
    times = []
    for name, options in SMALL.items():
        start, model = time.perf_counter(), corpuscle.Decipherer(**options).fit(*texts)
        times.append(time.perf_counter() - start)
        bleu, precision = (
            model.evaluate(*test, tokenize=SPLIT).bleu,
            model.evaluate_lexicon(file("dict.es-en.tsv"))[0],
        )
        row(name, f"{times[-1]:.1f} s", f"{times[0] / times[-1]:.1f}", f"{bleu:.2f}", f"{precision:.1f}")


if __name__ == "__main__":
    run_parts(speed, rounds, small)
