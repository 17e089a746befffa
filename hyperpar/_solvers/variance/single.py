"""The solution for one component under a costly criterion: every family but the Gaussian."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from hyperpar._solvers.solution import (
    Estimates,
    Posterior,
    SignalTest,
    Solution,
    Trace,
    boundary_at,
    drop_for,
    held_refusal,
    log_ratio,
    rival_note,
    shares,
)
from hyperpar._solvers.variance.objective import Objective, Profile, each
from hyperpar._solvers.variance.steps import counting
from hyperpar._support import search
from hyperpar._support.ascent import ascend
from hyperpar._support.errors import InputError
from hyperpar._support.types import Array

DROP = 12.0
"""A likelihood is followed until it lies this far below its best."""
_COSTLY_DROP = 4.0  # the same where values are costly: beyond the end of a 99% interval
_CURVATURE = 1e-4  # relative, at the least; a standard error has half of it
_IN_PLOT = 0.01  # log-likelihood
_END = 1e-5  # in x, for an end of the interval: each further digit costs a factorisation
_WIDER = (1e2, 1e4, 1e6)
_RISING = 0.02  # log-likelihood, over the last step


def _reach(objective: Objective) -> float:
    """How far below its best the scan follows a criterion."""
    return np.inf if not objective.likelihood else _COSTLY_DROP if objective.costly else DROP


def search_beyond(profile: Profile) -> tuple[search.Scan, search.Optimum]:
    """Search the usual range, and a wider one if the criterion is still rising at its end."""
    bounds = profile.objective.parameters
    usual = bounds.largest
    first = scan, optimum = search_along(profile)
    with suppress(np.linalg.LinAlgError):
        for factor in _WIDER:
            if optimum.x[0] < np.inf or scan.values[-1, 0] - scan.values[-2, 0] < _RISING:
                break
            bounds.largest = usual * factor
            scan, optimum = search_along(profile)
    if optimum.x[0] < np.inf:
        return scan, optimum
    bounds.largest = usual
    return first


def search_along(profile: Profile) -> tuple[search.Scan, search.Optimum]:
    """Find a profile's global maximum, disregarding a limitless rise at its far end."""
    likelihood = profile.objective.likelihood
    scan = profile.scan(_reach(profile.objective))
    limitless = likelihood and np.diff(scan.values[-2:, 0]) > 0.2 * np.diff(scan.grid[-2:])
    spurious = np.array([scan.grid[-1] if limitless else np.inf])
    optimum = search.maximize(profile, scan, spurious, polish=profile.curve.maximum)
    parameters = profile.objective.parameters
    if parameters.extra == "phi" and parameters.k == 1 and np.isfinite(optimum.x[0]):
        # The profile has a kink where the dispersion reaches 0, which no interpolant follows.
        maximum = ascend(profile.objective, profile.point(float(optimum.x[0]))[0])
        with np.errstate(divide="ignore"):
            optimum = replace(optimum, x=np.log(maximum.theta[:1]), value=np.array([maximum.value]))
    return scan, optimum


def mixture_pvalue(statistic: float, k: int) -> float:
    """Each of k variances is 0 half the time, which gives a binomial mix of chi-squares."""
    from scipy.special import chdtrc

    if statistic <= 0:
        return 1.0
    return float(sum(math.comb(k, j) / 2**k * chdtrc(j, statistic) for j in range(1, k + 1)))


