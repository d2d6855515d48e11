"""How many of a parser's links are right."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from corpuscle.errors import InputError


class Attachment(NamedTuple):
    """Percentages of the words that count."""

    #: Those with the right head: the unlabelled attachment score.
    directed: float
    #: Those whose true link was found, in either direction.
    undirected: float
    #: Those with the right head and relation, if the model and the treebank name relations.
    labelled: float | None
    #: Those with the right tag, if the model guessed tags and the treebank has some.
    tags: float | None
    #: The first two if each word were under the next.
    next_word_directed: float
    next_word_undirected: float
    #: Their means over all projective trees.
    random_directed: float
    random_undirected: float
    words: int
    sentences: int

    @classmethod
    def from_sums(cls, parts: Iterable[Mapping[str, Any]], labelled: bool, tagged: bool) -> "Attachment":
        """From the core's sums over parts of a treebank."""
        listed = list(parts)
        if not (words := sum(part["words"] for part in listed)):
            raise InputError(
                "there is nothing to evaluate: no sentence has a word that counts, within any --longest"
            )

        def percent(name: str, index: int | None = None) -> float:
            return float(
                100 * sum(part[name] if index is None else part[name][index] for part in listed) / words
            )

        return cls(
            percent("links", 0),
            percent("links", 1),
            percent("labelled") if labelled and percent("given", 0) else None,
            percent("tagged") if tagged and percent("given", 1) else None,
            percent("next", 0),
            percent("next", 1),
            percent("random", 0),
            percent("random", 1),
            words,
            sum(part["sentences"] for part in listed),
        )
