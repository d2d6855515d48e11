"""Classifiers that are lists of rules. A feature is a question, which holds where its value is positive."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from corpuscle.checks import choice, number, whole_number
from corpuscle.classify.base import LIST, Classifier
from corpuscle.errors import OptionError

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

LEARNERS = ("incremental", "sorted", "pruned")


class Rule(NamedTuple):
    """One rule of a list."""

    #: `None` for the last rule, which always holds.
    question: str | None
    label: Any
    #: `None` for a transformation.
    probability: float | None

    def __str__(self) -> str:
        sure = "" if self.probability is None else f" ({self.probability:.1%})"
        return (
            "otherwise" if self.question is None else f"if [{self.question}] then"
        ) + f" {self.label}{sure}"


@dataclass(kw_only=True, eq=False, repr=False)
class RuleClassifier(Classifier):
    """A classifier in which the first rule whose question holds gives the answer."""

    threshold: float | None = LIST["threshold"]

    def _learning(self) -> dict[str, Any]:
        if self.weighting is not None:
            raise OptionError("a rule asks only whether a feature is there; leave out the weighting")
        threshold = None if self.threshold is None else number("threshold", self.threshold)
        return {"method": "decision-list", "threshold": threshold}

    def rules(self, top: int | None = None) -> list[Rule]:
        """The first `top` rules, or all, in the order in which they are asked."""
        labels, found = self._description["labels"], []
        for question, probs in self._model.rules(0, 2**40 if top is None else whole_number("top", top)):
            best = max(probs)
            found.append(Rule(question, labels[probs.index(best)], best if self.has_probabilities else None))
        return found

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        # Only the sign of a number is seen.
        tags.classifier_tags.poor_score = True
        return tags


@dataclass(kw_only=True, eq=False, repr=False)
class DecisionList(RuleClassifier):
    """A probabilistic decision list. See `Classifier` for more options.

    Args:
        learner: `incremental` adds the best rule to the front again and again; `sorted` lists all
            questions by how sure they are; `pruned` keeps the useful ones of those.
        threshold: The bits that a rule must save on the training data; by default 3.
        discount: What each count of a rule gives up to the overall distribution.
    """

    method = "decision-list"

    learner: str = LIST["learner"]
    discount: float = LIST["discount"]

    def _learning(self) -> dict[str, Any]:
        own = {
            "learner": choice("learner", self.learner, LEARNERS),
            "discount": number("discount", self.discount),
        }
        return {**super()._learning(), **own}

    def predict_proba(self, X: Any) -> NDArray[np.float64]:
        """The probability of each of `classes_` for each instance."""
        return self._answers(X)


@dataclass(kw_only=True, eq=False, repr=False)
class TransformationList(RuleClassifier):
    """Transformation-based learning. See `Classifier` for more options.

    Each rule changes the label where its question holds, so the last that was learned is asked first.

    Args:
        threshold: The training errors that a rule must remove; by default 2.
    """

    method = "tbl"

    def _learning(self) -> dict[str, Any]:
        return {**super()._learning(), "learner": "tbl"}
