"""The variances of a model by name, and their places in the vector theta."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from hyperpar._support.types import Array


class Parameters:
    """theta holds s tau2 for each of the k terms, and then `extra`: sigma2, or a dispersion phi.

    All are at least 0, and the terms' total is at most `largest`. The masks `of_terms`,
    `heritable` and `of_noise` pick sums out of theta.
    """

    def __init__(
        self,
        terms: Sequence[Any],
        extra: Literal["sigma2", "phi"] | None,
        largest: float = np.inf,
    ) -> None:
        self.k, self.extra, self.largest = len(terms), extra, largest
        self.names, more = [term.title for term in terms], [False] * bool(extra)
        self.of_terms = np.array([True] * self.k + more, dtype=float)
        self.heritable = np.array([term.heritable for term in terms] + more, dtype=float)
        self.of_noise = (1 - self.of_terms) * (extra == "sigma2")

    def variances(self, theta: Array) -> Array:
        return theta[: self.k]

    def get(self, theta: Array, name: str) -> float | None:
        """sigma2 or phi, if the model has it."""
        return float(theta[self.k]) if name == self.extra else None

    def unit(self, theta: Array) -> float:
        """The numerator of a penalty: sigma2, or 1 without it."""
        return float(self.of_noise @ theta) if self.of_noise.any() else 1.0

    def ratios(self, theta: Array) -> Array:
        """Return s / penalty per term."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(theta[: self.k] > 0, theta[: self.k] / self.unit(theta), 0)
