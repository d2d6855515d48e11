"""Classifiers that are lists of rules: decision lists (Yarowsky 1994; Goodman 2002) and transformations
(Brill 1995). A feature is a question, which holds where its value is positive."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import KW_ONLY
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

from corpuscle.checks import whole_number
from corpuscle.classify.applying import Batch, Explained
from corpuscle.classify.base import Classifier
from corpuscle.classify.training import LEARNING
from corpuscle.errors import Option, OptionError
from corpuscle.options import option, with_options

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

#: More rules than any list has.
_ALL_RULES = 2**40


class Rule(NamedTuple):
    """One rule of a list."""

    #: `None` for the last rule, which always holds.
    question: str | None
    label: Any
    #: `None` for a transformation.
    probability: float | None

    def __str__(self) -> str:
        condition = "otherwise" if self.question is None else f"if [{self.question}] then"
        probability = "" if self.probability is None else f" ({self.probability:.1%})"
        return f"{condition} {self.label}{probability}"


class RuleClassifier(Classifier):
    """A classifier in which the first rule whose question holds gives the answer."""

    @classmethod
    def _published(cls, given: Mapping[str, Any]) -> dict[str, Any]:
        return super()._published(given) | {"weighting": None}

    def _learning_options(self) -> dict[str, Any]:
        if self.weighting is not None:
            raise OptionError(
                f"a rule asks only whether a feature is there; leave out the {Option('weighting')}"
            )
        return super()._learning_options()

    def _explained(self, data: Batch, label: int | None) -> list[Explained]:
        if label is not None:
            raise OptionError(f"one rule answers for all labels; leave out {Option('label')}")
        explained: list[Explained] = []
        for scores, rule_index, _ in self._model.explain(data, None):
            ((question, _),) = self._model.rules(rule_index or 0, 1)
            explained.append((scores, [(question or "otherwise", (rule_index or 0) + 1)]))
        return explained

    def rules(self, top: int | None = None) -> list[Rule]:
        """The first `top` rules, or all, in the order in which they are asked."""
        labels = self._description["labels"]
        count = _ALL_RULES if top is None else whole_number("top", top)
        rules = []
        for question, probabilities in self._model.rules(0, count):
            highest = max(probabilities)
            label = labels[probabilities.index(highest)]
            rules.append(Rule(question, label, highest if self.has_probabilities else None))
        return rules

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        # Only the sign of a number is seen.
        tags.classifier_tags.poor_score = True
        return tags


@with_options
class DecisionList(RuleClassifier):
    """A probabilistic decision list."""

    method = "decision-list"
    _core_method: ClassVar = {"method": "decision-list"}

    _: KW_ONLY
    threshold: float | None = option(
        None, "The bits that a rule must save on the training data.", unset="3", group=LEARNING
    )
    learner: str = option(
        "incremental",
        "`incremental` adds the best rule to the front again and again; `sorted` lists all questions by how "
        "sure they are; `pruned` keeps the useful questions of the sorted list.",
        choices=("incremental", "sorted", "pruned"),
        group=LEARNING,
    )
    discount: float = option(
        0.7, "What each count of a rule gives up to the overall distribution.", group=LEARNING
    )

    def predict_proba(self, X: Any) -> NDArray[np.float64]:
        """The probability of each of `classes_` for each instance."""
        return self._label_scores(X)


@with_options
class TransformationList(RuleClassifier):
    """Transformation-based learning.

    Each rule changes the label where its question holds, so the last that was learned is asked first.
    """

    method = "tbl"
    _core_method: ClassVar = {"method": "decision-list", "learner": "tbl"}

    _: KW_ONLY
    threshold: float | None = option(
        None, "The training errors that a rule must remove.", unset="2", group=LEARNING
    )
