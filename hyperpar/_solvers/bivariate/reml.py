"""Bivariate REML, with a profile interval and a likelihood ratio test for rg.

Each covariance matrix is written as two standard deviations and an angle, whose sine is the
correlation. Every point is then admissible, a correlation of 1 is an ordinary maximum, and a trust
region keeps the average-information steps from diverging near it.
"""

import math
from functools import lru_cache

import numpy as np
from scipy.optimize import minimize

from hyperpar._solvers.bivariate.estimate import PairEstimate
from hyperpar._solvers.bivariate.likelihood import PairLikelihood
from hyperpar._solvers.solution import drop_for
from hyperpar._support.types import Array

_RG, _RE = 2, 5  # the places of the angles, each after its two standard deviations
_EXACT, _ROUGH = 1e-5, 1e-2  # the gradient at an estimate, and where only the value matters
_STUCK = 0.05  # a gradient that rounding cannot explain
_AT_ONE = 1e-7  # a correlation this close to 1 is 1: the optimiser gets no nearer
_END = 1e-3  # in the root of the deviance, for an end of the interval
_STEP = 1e-6  # of the differences that give the observed information
_INSIDE = 0.05  # keeps a start off the stationary points at an sd of 0 and a correlation of 1


def _covariance(first: float, second: float, angle: float) -> tuple[Array, Array, Array]:
    """A matrix's three entries, with their first and second derivatives."""
    sin, cos, product = math.sin(angle), math.cos(angle), first * second
    slopes = [[2 * first, 0, 0], [second * sin, first * sin, product * cos], [0, 2 * second, 0]]
    bends = np.zeros((3, 3, 3))
    bends[0, 0, 0] = bends[2, 1, 1] = 2
    bends[1] = [
        [0, sin, second * cos],
        [sin, 0, first * cos],
        [second * cos, first * cos, -product * sin],
    ]
    return np.array([first**2, product * sin, second**2]), np.array(slopes), bends


class _Pair:
    def __init__(self, likelihood: PairLikelihood, overlap: bool) -> None:
        self._likelihood, self._held = likelihood, [] if overlap else [_RE]
        self.converged = True

    def evaluate(self, point: Array) -> tuple[float, Array, Array]:
        """Minus the log-likelihood, its gradient, and its Hessian from the average information."""
        entries, slopes, bends = zip(_covariance(*point[:3]), _covariance(*point[3:]), strict=True)
        try:
            value, gradient, information = self._likelihood(np.concatenate(entries))
        except np.linalg.LinAlgError:
            return np.inf, np.zeros(6), np.eye(6)
        jacobian, curvature = np.zeros((2, 6, 6))
        for part, slope, bend in zip((slice(3), slice(3, 6)), slopes, bends, strict=True):
            jacobian[part, part], curvature[part, part] = slope, bend.T @ gradient[part]
        return -value, -gradient @ jacobian, jacobian.T @ information @ jacobian - curvature

    def fit(
        self, start: Array, held: dict[int, float], tolerance: float = _ROUGH
    ) -> tuple[Array, float]:
        """The best point that has the `held` entries, and its log-likelihood."""
        point = np.maximum(start, _INSIDE)
        point[[_RG, _RE]] = np.clip(start[[_RG, _RE]], _INSIDE - np.pi / 2, np.pi / 2 - _INSIDE)
        point[list(held)] = list(held.values())
        free = [j for j in range(6) if j not in (*held, *self._held)]

        @lru_cache(1)
        def at(*values: float) -> tuple[float, Array, Array]:
            point[free] = values
            value, gradient, hessian = self.evaluate(point)
            return value, gradient[free], hessian[np.ix_(free, free)]

        found = minimize(
            lambda x: at(*x)[:2],
            point[free],
            jac=True,
            hess=lambda x: at(*x)[2],
            method="trust-exact",
            options={"gtol": tolerance, "initial_trust_radius": 0.3, "maxiter": 200},
        )
        self.converged &= bool(np.linalg.norm(found.jac) < _STUCK)
        point[free] = found.x
        if _RG in held and point[0] * point[1] * math.sin(held[_RG]) ** 2 < 0:
            # An sd has changed sign, and rg with it: the best admissible point has an sd of 0.
            return max((self.fit(start, held | {t: 0.0}) for t in (0, 1)), key=lambda fit: fit[1])
        for first in (0, 3):
            sign = np.sign(point[first] * point[first + 1])
            point[first + 2] = np.arcsin(sign * np.sin(point[first + 2]))
            point[first : first + 2] = np.abs(point[first : first + 2])
        return point, -float(found.fun)

    def se(self, point: Array) -> float:
        """Of rg, from the observed information."""
        free, gradient = [j for j in range(6) if j not in self._held], self.evaluate(point)[1]
        changes = [self.evaluate(point + _STEP * axis)[1] - gradient for axis in np.eye(6)[free]]
        hessian = np.array(changes)[:, free] / _STEP
        variance = np.linalg.pinv((hessian + hessian.T) / 2, rcond=_STEP)[_RG, _RG]
        return math.cos(point[_RG]) * math.sqrt(variance) if variance > 0 else np.nan

    def end(self, best: Array, top: float, side: float, se: float) -> float:
        """An end of the 95% profile interval, by Newton's method on the root of the deviance.

        The profile's slope is the gradient in the held angle. A step that leaves the bracket
        goes to the boundary, or halves the bracket.
        """
        target, point = math.sqrt(2 * drop_for(0.95)), best
        inside, outside = math.sin(best[_RG]), None
        rg = inside + side * target * (se if se > 0 else 0.1)
        for _ in range(40):
            if side * inside > 1 - _AT_ONE:
                return side
            if not side * inside < side * rg < side * (side if outside is None else outside):
                rg = side if outside is None else (inside + outside) / 2
            point, value = self.fit(point, {_RG: math.asin(rg)})
            root = math.sqrt(max(2 * (top - value), 0))
            if abs(root - target) < _END:
                return rg
            inside, outside = (rg, outside) if root < target else (inside, rg)
            slope = self.evaluate(point)[1][_RG] / math.cos(point[_RG]) if abs(rg) < 1 else 0
            rg = rg + (target - root) * root / slope if slope else np.nan
        self.converged = False
        return side if outside is None else outside


def reml(likelihood: PairLikelihood, scales: Array, overlap: bool) -> PairEstimate:
    """`scales` take the traits back to their units. `overlap`: whether any sample has both."""
    pair, apart = _Pair(likelihood, overlap), {_RG: 0.0, _RE: 0.0}
    start, separate = pair.fit(np.sqrt([0.5, 0.5, 0, 0.5, 0.5, 0]), apart)
    evidence = [2 * (separate - pair.fit(start, apart | {t: 0.0})[1]) for t in (0, 1)]
    uncorrelated, null = pair.fit(start, {_RG: 0.0})
    best, top = pair.fit(uncorrelated, {}, _EXACT)
    rg = math.sin(best[_RG])
    rg = rg if abs(rg) < 1 - _AT_ONE else math.copysign(1, rg)
    se = pair.se(best) if abs(rg) < 1 else np.nan
    lower, upper = (pair.end(best, top, side, se) for side in (-1.0, 1.0))
    units = np.outer(scales, scales).ravel()[[0, 1, 3]]
    genetic, residual = (_covariance(*half)[0] * units for half in (best[:3], best[3:]))
    residual[1] = residual[1] if overlap else np.nan
    pvalue = math.erfc(math.sqrt(max(top - null, 0)))
    return PairEstimate(
        genetic, residual, np.array(evidence), rg, se, lower, upper, pvalue, top, pair.converged
    )
