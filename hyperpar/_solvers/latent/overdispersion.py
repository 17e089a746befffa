"""Counts or successes that vary more than their family allows, for reasons other than X.

With many more columns than samples K is close to I, so a fit reads any such variation as signal.
The wider model, which has a dispersion phi for it, says how much signal is left. That is the
negative binomial for counts, and a random effect per record for successes.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from hyperpar._solvers.latent.laplace import Laplace
from hyperpar._solvers.solution import Estimates, SignalTest, drop_for
from hyperpar._solvers.variance.single import SingleSolution
from hyperpar._solvers.variance.steps import counting
from hyperpar._support.ascent import ascend
from hyperpar._support.errors import warn
from hyperpar._support.types import Array

# All in log-likelihood. A gain of drop_for(1 - 2 p) has the p-value p in a test on the boundary.
_CLEARLY_BETTER, _FOUND, _CONFIRMED = drop_for(0.98), drop_for(0.96), drop_for(0.9)
_ROUGHLY = 1e-3  # enough for a p-value to three digits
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
        return ascend(self._wider, self._start, tolerance=_ROUGHLY).value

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
        check = {"statistic": 2 * gain, "pvalue": _pvalue(gain), "warned": warns}
        notes = (*estimates.notes, *[warn(message) if warns else message] * bool(message))
        return replace(
            estimates, notes=notes, details=estimates.details | {"overdispersion": check}
        )

    def _unconfirmed(self) -> bool:
        """Whether the plain model finds a signal, and the wider one does not."""
        if self._loglik - self.null > _CONFIRMED:
            return False
        found = self._loglik - _without_signal(self._plain, self._start[:-1]) > _FOUND
        return found and self.top - self.null < _CONFIRMED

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
                slope = (model(variance * (1 + _ROUGHLY))[1] - height) / (variance * _ROUGHLY)
                return float(np.clip(variance - height / slope, low, high))
            if abs(height) > 2 * abs(height + level - value):  # then its sign is certain
                low, high = (low, variance) if height > 0 else (variance, high)
            if high - low < _ROUGHLY * high:
                break
        return low


def _without_signal(objective: Laplace, theta: Array) -> float:
    others = objective.parameters.heritable == 0
    start = objective.complete(objective.parameters.variances(theta * others))
    if objective.parameters.variances(others).any():
        return ascend(objective, start, free=others, tolerance=_ROUGHLY).value
    return objective.value(start)


def _pvalue(gain: float) -> float:
    """Half that of a chi-squared on one degree of freedom, for a parameter on its boundary."""
    return math.erfc(math.sqrt(gain)) / 2 if gain > 0 else 1.0


class QuasiSolution(SingleSolution):
    """The plain model's estimate, with an uncertainty that allows for overdispersion."""

    objective: Laplace

    @cached_property
    def overdispersion(self) -> Overdispersion:
        return Overdispersion(self.objective, self.theta, self.objective.value(self.theta))

    def test(self, draws: int, seed: int) -> SignalTest:
        self._require_likelihood("test")
        gain = 0.0 if self.x == -np.inf else self.overdispersion.top - self.overdispersion.null
        gain *= gain > _ROUGHLY
        return SignalTest(2 * abs(gain), _pvalue(gain), "chi-squared mixture, with overdispersion")

    def se(self) -> dict[str, float]:
        """Inflated by the share of the variance's information that phi takes."""
        if not (own := super().se()):
            return own
        (first, shared), (_, second) = self.overdispersion.information
        inflation = max(1 - shared**2 / (first * second), np.finfo(float).eps) ** -0.5
        return {name: se * inflation for name, se in own.items()}

    def _ends(self, drop: float) -> Sequence[float]:
        low, high = super()._ends(drop)
        with counting("Allowing for overdispersion", 6):
            lowest = self.overdispersion.lowest(drop, float(np.exp(self._capped(low))))
        return math.log(lowest) if lowest else -np.inf, high
