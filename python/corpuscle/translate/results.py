"""What a translator gives, and how its commands print that."""

import json
from typing import NamedTuple

from corpuscle.translate.features import format_values


class Phrase(NamedTuple):
    """A phrase pair that a translation uses. `_` stands for a gap."""

    source: str
    target: str
    #: The positions of its tokens, from 0.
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
        features = " ".join(f"{name}= {format_values(values)}" for name, values in self.features.items())
        return f"{number} ||| {self.text.replace('|', '&#124;')} ||| {features} ||| {self.score:.7g}"


class Trigger(NamedTuple):
    """Source words that speak for or against a target word."""

    #: One or two; or none, for what the target word has in any sentence.
    words: tuple[str, ...]
    #: Their share of the probability; or in `dwl`, what they add to the log odds.
    weight: float


class RankedWord(NamedTuple):
    """A target word that a lexicon expects."""

    word: str
    #: The probability that a word of the translation is this one; in `dwl`, that the translation has it.
    probability: float
    #: The strongest first.
    triggers: list[Trigger]


def format_translations(
    number: int, translations: list[Translation], *, as_nbest: bool, trace: bool, as_json: bool
) -> str:
    """What `translate run` prints under these flags for the sentence with this number."""
    if as_json:
        records = [
            {**translation._asdict(), "phrases": [pair._asdict() for pair in translation.phrases]}
            for translation in translations
        ]
        return json.dumps(records if as_nbest else records[0], ensure_ascii=False)
    if not as_nbest:
        best = translations[0]
        return "\t".join([best.text, *(f"{pair.source} => {pair.target}" for pair in best.phrases)])
    return "\n".join(
        translation.to_moses(number) + (f" ||| {_phrase_alignment(translation)}" if trace else "")
        for translation in translations
    )


def _phrase_alignment(translation: Translation) -> str:
    """The source and the target positions of each phrase pair, as in `0,2=0 1=1`."""
    return " ".join(
        f"{','.join(map(str, pair.source_positions))}={','.join(map(str, pair.target_positions))}"
        for pair in translation.phrases
    )
