"""Classifiers of texts, feature dicts and matrices."""

from corpuscle.classify.base import Classifier
from corpuscle.classify.fasttext import FastTextClassifier
from corpuscle.classify.linear import MarginPerceptron, MaxentClassifier, MultilabelMaxent
from corpuscle.classify.predictor import Explanation
from corpuscle.classify.rules import DecisionList, Rule, TransformationList
from corpuscle.classify.scores import ClassificationScores

#: The classifier for each value of a command's `--method`.
METHODS: dict[str, type[Classifier]] = {
    cls.method: cls for cls in (MaxentClassifier, DecisionList, TransformationList, MarginPerceptron)
}

__all__ = [
    "METHODS",
    "ClassificationScores",
    "Classifier",
    "DecisionList",
    "Explanation",
    "FastTextClassifier",
    "MarginPerceptron",
    "MaxentClassifier",
    "MultilabelMaxent",
    "Rule",
    "TransformationList",
]
