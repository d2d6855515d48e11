"""The attachment scores of a parser, beside those of two baselines."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from corpuscle.errors import InputError, Option
from corpuscle.metrics import ClassScores


class AttachmentScores(NamedTuple):
    """Percentages of the words that count."""

    #: The words with the right head: the unlabelled attachment score.
    directed: float
    #: The words whose true link was found, in either direction.
    undirected: float
    #: The words with the right head and relation, if the model and the treebank name relations.
    labelled: float | None
    #: The words with the right tag, if the model guessed tags and the treebank has some.
    tags: float | None
    #: `directed` and `undirected` if the head of each word were the next word.
    next_word_directed: float
    next_word_undirected: float
    #: The means of `directed` and `undirected` over all projective trees.
    random_directed: float
    random_undirected: float
    words: int
    sentences: int
    #: The scores of the CoNLL 2018 shared task, from the treebank's running text. Punctuation counts there.
    from_text: dict[str, ClassScores] | None = None

    @classmethod
    def from_sums(
        cls, parts: Sequence[Mapping[str, Any]], predicts_relations: bool, predicts_tags: bool
    ) -> "AttachmentScores":
        """From the core's sums over the parts of a treebank."""
        if not (words := sum(part["words"] for part in parts)):
            raise InputError(
                "there is nothing to evaluate: no sentence has a word that counts, "
                f"within any {Option('longest')}"
            )

        def percent(name: str) -> float:
            return float(100 * sum(part[name] for part in parts) / words)

        def percents(name: str) -> list[float]:
            """For a sum that the core gives as a pair."""
            return [100 * sum(counts) / words for counts in zip(*(part[name] for part in parts), strict=True)]

        directed, undirected = percents("links")
        next_word_directed, next_word_undirected = percents("next")
        random_directed, random_undirected = percents("random")
        with_true_relation, with_true_tag = percents("given")
        return cls(
            directed=directed,
            undirected=undirected,
            labelled=percent("labelled") if predicts_relations and with_true_relation else None,
            tags=percent("tagged") if predicts_tags and with_true_tag else None,
            next_word_directed=next_word_directed,
            next_word_undirected=next_word_undirected,
            random_directed=random_directed,
            random_undirected=random_undirected,
            words=words,
            sentences=sum(part["sentences"] for part in parts),
        )
