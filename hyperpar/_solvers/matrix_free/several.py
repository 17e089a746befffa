"""REML for several components by passes over X: the exact fit's answers, from scoring alone."""

from dataclasses import replace
from typing import Any, cast

import numpy as np

from hyperpar._solvers.matrix_free.scoring import StochasticREML
from hyperpar._solvers.matrix_free.solutions import with_monte_carlo
from hyperpar._solvers.solution import SignalTest
from hyperpar._solvers.variance.expansion import Expansion
from hyperpar._solvers.variance.several import SeveralSolution
from hyperpar._support.ascent import Maximum
from hyperpar._support.types import Array

_MOST_START = 20.0  # signal over noise: a start nearer to no noise would cost many passes


class _FromResponse(Expansion):
    """The response stands in for probes, each of which would take a solution per component."""

    def __init__(self, objective: StochasticREML, theta: Array) -> None:
        self.objective, self.theta, self.point = objective, theta, objective.at(theta)
        self.information = self.point.information

    def _traces(self, third: bool) -> tuple[Array, Array]:
        return self.point.average, self.point.cubes


class IterativeSeveral(SeveralSolution):
    objective: StochasticREML
    profiled = False

    def __init__(self, objective: StochasticREML, penalty: Any, named: bool) -> None:
        super().__init__("reml", objective, penalty, named)
        total, each = 0.0, np.zeros(len(self.names))
        if self._has_spread:
            inside = self.theta > 0
            slopes = [self._share(axis)[1] for axis in np.eye(len(inside))[:-1]]
            each = self._error(np.array(slopes), self.theta, inside)
            at = self._expansion.theta if self._unconstrained else self.theta
            slope = self._share(self.parameters.heritable)[1]
            total = float(self._error(slope, at, inside | self._unconstrained))
        by_name = dict(zip(self.names, each.tolist(), strict=True))
        self.estimates = with_monte_carlo(
            self.estimates, total, objective.options, objective.parts.passes, by_name
        )

    def _error(self, slopes: Array, theta: Array, moving: Array) -> Array:
        """The jackknife's error of slopes @ theta, which follows the gradient by a scoring step."""
        point = self.objective.at(theta)
        information = point.information[np.ix_(moving, moving)]
        found = slopes[..., moving] @ np.linalg.solve(information, point.jackknife[:, moving].T)
        return np.sqrt((found.shape[-1] - 1) * found.var(axis=-1))

    def _climb(self) -> tuple[Maximum, bool]:
        given = any(kernel.p is None for kernel in self.objective.kernels)
        self._shared = start = self.objective.best_along(np.ones(len(self.s)) if given else self.s)
        if start[:-1].sum() > _MOST_START * start[-1]:
            start = np.append(start[:-1], start[:-1].sum() / _MOST_START)
        return self.objective.climb(start), False

    def _expand(self, theta: Array) -> Expansion:
        return _FromResponse(self.objective, theta)

    def test(self, draws: int, seed: int) -> SignalTest:
        self._require_likelihood("test")
        objective, tested = self.objective, self.parameters.heritable > 0
        null = objective.complete(np.zeros(self.parameters.k))
        if not tested[:-1].all():
            null = objective.climb(null, free=~tested).theta
        statistic = 2 * (cast(float, self.estimates.loglik) - objective.value(null))
        found = SignalTest(0.0, 1.0, "chi-squared mixture")
        if self.x == -np.inf or statistic <= 0:
            return found
        return self._mixed(replace(found, statistic=statistic), null, draws, seed)
