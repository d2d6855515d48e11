"""Editing transcripts, and temporal collocations."""

import re
from collections import Counter
from collections.abc import Iterator
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np

from corpuscle import Editor, Trends
from corpuscle.edit import TokenErrors
from corpuscle.jobs import running
from experiments.finding import Finding, bootstrap, error_reduction, series
from measure import data_file, read_lines

#: The specialties with the most reports stand in for speakers, and are kept out of the background model.
SPEAKERS = 3
DOCUMENTS_OF_SPEAKER = (0, 1, 10, 100)
#: Words count as the same if they have this many first letters in common.
STEM_LENGTH = 5


class Report(NamedTuple):
    spoken: str
    written: str
    specialty: str


def reports(split: str) -> list[Report]:
    return list(map(Report, *(read_lines(f"reports/{split}.{side}") for side in ("src", "tgt", "specialty"))))


def columns(documents: list[Report]) -> list[list[str]]:
    return [list(column) for column in zip(*documents, strict=True)]


def errors_and_tokens(editor: Editor, documents: list[Report]) -> tuple[list[int], list[int]]:
    """Those of each document."""
    spoken, written, speakers = columns(documents)
    edited = editor.edit_batch(spoken, speakers if editor.speakers_ else None)
    with running() as job:
        scores = [
            TokenErrors.between((text,), (right,), job)[0]
            for text, right in zip(edited, written, strict=True)
        ]
    return [each.substitutions + each.deletions + each.insertions for each in scores], [
        each.tokens for each in scores
    ]


def editing() -> Iterator[Finding]:
    train = reports("train")
    speakers = [name for name, _ in Counter(report.specialty for report in train).most_common(SPEAKERS)]
    # No specialty that has a speaker's first name is left in the background, so that each is new to it.
    fields = {speaker.split("|")[0] for speaker in speakers}
    background = [report for report in train if not fields & set(report.specialty.split("|"))]
    test = [report for report in reports("dev") + reports("test") if report.specialty in speakers]
    errors = {}
    for method in ("joint", "rules"):
        spoken, written, _ = columns(background)
        editor = Editor.as_published(method=method).fit(spoken, written)
        for fewer, count in zip((0, *DOCUMENTS_OF_SPEAKER), DOCUMENTS_OF_SPEAKER, strict=False):
            added = [
                report
                for speaker in speakers
                for report in [each for each in train if each.specialty == speaker][fewer:count]
            ]
            if added:
                editor.add(*columns(added))
            errors[method, count], tokens = errors_and_tokens(editor, test)

    def rates(method: str) -> str:
        return series(
            (100 * sum(errors[method, count]) / sum(tokens) for count in DOCUMENTS_OF_SPEAKER), ".2f"
        )

    most = DOCUMENTS_OF_SPEAKER[-1]
    data = f"`reports`, whose spoken side is synthetic; {SPEAKERS} specialties stand in for speakers"
    for method, name, published, fall in (
        ("joint", "the joint model", "36.1 to 27.1%", 9),
        ("rules", "the rules", "35.0 to 31.3%", 3.7),
    ):
        gain = error_reduction(errors[method, 0], errors[method, most], tokens)
        claim = f"Token errors of {name} fall with {series(DOCUMENTS_OF_SPEAKER, 'd')} documents of a speaker"
        yield Finding(claim, published, f"{rates(method)}%, a gain of {gain}", data, gain.verdict(fall))
        data = "The same"
    gain = error_reduction(errors["rules", most], errors["joint", most], tokens)
    yield Finding(
        f"With {most}, the joint model beats the rules", "By 4.2", f"By {gain}", data, gain.verdict(4.2)
    )

    spoken, written, _ = columns(train)
    joint, rules = (
        errors_and_tokens(Editor.as_published(method=method).fit(spoken, written), test)[0]
        for method in ("joint", "rules")
    )
    gain = error_reduction(rules, joint, tokens)
    ours = f"{100 * sum(joint) / sum(tokens):.2f}% against {100 * sum(rules) / sum(tokens):.2f}%: by {gain}"
    yield Finding(
        "So it does with those documents in the background model", "No figure", ours, data, gain.verdict()
    )


def stems(text: str) -> set[str]:
    return {word[:STEM_LENGTH] for word in re.findall(r"\w+", text.lower())}


def collocations() -> Iterator[Finding]:
    """Each known event's network grows from its best listed pair, and is compared with its own words."""
    model = Trends("week").fit(data_file("headlines/headlines.tsv"))
    ranking = model.top(20)
    rows = []
    for line in read_lines("headlines/events.tsv")[1:]:
        day, title, pairs = line.split("\t")
        known = [set(pair.split()) for pair in pairs.split("|")]
        seeds = [
            pair
            for pair in ranking
            if abs(pair.period - date.fromisoformat(day)) <= timedelta(7)
            and {pair.word1, pair.word2} in known
        ]
        if not seeds:
            continue
        seed = max(seeds, key=lambda pair: pair.score)
        seed_stems = stems(f"{seed.word1} {seed.word2}")
        row = []
        for grow in ("mi", "mi-change"):
            event = model.describe(seed.word1, seed.word2, seed.period, grow=grow, any_pair=True)
            words = stems(" ".join(event.words)) - seed_stems
            row += [len(words & stems(f"{title} {pairs}")), len(words)]
        rows.append(row)
    hits_by_mi, words_by_mi, hits, words = np.sum(rows, 0)
    gain = bootstrap(rows, lambda sums: 100 * (sums[2] / sums[3] - sums[0] / sums[1]))
    yield Finding(
        "A description grown by `I · C` keeps closer to its event than one grown by `I`",
        "The better one",
        f"{hits_by_mi} of {words_by_mi} added words are in the event's own description by `I`, and {hits} of "
        f"{words} by `I · C`: {gain} points",
        f"`headlines`; {len(rows)} model-labelled events",
        gain.verdict(),
    )