class ProfileSolution(Solution):
    """What one and several components have in common. h2 is exp(x) / (exp(x) + noise)."""

    objective: Objective
    theta: Array
    x: float
    held: bool

    def posterior(self) -> Posterior:
        return self.objective.posterior(self.theta)

    def _require_likelihood(self, what: str) -> None:
        if not self.objective.likelihood:
            raise self._lacks(what)
        if self.held:
            raise held_refusal(what)
        if self.estimates.loglik is None:
            raise InputError(
                f"The likelihood has no maximum, so the fit has no {what}. See the notes."
            )

    def _h2(self, x: Any) -> Array:
        """h2 at a total ratio of exp(x)."""
        return shares(x - np.log(self._noise))[0]

    @property
    def _noise(self) -> float:
        return self.objective.noise(self.theta)

    def _summary(self, notes: tuple[str, ...], **values: Any) -> Estimates:
        objective, theta = self.objective, self.theta
        bounded = objective.likelihood and not objective.unbounded(theta)
        phi = objective.parameters.get(theta, "phi")
        return Estimates(
            sigma2=objective.parameters.get(theta, "sigma2"),
            h2=float(self._h2(self.x)),
            theta=None if phi is None else 1 / phi if phi else np.inf,
            loglik=objective.value(theta) if bounded else None,
            boundary=boundary_at(self.x),
            h2_scale=objective.h2_scale,
            notes=notes if self.held else notes + objective.remarks(theta),
            **values,
        )

    def test(self, draws: int, seed: int) -> SignalTest:
        self._require_likelihood("test")
        objective, parameters = self.objective, self.objective.parameters
        k, others = int(parameters.heritable.sum()), parameters.heritable == 0
        null = objective.complete(np.zeros(parameters.k))
        if k < parameters.k:
            null = ascend(objective, null, free=others).theta
        gain = objective.value(self.theta) - objective.value(null)
        statistic = 0.0 if self.x == -np.inf else max(2 * gain, 0.0)
        return SignalTest(statistic, mixture_pvalue(statistic, k), "chi-squared mixture")

    def _capped(self, x: Any) -> Any:
        """A penalty of 0 is evaluated at the smallest penalty that is searched."""
        return np.where(x == np.inf, self.objective.points()[0][-1], x)


class SingleSolution(ProfileSolution):
    def __init__(self, method: str, objective: Objective, penalty: float | None) -> None:
        self.method, self.objective, self.held = method, objective, penalty is not None
        self.s, self._profile = objective.kernels[0].s, Profile(objective, np.ones(1))
        notes: tuple[str, ...] = ()
        if penalty is None:
            self._scan, self._optimum = search_beyond(self._profile)
            self.x = float(self._optimum.x[0])
            notes = rival_note(self._optimum, self.s, objective.likelihood)
            penalty = self.s * np.exp(-self.x)
        else:
            self.x = float(log_ratio(self.s, penalty))
        self.theta = self._profile.point(float(self._capped(self.x)))[0]
        tau2 = float(np.exp(self.x) / self.s)
        self.estimates = self._summary(notes, tau2=tau2, penalty=float(penalty))

    def loss(self, penalty: Any) -> Array:
        x = self._capped(log_ratio(self.s, penalty))
        return self.objective.loss(each(self._profile.value, x))

    def trace(self) -> Trace:
        grid = self._profile.scan(DROP if self.objective.likelihood else np.inf).grid
        x = np.linspace(grid[0], grid[-1], max(41, 2 * len(grid)))
        curve = self._profile.curve
        value = partial(curve.near, tolerance=_IN_PLOT) if self.objective.costly else curve.exact
        loss = self.objective.loss(each(value, x))
        return Trace(x, loss, self.objective.label, self.objective.likelihood, self._noise)

    def se(self) -> dict[str, float]:
        """From the observed information: the curvature of the profile in x."""
        self._require_likelihood("standard errors")
        if self.estimates.boundary:
            return {}
        curve = self._profile.curve
        bend = curve.curvature(self.x, max(_CURVATURE, 3 * np.sqrt(curve.accuracy)))
        spread = np.sqrt(-1 / bend) if bend < 0 else np.nan
        h2, tau2 = self._h2(self.x), np.exp(self.x) / self.s
        return {"tau2": tau2 * spread, "penalty": spread / tau2, "h2": h2 * (1 - h2) * spread}

    def _ends(self, drop: float) -> Sequence[float]:
        """The least and the greatest x within `drop` of the top."""
        scan, optimum = self._scan, self._optimum
        if drop >= _reach(self.objective):
            scan = self._profile.scan(drop + 1)
            optimum = replace(optimum, trusted=np.array([len(scan.grid)]))
        curve, cut = self._profile.curve, float(optimum.value[0]) - drop
        value = partial(curve.near, tolerance=max(2 * _END, 30 * curve.accuracy), level=cut)
        with counting("Finding the interval", 4):
            x = np.concatenate(
                search.interval(lambda x, _: each(value, x), scan, optimum, drop, _END)
            )
        return x.tolist()

    def interval(self, level: float, names: Sequence[str]) -> dict[str, tuple[float, float]]:
        self._require_likelihood("interval")
        x = np.array(self._ends(drop_for(level)))
        ends = {"tau2": np.exp(x) / self.s, "penalty": self.s * np.exp(-x[::-1]), "h2": self._h2(x)}
        return {name: (float(low), float(high)) for name, (low, high) in ends.items()}
