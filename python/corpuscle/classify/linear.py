"""Classifiers that weigh features: maximum entropy (Goodman 2002, 2004), and the perceptron with a margin
(Krauth and Mézard 1987)."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import KW_ONLY
from typing import TYPE_CHECKING, Any, ClassVar, cast

from corpuscle.checks import as_weights, whole_number
from corpuscle.classify.base import LEARNING, Classifier
from corpuscle.classify.inputs import as_csr, as_instances
from corpuscle.errors import InputError, Option, OptionError
from corpuscle.jobs import AnyPath
from corpuscle.model import derives
from corpuscle.options import option, with_options

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray
    from typing_extensions import Self


def _seed_option(help: str) -> int:
    """The field `seed`, which the core has among the options of the method."""
    return option(0, help, minimum=0, group=LEARNING, flag=False)


class LinearClassifier(Classifier):
    """A classifier whose score for a label is a weighted sum of features."""

    @property
    def feature_names_(self) -> list[str]:
        """The features that the model keeps, in the order of the columns of `coef_`."""
        return self._model.names()

    @property
    def coef_(self) -> NDArray[np.float32]:
        """The weights, with a row for each label (and then for each group, if there are groups)."""
        return self._weight_matrix()[:, :-1]

    @property
    def intercept_(self) -> NDArray[np.float32]:
        """The bias of each row of `coef_`."""
        return self._weight_matrix()[:, -1]

    def _weight_matrix(self) -> NDArray[np.float32]:
        """All the weights, dense, with the biases in the last column."""
        import numpy as np

        output_count, outputs, attributes, weights = self._model.weights()
        table = np.zeros((output_count, self._description["attributes"] + 1), np.float32)
        table[outputs, attributes] = weights
        return table

    def top_features(self, top: int = 10) -> dict[Any, list[tuple[str, float]]]:
        """For each label, the `top` features with the greatest weights."""
        labels = self._description["labels"]
        return dict(zip(labels, self._model.top_features(whole_number("top", top)), strict=True))

    @derives
    def plot(self, path: AnyPath) -> None:
        """Draws the histogram of the weights and, if it is known, how training converged."""
        from corpuscle.plots import plot_training

        trace = getattr(self, "_trace", None)
        *_, weights = self._model.weights()
        plot_training(path, {"objective": trace} if trace else {}, weights)


@with_options
class MaxentClassifier(LinearClassifier):
    """Maximum entropy, which is multinomial logistic regression."""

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
        "all",
        "`all` gives each feature a weight for every label, and `seen` for the labels that it occurs with.",
        choices=("all", "seen"),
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
    max_iterations: int = option(
        1000, "Training ends after this many iterations, with a warning.", group=LEARNING
    )
    seed: int = _seed_option("Decides the order of updates and the held-out data.")

    @classmethod
    def _published(cls, given: Mapping[str, Any]) -> dict[str, Any]:
        is_scgis = given.get("solver", "scgis") == "scgis"
        return super()._published(given) | {"solver": "scgis", "plain_step": is_scgis}

    def predict_proba(self, X: Any) -> NDArray[np.float64]:
        """The probability of each of `classes_` for each instance."""
        return self._label_scores(X)

    @property
    def strength_(self) -> float | None:
        """The strength that was used."""
        return cast("float | None", self._description["strength"])

    @property
    def trace_(self) -> list[tuple[float, float]]:
        """The seconds and the objective after each iteration. A model file does not keep them."""
        return getattr(self, "_trace", []) if self._model else []


@with_options
class MultilabelMaxent(MaxentClassifier):
    """One yes-or-no maxent model for each label, trained in parallel over the same instances."""

    method = "multilabel-maxent"

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """`y` is a matrix with a column for each label, not zero where an instance has it.

        Without `y`, each column of the matrix `X` is predicted from the others, as for recommending.
        """
        if self.groups is not None or self.class_weight is not None:
            raise OptionError(
                f"independent labels take no {Option('groups')} and no {Option('class_weight')}"
            )
        instances = as_instances(X)
        if y is None and instances.kind != "matrix":
            raise InputError("pass y, or a matrix whose columns are to be predicted from each other")
        targets = as_csr(X if y is None else y)
        weights = as_weights(sample_weight, instances.size)
        return self._train(instances, (targets, y is None), weights, list(range(targets.width)), [])

    def predict(self, X: Any) -> NDArray[Any]:
        """For each instance, which labels are more likely than not."""
        return self.predict_proba(X) > 0.5

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """The share of instances with all labels right, as in scikit-learn."""
        import numpy as np

        if y is None:
            raise InputError("the true labels are missing; pass them as y")
        true = np.asarray(y.toarray() if hasattr(y, "toarray") else y) != 0
        return float(np.average((self.predict(X) == true).all(1), weights=sample_weight))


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
    seed: int = _seed_option("Decides the order of the instances.")

    @classmethod
    def _published(cls, given: Mapping[str, Any]) -> dict[str, Any]:
        return super()._published(given) | {"margin": 20.0}

    def decision_function(self, X: Any) -> NDArray[np.float64]:
        """The score of each of `classes_`; for two classes, the second's lead."""
        scores = self._label_scores(X)
        return scores[:, 1] - scores[:, 0] if scores.shape[1] == 2 else scores
