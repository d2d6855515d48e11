"""Looking at the weights of a linear model."""

from __future__ import annotations

from typing import TYPE_CHECKING

from corpuscle.classify.training import Trainable
from corpuscle.jobs import AnyPath
from corpuscle.model import derives

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray


class LinearModel(Trainable):
    """A model whose scores are weighted sums of features."""

    @property
    def feature_names_(self) -> list[str]:
        """The features that the model keeps, in the order of the columns of `coef_`."""
        return self._model.names()

    @property
    def trace_(self) -> list[tuple[float, float]]:
        """The seconds and the objective after each iteration of a solver. A model file does not keep them."""
        return getattr(self, "_trace", []) if self._model else []

    def _weight_matrix(self) -> NDArray[np.float32]:
        """All the weights, dense, with the biases in the last column."""
        import numpy as np

        output_count, outputs, attributes, weights = self._model.weights()
        table = np.zeros((output_count, self._description["attributes"] + 1), np.float32)
        table[outputs, attributes] = weights
        return table

    @derives
    def plot(self, path: AnyPath) -> None:
        """Draws the histogram of the weights and, if it is known, how training converged."""
        from corpuscle.plots import plot_training

        *_, weights = self._model.weights()
        plot_training(path, {"objective": self.trace_} if self.trace_ else {}, weights)
