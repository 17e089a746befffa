"""What all criteria for a non-Gaussian response share."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from hyperpar._data.kernel import Kernel, SquareKernel
from hyperpar._model.families.cox import Cox
from hyperpar._model.families.family import Counts, Family, Logistic
from hyperpar._model.problem import Problem
from hyperpar._model.response import Response
from hyperpar._solvers.latent.mode import Path
from hyperpar._solvers.latent.system import Prior
from hyperpar._solvers.solution import Posterior
from hyperpar._solvers.variance.moments import moment_estimate, overlaps, require_distinct
from hyperpar._solvers.variance.objective import Objective
from hyperpar._support.types import Array

LIKELIHOODS: dict[str, Callable[[Response, Array | float], Family]] = {
    "poisson": lambda y, weights: Counts(y.values * weights),
    "negative_binomial": lambda y, weights: Counts(y.values),
    "binomial": lambda y, weights: Logistic(y.values * weights, (y.trials - y.values) * weights),
    "cox": lambda y, weights: Cox(*y.values.T),
}


def family_of(problem: Problem) -> Family:
    weights = 1.0 if problem.weights is None else problem.weights
    return LIKELIHOODS[problem.response.family](problem.response, weights)


def _stretch(kernel: Kernel) -> float:
    """The mean variance of the columns over the median one, where that ratio is large."""
    if kernel.design is None or kernel.design.columns.standardize:
        return 1.0
    squares = kernel.design.moments.squares
    squares = squares[(kernel.design.moments.weight > 0) & (squares > 0)]
    ratio = float(squares.mean() / np.median(squares))
    return min(ratio, 1e8) if ratio > 10 else 1.0


class LatentObjective(Objective):
    """eta = offset + Q a + f, with f ~ N(0, sum of theta_k K_k / s_k)."""

    def __init__(self, problem: Problem, kernels: Sequence[Kernel]) -> None:
        self.kernels, self.fixed, self.family = kernels, problem.fixed, family_of(problem)
        self.binary, self.h2_scale = problem.response.binary, self.family.h2_scale
        self.dispersed = problem.response.family == "negative_binomial"
        self.offset = np.zeros(problem.n) if problem.offset is None else problem.offset
        if problem.weights is not None and isinstance(self.family, Counts):
            self.offset = self.offset + np.log(problem.weights)
        self.stretch = max(map(_stretch, kernels))
        self.largest = self.family.largest_variance * self.stretch
        # Counts tell independent latent noise from sampling noise; a 0/1 response cannot.
        with_noise = self.binary or self.dispersed
        if self.k > 1 or (with_noise and isinstance(kernels[0], SquareKernel)):
            self._overlaps = overlaps(kernels, self.fixed.basis)
            require_distinct(self._overlaps, kernels, with_noise)

    @cached_property
    def path(self) -> Path:
        return Path(self.family, Prior.of(self.kernels), self.fixed, self.offset)

    def family_at(self, theta: Array) -> Family:
        if len(theta) > self.k and isinstance(self.family, Counts):
            return Counts(self.family.y, float(theta[-1]))
        return self.family

    def require_in_range(self, theta: Array) -> None:
        """Turn back a search over several variances that runs off to infinity."""
        if self.k > 1 and theta[: self.k].sum() > 1.01 * self.largest:
            raise np.linalg.LinAlgError("the variance is beyond the range that is searched")

    def noise(self, theta: Array) -> float:
        return self.family_at(theta).latent_noise()

    def _spread(self) -> Array | None:
        """The response on the scale of eta, less the offset and the fixed effects."""
        if (guess := self.family.guess()) is None:
            return None
        Q, left = self.fixed.basis, guess - self.offset
        return left - Q @ (Q.T @ left)

    def points(self) -> tuple[Array, int]:
        """From where the prior moves the likelihood by 1e-4, in steps of 1 and, far out, of 2."""
        size = max(part.diagonal().mean() for part in self.path.parts)
        low, high = np.floor(np.log(1e-4 / (self.family.information * size))), np.log(self.largest)
        middle = np.arange(min(low + 8, 0), 5.5)
        tail = np.linspace(5, high, int(np.ceil((high - 5) / 1.5)) + 1)[1:]
        points = np.concatenate([np.arange(middle[0] - 8, middle[0], 2), middle, tail])
        spread = self._spread()
        start = 0.0 if spread is None else np.log(np.clip(np.mean(spread**2), 0.1, 20))
        return points, int(np.abs(points - start).argmin())

    def starts(self) -> list[Array]:
        if (spread := self._spread()) is None:
            return []
        return [self.complete(moment_estimate(self._overlaps, self.kernels, spread)[: self.k])]

    def weights(self, theta: Array) -> Array:
        return theta[: self.k] / [kernel.s for kernel in self.kernels]

    def posterior(self, theta: Array) -> Posterior:
        mode = self.path.mode(theta[: self.k], self.family_at(theta))
        return mode.system.posterior(self.weights(theta), mode.fixed, mode.dual, self.family.mean)
