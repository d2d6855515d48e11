"""Decipherment: its cost, and its BLEU by round beside supervised systems."""

from pathlib import Path
from statistics import mean
from typing import Any, NamedTuple

import corpuscle
from measure import data_file, run_corpuscle
from record import header, row, run_parts

SEEDS = range(3)
#: BLEU splits at spaces only, since the text is tokenised already.
BLEU_TOKENIZE = "whitespace"


class RoundScores(NamedTuple):
    """The columns of the part `rounds`."""

    log_likelihood: float
    bleu: float
    precision_at_1: float
    precision_at_5: float


def tatoeba(name: str) -> Path:
    return data_file(f"tatoeba/{name}")


def bleu_on_test(model: corpuscle.Decipherer | corpuscle.Translator) -> float:
    return model.evaluate(tatoeba("test.es"), tatoeba("test.en"), tokenize=BLEU_TOKENIZE).bleu


def speed() -> None:
    header("", "Time", "Peak memory", "Rounds", "BLEU")
    for flags in ((), ("--seed-identical",)):
        usage = run_corpuscle(
            "decipher", "train", tatoeba("mono.es"), tatoeba("mono.en"), "-o", "model", *flags
        )
        model = corpuscle.load("model")
        row(
            f"`{flags[0]}`" if flags else "The default",
            f"{usage.seconds:.0f} s",
            f"{usage.resident_mb:,.0f} MB",
            len(model.log_likelihoods_),
            f"{bleu_on_test(model):.2f}",
        )


def rounds() -> None:
    """The means over the seeds. A run that has stopped counts with the scores of its last round."""

    def score(model: corpuscle.Decipherer) -> RoundScores:
        lexicon = model.evaluate_lexicon(tatoeba("dict.es-en.tsv"), words=1000)
        return RoundScores(
            model.log_likelihoods_[-1], bleu_on_test(model), lexicon.precision_at_1, lexicon.precision_at_5
        )

    source = tatoeba("mono.es")
    runs = [
        [score(model) for model in corpuscle.Decipherer(seed=seed).fit_rounds(source, tatoeba("mono.en"))]
        for seed in SEEDS
    ]
    header("Round", "Log-likelihood", "BLEU", "Precision at 1", "At 5")
    for round_number in range(1, max(map(len, runs)) + 1):
        columns = zip(*(run[:round_number][-1] for run in runs), strict=True)
        row(round_number, *(f"{mean(column):.2f}" for column in columns))
    systems: dict[str, dict[str, Any]] = {"word by word": {"max_phrase": 1, "lexicons": ()}, "by phrases": {}}
    target = tatoeba("supervised-only.en")
    dev = [tatoeba("dev.es"), tatoeba("dev.en")]
    for name, options in systems.items():
        bleu = mean(
            bleu_on_test(corpuscle.Translator(**options, seed=seed).fit(source, target, dev=dev))
            for seed in SEEDS
        )
        row(f"Supervised, {name}", "", f"{bleu:.2f}", "", "")


if __name__ == "__main__":
    run_parts(speed, rounds)
