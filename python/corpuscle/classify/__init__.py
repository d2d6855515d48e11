"""Classifiers of texts, feature dicts and matrices."""

from corpuscle.classify.base import Classifier
from corpuscle.classify.linear import MarginPerceptron, MaxentClassifier, MultilabelMaxent
from corpuscle.classify.predictor import Explanation
from corpuscle.classify.rules import DecisionList, Rule, TransformationList

__all__ = [
    "Classifier",
    "DecisionList",
    "Explanation",
    "MarginPerceptron",
    "MaxentClassifier",
    "MultilabelMaxent",
    "Rule",
    "TransformationList",
]
