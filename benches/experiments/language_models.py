"""Asymmetric clusters, and whole-sentence models."""

import time
from collections.abc import Iterator
from typing import Any

import numpy as np
from rapidfuzz.distance import Levenshtein

import corpuscle
from experiments.finding import Finding, error_reduction, ratio_verdict, series
from measure import data_file, read_lines

SIZES = (30_000, 60_000, 120_000, 240_000)
#: How many sentences each sampler draws for one estimate.
SAMPLE_SIZES = {"importance": 1 << 18, "independence": 1 << 18, "metropolis": 1 << 15, "gibbs": 16}
#: The features whose weights are tuned for word errors.
TUNED_FEATURES = 20


def clusters() -> Iterator[Finding]:
    test = [
        [token.rsplit("_", 1) for token in line.split(" ")]
        for line in read_lines("kana-kanji/kwdlc-test.txt")
    ]
    texts, readings = (["".join(token[side] for token in line) for line in test] for side in (0, 1))
    lengths = list(map(len, texts))

    parameters = {}

    def errors(kind: str, size: int) -> list[int]:
        model = corpuscle.Converter(kind, max_params=size).fit(data_file("kana-kanji/kwdlc-train.txt"))
        parameters[kind, size] = model.info()["parameters"]
        return list(map(Levenshtein.distance, model.convert_batch(readings), texts))

    words, classes = ([errors(kind, size) for size in SIZES] for kind in ("ngram", "class"))
    word_rates, class_rates = (100 * np.sum(by_size, 1) / sum(lengths) for by_size in (words, classes))
    excess = max(parameters["class", size] / parameters["ngram", size] - 1 for size in SIZES)
    least_gain = min(error_reduction(*pair, lengths) for pair in zip(words, classes, strict=True))
    yield Finding(
        "A cluster model converts kana with fewer character errors than a word trigram of its size",
        "6 to 9% fewer",
        f"{series(100 - 100 * class_rates / word_rates)}% fewer: {series(word_rates, '.2f')} to "
        f"{series(class_rates, '.2f')}. The least gain is {least_gain}",
        f"`kana-kanji`, at {series(SIZES, ',')} parameters; equal to within {abs(excess):.1%}",
        least_gain.verdict(),
    )


def samplers() -> Finding:
    """The spread over ten seeds of the estimated share of short sentences, scaled to equal time."""
    model = corpuscle.SentenceModel(features=["ngram", "length"])
    model.fit(data_file("switchboard/train.txt"), dev=data_file("switchboard/valid.txt"))
    spreads = []
    for sampler, count in SAMPLE_SIZES.items():
        start = time.perf_counter()
        samples = (model.weighted_sample(count, sampler=sampler, seed=seed) for seed in range(10))
        estimates = [
            weights @ [len(line.split()) <= 4 for line in sentences] for sentences, weights in samples
        ]
        spreads.append(100 * np.std(estimates, ddof=1) * ((time.perf_counter() - start) / 10) ** 0.5)
    return Finding(
        "Importance / independence sampling are far more precise than Metropolis / Gibbs",
        "Far ahead",
        "After a second, the share of short sentences has a standard deviation of "
        f"{series(spreads, '.2f')} points",
        "`switchboard`",
        ratio_verdict(min(spreads[2:]) / max(spreads[:2]), 2),
    )


def nbest_lists(name: str) -> tuple[dict[str, list[tuple[Any, ...]]], dict[str, str]]:
    """The lists with the acoustic model's scores alone, and the references."""
    lists: dict[str, list[tuple[Any, ...]]] = {}
    for line in read_lines(f"nbest/{name}.nbest.tsv"):
        utterance, _rank, _total, decoder, ctc, _language_model, words = line.split("\t")
        lists.setdefault(utterance, []).append((words, float(decoder), float(ctc)))
    references = (line.partition("\t") for line in read_lines(f"nbest/{name}.ref.tsv"))
    return lists, {utterance: words for utterance, _, words in references}


def whole_sentences() -> Iterator[Finding]:
    text = read_lines("lm-large/train.txt")[::8]
    trigram = corpuscle.NgramModel(3).fit(text)
    dev_text = data_file("lm-large/valid.txt")
    over_trigram = corpuscle.SentenceModel(trigram).fit(text, dev=dev_text)
    over_uniform = corpuscle.SentenceModel(uniform_base=True, samples=100_000).fit(text, dev=dev_text)
    dev = nbest_lists("dev-other")
    lists, references = nbest_lists("test-other")
    lengths = [len(references[utterance].split()) for utterance in lists]

    def errors(model: corpuscle.LanguageModel[Any] | tuple[()], tuned_features: int = 0) -> list[int]:
        chosen = corpuscle.Rescorer(model, sentence_features=tuned_features).fit(*dev).rescore(lists)
        return [
            Levenshtein.distance(words.split(), references[utterance].split())
            for utterance, words in chosen.items()
        ]

    without_model, base = errors(()), errors(trigram)
    data = "LibriSpeech's `test-other` lists without the neural model's score; an eighth of `lm-large`"
    for claim, published, before, after in (
        ("(Control) The trigram lowers word errors", "", without_model, base),
        ("Whole-sentence features lower the trigram's", "A small gain", base, errors(over_trigram)),
        (
            "So does training them for fewest word errors",
            "A small gain",
            base,
            errors(over_trigram, TUNED_FEATURES),
        ),
        (
            "Over a uniform base, they beat no model",
            "No figure",
            without_model,
            errors(over_uniform, TUNED_FEATURES),
        ),
    ):
        gain = error_reduction(before, after, lengths)
        rates = (f"{100 * sum(counts) / sum(lengths):.2f}%" for counts in (before, after))
        yield Finding(claim, published, f"{' to '.join(rates)}, a gain of {gain}", data, gain.verdict())
        data = "The same"
    yield samplers()
