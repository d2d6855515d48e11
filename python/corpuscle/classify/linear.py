"""Classifiers that weigh features: maximum entropy (Goodman 2002, 2004), and the perceptron with a margin
(Krauth and Mézard 1987)."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import KW_ONLY
from typing import TYPE_CHECKING, Any, ClassVar, cast

from corpuscle.checks import as_weights, whole_number
from corpuscle.classify.base import Classifier
from corpuscle.classify.inputs import Csr, Instances, column_names
from corpuscle.classify.label_sets import are_sets, as_indicator, as_label_sets, indicator_of, is_indicator
from corpuscle.classify.training import LEARNING, learning_seed_option, max_iterations_option
from corpuscle.classify.weights import LinearModel
from corpuscle.errors import InputError, Option, OptionError
from corpuscle.options import option, with_options

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray
    from typing_extensions import Self


class LinearClassifier(Classifier, LinearModel):
    """A classifier whose score for a label is a weighted sum of features."""

    @property
    def coef_(self) -> NDArray[np.float32]:
        """The weights, with a row for each label (and then for each group, if there are groups)."""
        return self._weight_matrix()[:, :-1]

    @property
    def intercept_(self) -> NDArray[np.float32]:
        """The bias of each row of `coef_`."""
        return self._weight_matrix()[:, -1]

    def top_features(self, top: int = 10) -> dict[Any, list[tuple[str, float]]]:
        """For each label, the `top` features with the greatest weights."""
        labels = self._description["labels"]
        return dict(zip(labels, self._model.top_features(whole_number("top", top)), strict=True))


@with_options
class MaxentClassifier(LinearClassifier):
    """Maximum entropy, which is multinomial logistic regression.

    Given lists of labels, it learns to say yes or no to each.
    """

    method = "maxent"
    _core_method: ClassVar = {"method": "maxent"}

    _: KW_ONLY
    prior: str = option(
        "gaussian",
        "The penalty on weights: `gaussian`; `exponential`, `laplace` or `good-turing` for a small model; "
        "or `none`.",
        choices=("gaussian", "exponential", "laplace", "good-turing", "none"),
        group=LEARNING,
    )
    strength: float | None = option(
        None,
        "The Gaussian prior's `1 / sigma^2`, or the other priors' `alpha`.",
        unset="chosen on held-out data",
        group=LEARNING,
    )
    solver: str = option(
        "auto",
        "How the optimum is found, which is the same for all. `auto` is `dual` where that applies, and "
        "otherwise `scgis`.",
        choices=("auto", "scgis", "gis", "iis", "lbfgs", "dual"),
        group=LEARNING,
    )
    plain_step: bool = option(
        False,
        "For `scgis`, take the paper's shorter step, in a fixed order on one core.",
        group=LEARNING,
        flag="--plain-step/--no-plain-step",
    )
    pairs: str = option(
        "auto",
        "`all` gives each feature a weight for every label, and `seen` for the labels that it occurs with. "
        "So does `bayes`, whose prior is centred on naive Bayes. `auto` is `bayes` where there are 50 labels "
        "or more and `all` would take over 128 MB.",
        choices=("auto", "all", "seen", "bayes"),
        group=LEARNING,
    )
    groups: int | None = option(
        None,
        "Factor the labels through this many groups, which is faster if they are very many.",
        unset="none",
    )
    tolerance: float = option(
        0.0005,
        "Training ends when the last iterations gain less than this share of the labels' entropy.",
        group=LEARNING,
    )
    max_iterations: int = max_iterations_option()
    calibrate: bool | None = option(
        None,
        "Scale the scores so that the probabilities come true on held-out data, and choose the thresholds of "
        "several labels there.",
        unset="yes where the strength is chosen there too, and for several labels",
    )
    seed: int = learning_seed_option("Decides the order of updates and the held-out data.")

    @classmethod
    def _published(cls, given: Mapping[str, Any]) -> dict[str, Any]:
        is_scgis = given.get("solver", "scgis") == "scgis"
        return super()._published(given) | {"solver": "scgis", "plain_step": is_scgis, "calibrate": False}

    def _fit(self, instances: Instances, y: Any, sample_weight: Any, notes: dict[str, Any]) -> Self:
        if not are_sets(y):
            return super()._fit(instances, y, sample_weight, notes)
        if is_indicator(y):
            raise InputError(
                "y has a 0 or 1 for each label; pass that to MultilabelMaxent, or list the labels"
            )
        # To scikit-learn, lists of one number each are a column of single labels.
        is_column = instances.kind == "matrix" and all(isinstance(row, list) and len(row) == 1 for row in y)
        return (super()._fit if is_column else self._fit_sets)(instances, y, sample_weight, notes)

    def _fit_sets(self, instances: Instances, y: Any, sample_weight: Any, notes: dict[str, Any]) -> Self:
        """Trains on the names of each instance's labels."""
        sets = as_label_sets(y, instances.size)
        if not (labels := sorted({label for each in sets for label in each})):
            raise InputError("no instance has a label")
        notes |= {"has_label_names": True, "needs_label": all(sets) and len(labels) > 1}
        return self._train_independent(instances, indicator_of(sets, labels), sample_weight, labels, notes)

    def _train_independent(
        self, instances: Instances, targets: Any, sample_weight: Any, labels: list[Any], notes: dict[str, Any]
    ) -> Self:
        if self.groups is not None or self.class_weight is not None:
            raise OptionError(
                f"several labels for a row take no {Option('groups')} and no {Option('class_weight')}"
            )
        return self._train(instances, targets, as_weights(sample_weight, instances.size), labels, notes)

    def predict_proba(self, X: Any) -> NDArray[np.float64]:
        """The probability of each of `classes_` for each instance."""
        return self._label_scores(X)

    @property
    def strength_(self) -> float | None:
        """The strength that was used."""
        return cast("float | None", self._description["strength"])

    @property
    def thresholds_(self) -> dict[Any, float]:
        """For a model of several labels, the probability from which each is given."""
        labels = self._description["labels"]
        if not self.is_multilabel:
            raise AttributeError("only a model of several labels has thresholds")
        thresholds = self._description.get("thresholds") or [0.5] * len(labels)
        return {label: round(threshold, 3) for label, threshold in zip(labels, thresholds, strict=True)}

    def info(self) -> dict[str, Any]:
        """The method, options and sizes, and any thresholds that training chose."""
        if not self._description.get("thresholds"):
            return super().info()
        rows = {label: {"threshold": threshold} for label, threshold in self.thresholds_.items()}
        return super().info() | {"labels": rows}


