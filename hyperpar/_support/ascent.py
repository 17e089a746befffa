"""Maximise a likelihood over several variances, each of which may be exactly zero."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from hyperpar._support.types import Array


class Objective(Protocol):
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
    objective: Objective,
    start: Array,
    *,
    free: Array | None = None,
    level: Array | None = None,
    tolerance: float = 1e-11,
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
        step = _bounded_step(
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
            if reached > value - 1e-9 * (1 + 1e-3 * abs(value)):  # allow for rounding
                break
        else:
            return Maximum(theta, value, gain < 1e-6)
        previous = (curvature, length * step, gradient) if gain < 0.1 else None
        theta, value = trial, reached
    return Maximum(theta, value, False)


def _bfgs(curvature: Array, step: Array, change: Array, fallback: Array) -> Array:
    product = curvature @ step
    if step @ change <= 1e-3 * (step @ product):
        return fallback
    added = np.outer(change, change) / (step @ change)
    return curvature + added - np.outer(product, product) / (step @ product)


def _bounded_step(theta: Array, gradient: Array, curvature: Array, level: Array | None) -> Array:
    """Maximise the quadratic model over theta + step >= 0, as non-negative least squares."""
    from scipy.optimize import nnls

    diagonal = curvature.diagonal()
    unit = np.sqrt(np.maximum(diagonal, 1e-20 * diagonal.max() + 1e-200))
    root = np.linalg.cholesky(curvature / np.outer(unit, unit) + 1e-9 * np.eye(len(unit))).T
    matrix = root
    target = root @ (theta * unit) + np.linalg.solve(root.T, gradient / unit)
    if level is not None:
        row = 1e6 * level / unit / np.linalg.norm(level / unit)
        matrix, target = np.vstack([row, root]), np.append(row @ (theta * unit), target)
    return nnls(matrix, target, maxiter=100 * len(unit))[0] / unit - theta
