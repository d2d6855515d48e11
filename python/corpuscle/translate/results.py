"""Translations with their scores, and the names of the features."""

import json
from collections.abc import Mapping
from typing import Any, NamedTuple

#: The features that every translator has, in the core's order.
FIXED = ("WordPenalty", "PhrasePenalty", "UnknownWordPenalty", "Distortion")


class Phrase(NamedTuple):
    """A pair that a translation uses. `_` stands for a gap."""

    source: str
    target: str
    #: The places of its tokens, from 0.
    source_positions: list[int]
    target_positions: list[int]


class Translation(NamedTuple):
    """One translation of a sentence."""

    text: str
    #: The sum of the features' values, each times its weight.
    score: float
    #: The values, under the names that Moses would give them.
    features: dict[str, list[float]]
    #: The pairs, in the order of their first target words.
    phrases: list[Phrase]

    def to_moses(self, number: int) -> str:
        """Its line in a Moses N-best list, for the sentence with this number."""
        values = " ".join(f"{name}= {numbers(own)}" for name, own in self.features.items())
        return f"{number} ||| {self.text.replace('|', '&#124;')} ||| {values} ||| {self.score:.7g}"


class Trigger(NamedTuple):
    """Source words that speak for or against a target word."""

    #: One or two; or none, for what the target word has in any sentence.
    words: tuple[str, ...]
    #: Their share of the probability; or in `dwl`, what they add to the log odds.
    weight: float


class RankedWord(NamedTuple):
    """A target word that a lexicon expects."""

    word: str
    #: That a word of the translation is this one; or in `dwl`, that the translation has it.
    probability: float
    #: The strongest first.
    triggers: list[Trigger]


def printed(number: int, found: list[Translation], nbest: bool, trace: bool, as_json: bool) -> str:
    """What `translate run` prints under these flags for the sentence with this number."""
    if as_json:
        records = [{**own._asdict(), "phrases": [pair._asdict() for pair in own.phrases]} for own in found]
        return json.dumps(records if nbest else records[0], ensure_ascii=False)
    if not nbest:
        return "\t".join([found[0].text, *(f"{pair.source} => {pair.target}" for pair in found[0].phrases)])

    def places(own: Translation) -> str:
        sides = ((",".join(map(str, side)) for side in pair[2:]) for pair in own.phrases)
        return f" ||| {' '.join(map('='.join, sides))}" * trace

    return "\n".join(own.to_moses(number) + places(own) for own in found)


def numbers(values: list[float], digits: int = 7) -> str:
    """With spaces between them, and no negative zero."""
    return " ".join(f"{value + 0:.{digits}g}" for value in values)


def orientations(reordering: Mapping[str, Any] | None) -> int:
    """How many scores a pair has in this kind of reordering table."""
    return int((max(reordering["columns"]) + 1) * sum(reordering["ways"])) if reordering else 0


def feature_slices(layout: Mapping[str, Any]) -> dict[str, slice]:
    """Where each feature's values are among all."""
    sizes = {
        **{f"{name}0": 1 for name in FIXED},
        **{f"LM{number}": 1 for number in range(len(layout["models"]))},
        "TranslationModel0": len(layout["columns"]),
        "LexicalReordering0": orientations(layout["reordering"]),
        **{f"{name.title()}Lexicon0": 1 + (name == "dwl") for name in layout.get("lexicons", ())},
    }
    slices, start = {}, 0
    for name, size in sizes.items():
        if size:
            slices[name] = slice(start, start := start + size)
    return slices
