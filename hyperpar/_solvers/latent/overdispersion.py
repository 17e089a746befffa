"""Counts or successes that vary more than their family allows, for reasons other than X.

With many more columns than samples K is close to I, so a fit reads any such variation as signal.
The wider model, which has a dispersion phi for it, says how much signal is left. That is the
negative binomial for counts, and a random effect per record for successes.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from hyperpar._solvers.latent.laplace import Laplace
from hyperpar._solvers.solution import Estimates, drop_for
from hyperpar._solvers.variance.single import mixture_pvalue
from hyperpar._support.ascent import ascend
from hyperpar._support.errors import warn
from hyperpar._support.types import Array

# In log-likelihood. A gain of drop_for(1 - 2 p) has the p-value p in a test on the boundary.
_CLEARLY_BETTER, _FOUND = drop_for(0.98), drop_for(0.96)
_CONFIRMED = 0.05  # a p-value
ROUGHLY = 1e-3  # enough for a p-value to three digits
_QUADRATIC = 0.05  # a gain this small is what the quadratic model says, to a tenth


class Overdispersion:
    """The wider model beside a plain fit at theta."""

    def __init__(self, plain: Laplace, theta: Array, loglik: float) -> None:
        self._plain, self._loglik, self._start = plain, loglik, np.append(theta, 0)
        self._wider = plain.with_dispersion()
        self._gradient, self.information = self._wider.derivatives(self._start)

    @cached_property
    def _promised(self) -> float:
        """The gain of one scoring step."""
        moving = (self._start > 0) | (self._gradient > 0)
        step = np.linalg.lstsq(self.information[np.ix_(moving, moving)], self._gradient[moving])[0]
        return float(self._gradient[moving] @ step / 2) * bool(moving[-1])

    @cached_property
    def top(self) -> float:
        """The wider model's greatest log-likelihood."""
        if self._promised < _QUADRATIC:
            return self._loglik + self._promised
        return ascend(self._wider, self._start, tolerance=ROUGHLY).value

    @cached_property
    def null(self) -> float:
        """The same without signal."""
        return _without_signal(self._wider, self._start)

    def reviewed(self, estimates: Estimates, allowed_for: bool, cautious: bool) -> Estimates:
        """Add the test of phi = 0, and what a user should know of it."""
        gain = self._promised if self._promised < _CLEARLY_BETTER / 3 else self.top - self._loglik
        message, warns, (wider, remedy) = "", cautious, self._plain.family.wider_model
        if gain >= _CLEARLY_BETTER:
            message = (
                f"{wider} fits clearly better (log-likelihood {gain:+.1f}), so overdispersion "
                f"may be passing for signal. {remedy}."
            )
        elif self._unconfirmed():
            warns &= not allowed_for
            message = "The data cannot tell this signal from overdispersion. " + (
                "The test and the interval allow for that, and the estimate does not."
                if allowed_for
                else f"{remedy}, unless the response is known to have none."
            )
        warns &= bool(message)
        check = {"statistic": 2 * gain, "pvalue": mixture_pvalue(2 * gain, 1), "warned": warns}
        notes = (*estimates.notes, *[warn(message) if warns else message] * bool(message))
        return replace(
            estimates, notes=notes, details=estimates.details | {"overdispersion": check}
        )

    def _unconfirmed(self) -> bool:
        """Whether the plain model finds a signal, and the wider one does not."""
        k = int(self._plain.parameters.heritable.sum())

        def confirmed(value: float) -> bool:
            return mixture_pvalue(2 * (value - self.null), k) < _CONFIRMED

        if confirmed(self._loglik):
            return False
        found = self._loglik - _without_signal(self._plain, self._start[:-1]) > _FOUND
        return found and not confirmed(self.top)

    def lowest(self, drop: float, high: float) -> float:
        """The least variance, up to `high`, at which the profile is within `drop` of the top.

        Each step goes to where the quadratic model in the variance and phi crosses that level.
        """
        from scipy.optimize import brentq

        level, low = self.top - drop, 0.0
        if self.null >= level or high == 0:
            return 0.0
        theta, value = self._start, self._loglik
        gradient, information = self._gradient, self.information

        def model(variance: float) -> tuple[Array, float]:
            """The best point at this variance, and its height above the level."""
            move = variance - theta[0]
            rise = (gradient[1] - information[0, 1] * move) / information[1, 1]
            step = np.array([move, max(rise, -theta[1])])
            return theta + step, value + gradient @ step - step @ information @ step / 2 - level

        for done in range(40):
            crosses = model(low)[1] < 0 < model(high)[1]
            variance = brentq(lambda v: model(v)[1], low, high) if crosses else (low + high) / 2
            variance = variance if crosses or done else high
            theta = model(variance)[0]
            value, (gradient, information) = (
                self._wider.value(theta),
                self._wider.derivatives(theta),
            )
            if model(variance)[1] + level - value > 10 * _QUADRATIC:
                free = np.array([False, True])
                theta = ascend(self._wider, theta, free=free, tolerance=_QUADRATIC).theta
                value = self._wider.value(theta)
                gradient, information = self._wider.derivatives(theta)
            height = model(variance)[1]
            if abs(height) + abs(height + level - value) < _QUADRATIC:
                slope = (model(variance * (1 + ROUGHLY))[1] - height) / (variance * ROUGHLY)
                return float(np.clip(variance - height / slope, low, high))
            if abs(height) > 2 * abs(height + level - value):  # then its sign is certain
                low, high = (low, variance) if height > 0 else (variance, high)
            if high - low < ROUGHLY * high:
                break
        return low


def _without_signal(objective: Laplace, theta: Array) -> float:
    others = objective.parameters.heritable == 0
    start = objective.complete(objective.parameters.variances(theta * others))
    if objective.parameters.variances(others).any():
        return ascend(objective, start, free=others, tolerance=ROUGHLY).value
    return objective.value(start)
