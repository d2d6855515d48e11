"""Ridge regression (Hoerl and Kennard 1970), for learning scores from texts."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import KW_ONLY
from typing import TYPE_CHECKING, Any, ClassVar, cast

from corpuscle import _core
from corpuscle.checks import as_weights, whole_number
from corpuscle.classify.applying import Batch
from corpuscle.classify.inputs import Instances, as_scores, as_tables, lines_named
from corpuscle.classify.labelled import Expected
from corpuscle.classify.predictor import Explanation
from corpuscle.classify.scores import RegressionScores, explained_variance
from corpuscle.classify.training import LEARNING, learning_seed_option, max_iterations_option
from corpuscle.classify.weights import LinearModel
from corpuscle.errors import InputError
from corpuscle.options import option, with_options

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray
    from typing_extensions import Self


@with_options
class RidgeRegressor(LinearModel):
    """Gives each instance a number, such as the quality that a larger model or a rater would give it."""

    kind = "regressor"
    method = "regression"
    _core_method: ClassVar = {"method": "regression"}
    _learns_scores = True

    _: KW_ONLY
    strength: float | None = option(
        None, "The factor of the penalty on squared weights.", unset="chosen on held-out data", group=LEARNING
    )
    tolerance: float = option(
        0.0005,
        "Training ends when an iteration gains less than this share of the scores' variance.",
        group=LEARNING,
    )
    max_iterations: int = max_iterations_option()
    seed: int = learning_seed_option("Decides the order of updates and the held-out data.")

    def _fit(self, instances: Instances, y: Any, sample_weight: Any, notes: dict[str, Any]) -> Self:
        scores = as_scores(y, instances.size).astype("float32")
        return self._train(instances, scores, as_weights(sample_weight, instances.size), ["score"], notes)

    def _expected(self) -> Expected:
        return super()._expected()._replace(labels=(), has_scores=True)

    @property
    def strength_(self) -> float:
        """The strength that was used."""
        return cast("float", self._description["strength"])

    @property
    def coef_(self) -> NDArray[np.float32]:
        """The weight of each feature."""
        return self._weight_matrix()[0, :-1]

    @property
    def intercept_(self) -> float:
        """The score of an instance without features."""
        return float(self._weight_matrix()[0, -1])

    def top_features(self, top: int = 10) -> dict[Any, list[tuple[str, float]]]:
        """Under `higher` and `lower`, the `top` features that move the score most that way."""
        return dict(zip(("higher", "lower"), self._model.top_features(whole_number("top", top)), strict=True))

    def predict(self, X: Any) -> NDArray[np.float64]:
        """The score of each instance, or of each line or row of a file."""
        return self._label_scores(X)[:, 0]

    def true_and_predicted(self, X: Any, y: Any = None) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The true scores, and those that the model gives. `X` and `y` are as for `fit`."""
        if parts := self._read_gold(as_tables(X)):
            X = [text for part in parts for text in part.texts]
            y = [score for part in parts for score in part.labels]
        with lines_named(parts):
            predicted = self.predict(X)
        if not len(predicted):
            raise InputError("there are no instances")
        return as_scores(y, len(predicted)), predicted

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """The share of the variance that is explained, R², as in scikit-learn. A file has its own scores."""
        true, predicted = self.true_and_predicted(X, y)
        return explained_variance(true, predicted, as_weights(sample_weight, len(true)))

    def evaluate(self, X: Any, y: Any = None) -> RegressionScores:
        """The correlations with the true scores, and the errors. `X` and `y` are as for `fit`."""
        return RegressionScores.of(*self.true_and_predicted(X, y))

    def run(self, X: Any) -> Iterator[bytes]:
        """What `corpuscle classify run` prints, a block of lines at a time."""

        def lines(job: _core.Job, data: Batch) -> list[str]:
            # The shortest digits that single precision reads back, which are also what `curate` writes.
            return list(map(str, self._model.probabilities(job, data).astype("float32")))

        return self._answers(X, lines)

    def explain(self, X: Any, top: int | None = 10) -> Iterator[Explanation]:
        """For each instance, its score and the `top` features that add or take away most."""
        for data, parts in self._batches(X):
            with lines_named(parts):
                explained = self._model.explain(data, None)
            for (score,), _, reasons in explained:
                yield Explanation(score, None, None, reasons[:top])

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import InputTags, RegressorTags, Tags, TargetTags

        return Tags(
            estimator_type="regressor",
            target_tags=TargetTags(required=True),
            regressor_tags=RegressorTags(),
            input_tags=InputTags(sparse=True),
        )
