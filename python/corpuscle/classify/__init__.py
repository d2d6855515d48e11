"""Classifiers and regressors of texts, feature dicts and matrices."""

from corpuscle.classify.base import Classifier
from corpuscle.classify.fasttext import FastTextClassifier
from corpuscle.classify.linear import MarginPerceptron, MaxentClassifier, MultilabelMaxent
from corpuscle.classify.predictor import Explanation
from corpuscle.classify.regression import RidgeRegressor
from corpuscle.classify.rules import DecisionList, Rule, TransformationList
from corpuscle.classify.scores import ClassificationScores, MultilabelScores, RegressionScores
from corpuscle.classify.training import ShrinkingCost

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
    "MultilabelScores",
    "RegressionScores",
    "RidgeRegressor",
    "Rule",
    "ShrinkingCost",
    "TransformationList",
]
