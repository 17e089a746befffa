"""Move the ends of an `Expansion`'s interval to where the profile likelihood has them.

The expansion takes the information at the estimate. Where the data hardly tell a term from the
noise, the information changes fast with sigma2, and those intervals cover as little as 87%.
"""

from collections.abc import Callable

import numpy as np

from hyperpar._solvers.variance.objective import Objective
from hyperpar._support.ascent import ascend
from hyperpar._support.types import Array

_GAIN = 1e-3  # log-likelihood: it moves an end by a thousandth of a standard error
_NEAR = 0.01  # standard errors, for an end
_STEPS = 12
_MOST_GROWTH = 4.0  # of the distance from the estimate, in one step
_INSIDE = 1e-6  # keeps a start's share off 0 and 1, where V may be singular

Constraint = Callable[[Array, float], tuple[Array, Array]]
"""From a nearby theta and a value to a start that has the value, and the sum to hold."""


def of_variance(j: int) -> Constraint:
    def constraint(theta: Array, value: float) -> tuple[Array, Array]:
        axis = np.eye(len(theta))[j]
        return np.where(axis > 0, value, np.maximum(theta, _INSIDE * theta.sum())), axis

    return constraint


def of_share(chosen: Array, total: Array) -> Constraint:
    def constraint(theta: Array, share: float) -> tuple[Array, Array]:
        share = float(np.clip(share, _INSIDE, 1 - _INSIDE))
        theta = np.maximum(theta, _INSIDE * theta.sum())
        now = chosen @ theta / (total @ theta)
        start = theta * np.where(chosen > 0, share / now, (1 - share) / (1 - now))
        return start, chosen - share * total

    return constraint


def profiled_ends(
    objective: Objective,
    theta: Array,
    constraint: Constraint,
    estimate: float,
    guesses: tuple[float, float],
    drop: float,
    most: float,
) -> tuple[float, float]:
    """By secants on the root of the deviance, which is nearly straight, within 0 and `most`."""
    top, target = objective.value(theta), np.sqrt(2 * drop)

    def end(at: float, bound: float) -> float:
        near, inner, outer = theta, (estimate, 0.0), None
        for _ in range(_STEPS if at != estimate and np.isfinite(at) else 0):
            start, level = constraint(near, at)
            found = ascend(objective, start, level=level, tolerance=_GAIN)
            near, root = found.theta, float(np.sqrt(max(2 * (top - found.value), 0)))
            if abs(root - target) < _NEAR or (root < target and at == bound):
                break
            inner, outer = ((at, root), outer) if root < target else (inner, (at, root))
            if outer is None:
                growth = target / max(root, target / _MOST_GROWTH)
                at = float(np.clip(estimate + (at - estimate) * growth, 0, most))
            else:  # kept off both ends, so that a curved root cannot stall it
                way = np.clip((target - inner[1]) / (outer[1] - inner[1]), 0.02, 0.98)
                at = float(inner[0] + way * (outer[0] - inner[0]))
        return at

    return end(guesses[0], 0.0), end(guesses[1], most)
