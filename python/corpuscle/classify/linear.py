"""Classifiers that weigh features: maximum entropy and the perceptron."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, cast

from corpuscle.checks import as_weights, choice, number, whole_number
from corpuscle.classify.base import DEFAULTS, MAXENT, PERCEPTRON, Classifier
from corpuscle.classify.inputs import as_csr, as_instances
from corpuscle.errors import InputError, OptionError
from corpuscle.jobs import AnyPath
from corpuscle.model import derives

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray
    from typing_extensions import Self

SOLVERS = ("auto", "scgis", "gis", "iis", "lbfgs", "dual")
PRIORS = ("gaussian", "exponential", "laplace", "good-turing", "none")
PAIRS = ("all", "seen")


@dataclass(kw_only=True, eq=False, repr=False)
class LinearClassifier(Classifier):
    """A classifier whose score for a label is a weighted sum of features."""

    @property
    def feature_names_(self) -> list[str]:
        """The features that the model keeps, in the order of the columns of `coef_`."""
        return self._model.names()

    @property
    def coef_(self) -> NDArray[np.float32]:
        """The weights, with a row for each label (and then for each group, if there are groups)."""
        return self._table()[:, :-1]

    @property
    def intercept_(self) -> NDArray[np.float32]:
        """The bias of each row of `coef_`."""
        return self._table()[:, -1]

    def _table(self) -> NDArray[np.float32]:
        import numpy as np

        count, outputs, attributes, values = self._model.weights()
        table = np.zeros((count, self._told["attributes"] + 1), np.float32)
        table[outputs, attributes] = values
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
        plot_training(path, {"objective": trace} if trace else {}, self._model.weights()[3])


@dataclass(kw_only=True, eq=False, repr=False)
class MaxentClassifier(LinearClassifier):
    """Maximum entropy, which is multinomial logistic regression. See `Classifier` for more options.

    Args:
        prior: `gaussian`; `exponential`, `laplace` or `good-turing` for a small model; or `none`.
        strength: The Gaussian prior's `1 / sigma^2`, or the others' `alpha`. By default it is chosen
            on held-out data.
        solver: `scgis`, `gis`, `iis`, `lbfgs` or `dual`. All find the same optimum. `auto` is `dual`
            where that applies, and otherwise `scgis`.
        pairs: `all` gives each feature a weight for every label, and `seen` for those it occurs with.
        groups: Factors the labels through this many groups, which is faster if they are very many.
            By default there are none.
        tolerance: Training ends when the last iterations gain less than this share of the labels' entropy.
        max_iterations: It also ends after this many, with a warning.
        seed: Decides the order of updates and the held-out data.
    """

    method = "maxent"

    prior: str = MAXENT["prior"]
    strength: float | None = MAXENT["strength"]
    solver: str = MAXENT["solver"]
    pairs: str = MAXENT["pairs"]
    groups: int | None = DEFAULTS["groups"]
    tolerance: float = MAXENT["tolerance"]
    max_iterations: int = MAXENT["max_iterations"]
    seed: int = MAXENT["seed"]

    def _learning(self) -> dict[str, Any]:
        return {
            "method": "maxent",
            "prior": choice("prior", self.prior, PRIORS),
            "strength": None if self.strength is None else number("strength", self.strength),
            "solver": choice("solver", self.solver, SOLVERS),
            "pairs": choice("pairs", self.pairs, PAIRS),
            "tolerance": number("tolerance", self.tolerance),
            "max_iterations": whole_number("max_iterations", self.max_iterations),
            "seed": whole_number("seed", self.seed, 0),
        }

    def _options(self, features: str) -> dict[str, Any]:
        return {
            **super()._options(features),
            "groups": None if self.groups is None else whole_number("groups", self.groups),
        }

    def predict_proba(self, X: Any) -> NDArray[np.float64]:
        """The probability of each of `classes_` for each instance."""
        return self._answers(X)

    @property
    def strength_(self) -> float | None:
        """The strength that was used."""
        return cast("float | None", self._description["strength"])

    @property
    def trace_(self) -> list[tuple[float, float]]:
        """The seconds and the objective after each iteration. A model file does not keep them."""
        return getattr(self, "_trace", []) if self._model else []


@dataclass(kw_only=True, eq=False, repr=False)
class MultilabelMaxent(MaxentClassifier):
    """One yes-or-no maxent model for each label, trained in parallel over the same instances."""

    method = "multilabel-maxent"

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """`y` is a matrix with a column for each label, not zero where an instance has it.

        Without `y`, each column of the matrix `X` is predicted from the others, as for recommending.
        """
        if self.groups is not None or self.class_weight is not None:
            raise OptionError("independent labels take no groups and no class_weight")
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


@dataclass(kw_only=True, eq=False, repr=False)
class MarginPerceptron(LinearClassifier):
    """The averaged perceptron with a margin. See `Classifier` for more options.

    Args:
        margin: An instance is learned from unless its label leads by more than this. By default, the
            mean squared length of an instance.
        iterations: The passes over the data.
        seed: Decides the order of the instances.
    """

    method = "perceptron"

    margin: float | None = PERCEPTRON["margin"]
    iterations: int = PERCEPTRON["iterations"]
    seed: int = PERCEPTRON["seed"]

    def _learning(self) -> dict[str, Any]:
        return {
            "method": "perceptron",
            "margin": None if self.margin is None else number("margin", self.margin),
            "iterations": whole_number("iterations", self.iterations),
            "seed": whole_number("seed", self.seed, 0),
        }

    def decision_function(self, X: Any) -> NDArray[np.float64]:
        """The score of each of `classes_`; for two classes, the second's lead."""
        scores = self._answers(X)
        return scores[:, 1] - scores[:, 0] if scores.shape[1] == 2 else scores
