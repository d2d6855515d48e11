"""The character error rate of converted text."""

from collections.abc import Iterable
from typing import NamedTuple

from corpuscle.errors import InputError


class CharacterErrors(NamedTuple):
    """How far some texts are from their references."""

    #: The errors over the characters, in percent.
    cer: float
    #: The texts with no error, in percent.
    sentence_accuracy: float
    #: The characters to insert, delete or replace.
    errors: int
    #: The characters of the references.
    characters: int
    sentences: int

    @classmethod
    def between(cls, pairs: Iterable[tuple[str, str]]) -> "CharacterErrors":
        """From each text with its reference."""
        from rapidfuzz.distance.Levenshtein import distance

        errors = characters = sentences = exact = 0
        for output, reference in pairs:
            edits = distance(output, reference)
            errors += edits
            characters += len(reference)
            sentences += 1
            exact += edits == 0
        if not characters:
            raise InputError("there is no text to evaluate: no line has a word")
        return cls(100 * errors / characters, 100 * exact / sentences, errors, characters, sentences)