@with_options
class MultilabelMaxent(MaxentClassifier):
    """One yes-or-no maxent model for each label, for labels in a matrix, and for recommending.

    `y` has a column for each label, above zero where an instance has it, and a data frame's columns name
    the labels; or it lists each instance's labels. Without `y`, each column of the matrix `X` is predicted
    from the others.
    """

    method = "multilabel-maxent"

    def _fit(self, instances: Instances, y: Any, sample_weight: Any, notes: dict[str, Any]) -> Self:
        if y is not None and not is_indicator(y, any_numbers=True):
            return self._fit_sets(instances, y, sample_weight, notes)
        targets = instances.data if y is None else as_indicator(y)
        if not isinstance(targets, Csr):
            raise InputError("pass y, or a matrix whose columns are to be predicted from each other")
        names = column_names(y)
        labels: list[Any] = names if len(set(names)) == targets.width else list(range(targets.width))
        return self._train_independent(
            instances, None if y is None else targets, sample_weight, labels, notes
        )


@with_options
class MarginPerceptron(LinearClassifier):
    """The averaged perceptron with a margin."""

    method = "perceptron"
    _core_method: ClassVar = {"method": "perceptron"}

    _: KW_ONLY
    margin: float | None = option(
        None,
        "An instance is learned from unless its label leads by more than this.",
        unset="the mean squared length of an instance",
        group=LEARNING,
    )
    iterations: int = option(10, "The passes over the data.", group=LEARNING)
    seed: int = learning_seed_option("Decides the order of the instances.")

    @classmethod
    def _published(cls, given: Mapping[str, Any]) -> dict[str, Any]:
        return super()._published(given) | {"margin": 20.0}

    def decision_function(self, X: Any) -> NDArray[np.float64]:
        """The score of each of `classes_`; for two classes, the second's lead."""
        scores = self._label_scores(X)
        return scores[:, 1] - scores[:, 0] if scores.shape[1] == 2 else scores
