"""Maximise a likelihood over several variances, each of which may be exactly zero.

A step is AI^-1 gradient, where the average of the observed and expected information needs no trace:
AI[i, j] = y'P V_i P V_j P y / 2, with V_i = dV / dtheta_i and P the inverse of V on the contrasts
(Gilmour, Thompson and Cullis, 1995).
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from hyperpar._support.search import TINY
from hyperpar._support.types import Array

_CONVERGED = 1e-11  # a gain in log-likelihood that is lost in rounding
_STALLED = 1e-6  # a gain too small to matter, if the line search cannot realise it
_NEAR = 0.1  # below this gain the likelihood is quadratic enough for BFGS
_ROUNDING, _RELATIVE = 1e-9, 1e-3  # a loss that rounding explains, and its growth with the value
_SECANT = 1e-3  # a step that finds less of the predicted curvature would make BFGS near singular
_FLAT = 1e-20  # of the largest curvature: the least by which a variance is scaled
_JITTER = 1e-9  # lets a singular information matrix be factored
_CONSTRAINT = 1e6  # the weight that makes a row of least squares hold as an equality


class Differentiable(Protocol):
    def value(self, theta: Array) -> float:
        """The log-likelihood. May raise LinAlgError where the covariance is singular."""

    def derivatives(self, theta: Array) -> tuple[Array, Array]:
        """The gradient, and the average information matrix."""


@dataclass(frozen=True)
class Maximum:
    theta: Array
    value: float
    converged: bool


def ascend(
    objective: Differentiable,
    start: Array,
    *,
    free: Array | None = None,
    level: Array | None = None,
    tolerance: float = _CONVERGED,
) -> Maximum:
    """Take Newton steps within theta >= 0 until one promises a gain below `tolerance`.

    Only the entries marked `free` move, and only so that `level @ theta` stays as it was. Far
    from the top the information matrix gives the steps; near it, BFGS updates of that matrix do.
    """
    free = np.ones(len(start), dtype=bool) if free is None else free
    theta, value = start, objective.value(start)
    previous = None
    for _ in range(200):
        gradient, information = objective.derivatives(theta)
        gradient, curvature = gradient[free], information[np.ix_(free, free)]
        if previous is not None:
            curvature = _bfgs(previous[0], previous[1], previous[2] - gradient, curvature)
        step = bounded_step(
            theta[free], gradient, curvature, None if level is None else level[free]
        )
        gain = gradient @ step - step @ curvature @ step / 2
        if gain < tolerance:
            return Maximum(theta, value, True)
        for length in 0.5 ** np.arange(30):
            trial = theta.copy()
            trial[free] = np.maximum(theta[free] + length * step, 0)
            try:
                reached = objective.value(trial)
            except np.linalg.LinAlgError:
                continue
            if reached > value - _ROUNDING * (1 + _RELATIVE * abs(value)):
                break
        else:
            return Maximum(theta, value, gain < _STALLED)
        previous = (curvature, length * step, gradient) if gain < _NEAR else None
        theta, value = trial, reached
    return Maximum(theta, value, False)


def _bfgs(curvature: Array, step: Array, change: Array, fallback: Array) -> Array:
    product = curvature @ step
    if step @ change <= _SECANT * (step @ product):
        return fallback
    added = np.outer(change, change) / (step @ change)
    return curvature + added - np.outer(product, product) / (step @ product)


def bounded_step(theta: Array, gradient: Array, curvature: Array, level: Array | None) -> Array:
    """Maximise the quadratic model over theta + step >= 0, as non-negative least squares."""
    from scipy.optimize import nnls

    diagonal = curvature.diagonal()
    unit = np.sqrt(np.maximum(diagonal, _FLAT * diagonal.max() + TINY))
    root = np.linalg.cholesky(curvature / np.outer(unit, unit) + _JITTER * np.eye(len(unit))).T
    matrix = root
    target = root @ (theta * unit) + np.linalg.solve(root.T, gradient / unit)
    if level is not None:
        row = _CONSTRAINT * level / unit / np.linalg.norm(level / unit)
        matrix, target = np.vstack([row, root]), np.append(row @ (theta * unit), target)
    return nnls(matrix, target, maxiter=100 * len(unit))[0] / unit - theta
