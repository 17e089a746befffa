"""The estimates of several variance components, in any family."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, cast

import numpy as np

from hyperpar._solvers.solution import log_ratio
from hyperpar._solvers.variance.expansion import Expansion
from hyperpar._solvers.variance.objective import FreeProfile, Objective, Profile
from hyperpar._solvers.variance.single import ProfileSolution, search_along
from hyperpar._support.ascent import Maximum, ascend
from hyperpar._support.errors import InputError, examples, warn
from hyperpar._support.types import Array

_NOTICEABLE = 0.5  # standard errors: a bias at which a 95% interval covers 92%
_AT_LIMIT = 1e-5  # log-likelihood: at the largest variance, values have few more digits
_ENDLESS = (
    "The likelihood still rises at the largest variance that is searched, as when a random term "
    "separates the outcomes. So h2 is unreliable, and has no interval or test. Use more samples, "
    "or fewer random terms."
)


class SeveralEstimates(ProfileSolution):
    """`tau2` and `penalty` are per component; `h2` is their total.

    Holding each variance at 0 or more inflates their sum. Where that has happened to two or more,
    the total is taken from the unconstrained `Expansion`, or, if the method was `named`, compared
    with it.
    """

    profiled = True
    """Whether the total's interval can afford an ascent for each value that it tries."""

    def __init__(self, method: str, objective: Objective, penalty: Any, named: bool = True) -> None:
        self.method, self.objective, self.held = method, objective, penalty is not None
        self.parameters = parameters = objective.parameters
        self.names, self.s = parameters.names, np.array([kernel.s for kernel in objective.kernels])
        self._limit = objective.points()[0][-1]
        notes: tuple[str, ...] = ()
        converged, at_limit, self._unconstrained = True, False, False
        if penalty is None:
            maximum, at_limit = self._climb()
            self.theta, converged = maximum.theta, maximum.converged
        else:
            self.theta = objective.complete(self._ratios(penalty))
        if not converged:
            notes += (
                warn("The search over the variances did not converge. Try fewer components."),
            )
        signal, total = parameters.heritable @ self.theta, parameters.of_terms @ self.theta
        rest = parameters.unit(self.theta) + (total - signal) / self._noise
        with np.errstate(divide="ignore"):
            self.x = float(np.log(signal) - np.log(rest))
        runs_off = at_limit and signal < total
        if runs_off:
            notes += (warn(_ENDLESS),)
        elif at_limit:
            self.x = np.inf
        zero = [name for name, value in zip(self.names, self.theta, strict=False) if value == 0]
        if 0 < len(zero) < parameters.k:
            notes += (f"tau2 is exactly 0, so without a standard error, for {examples(zero)}.",)
        self.estimates = self._summary(notes, converged=converged)
        if runs_off:  # a profile would measure only where the search was cut off
            self.estimates = replace(self.estimates, loglik=None)
        self._endless = at_limit
        at_zero = parameters.heritable @ (self.theta == 0)
        self._inflated = self._has_spread and self.x > -np.inf and at_zero >= 2
        if self._inflated:
            self._deflate(int(at_zero), named)

    @property
    def _has_spread(self) -> bool:
        return not (self.held or self.estimates.loglik is None)

    @cached_property
    def _expansion(self) -> Expansion:
        """Around the optimum, or, if that is inflated, nearer to one variance for all columns.

        A step from a point that has followed the noise is biased. So the point is shrunk by James
        and Stein's rule: all the way, unless the components differ by more than chance allows.
        """
        objective, theta = self.objective, self.theta
        if self._inflated:
            statistic = 2 * (objective.value(theta) - objective.value(self._shared))
            free = self.parameters.k - 1
            theta = self._shared + (1 - free / max(statistic, free)) * (theta - self._shared)
        return self._expand(theta)

    @cached_property
    def _both(self) -> list[Expansion]:
        """A component that stands out is too small at the shrunk point, and so is its spread."""
        twice = self._inflated and self.profiled
        return [self._expansion, *([self._expand(self.theta)] if twice else [])]

    def _expand(self, theta: Array) -> Expansion:
        return Expansion(self.objective, theta)

    def _deflate(self, at_zero: int, named: bool) -> None:
        estimates, expansion, parameters = self.estimates, self._expansion, self.parameters
        total, se = expansion.share(parameters.heritable)
        h2, held = float(np.clip(total, 0, 1)), cast(float, estimates.h2)
        details = {"constrained_h2": held, "unconstrained_h2": total}
        cause = f"Holding {at_zero} variances at 0 inflates the sum of the components, {held:.3g}"
        self.estimates = estimates = replace(estimates, details=estimates.details | details)
        self._slight = held - h2 <= _NOTICEABLE * se
        if named:
            if not self._slight:
                note = f"{cause}. The default method gives the total h2 without that: {h2:.3g}."
                self.estimates = replace(estimates, notes=(*estimates.notes, warn(note)))
            return
        note = f"{cause}. The total h2 is estimated without that constraint."
        sigma2 = parameters.get(np.maximum(expansion.estimate, 0), "sigma2")
        boundary = estimates.boundary if h2 == held else None
        notes, self._unconstrained = (*estimates.notes, note), True
        self.estimates = replace(estimates, h2=h2, sigma2=sigma2, boundary=boundary, notes=notes)

    def _climb(self) -> tuple[Maximum, bool]:
        """Ascend from the moment estimate, or from the best shared penalty if that is better.

        So the result is never worse than one component for all columns. The flag says that the
        likelihood was still rising at the largest variance that is searched.
        """
        objective = self.objective
        given = any(kernel.p is None for kernel in objective.kernels)
        shared = Profile(objective, np.ones(len(self.s)) if given else self.s)
        x = float(search_along(shared)[1].x[0])
        self._shared = shared.point(min(x, self._limit))[0]
        start = max([self._shared, *objective.starts()], key=objective.value)
        if self.parameters.largest == np.inf:
            return ascend(objective, start), False
        design = self.parameters.heritable.sum() < self.parameters.k
        if x < np.inf or design:
            maximum = ascend(objective, start)
            if self.parameters.of_terms @ maximum.theta < np.exp(self._limit) / 2:
                return maximum, False
            start = maximum.theta
        if design:  # a factor may be what runs off, so the shares are free and only the sum is held
            terms = self.parameters.of_terms
            start = np.where(terms, start * np.exp(self._limit) / (terms @ start), start)
            return ascend(objective, start, level=terms, tolerance=_AT_LIMIT), True
        theta, value = FreeProfile(objective, start).point(self._limit)
        return Maximum(theta, value, True), True

    def _ratios(self, penalty: Any) -> Array:
        if isinstance(penalty, Mapping) or hasattr(penalty, "to_dict"):
            if set(penalty.keys()) != set(self.names):
                raise InputError(f"Give one penalty for each of {examples(self.names, 20)}.")
            penalty = [penalty[name] for name in self.names]
        elif np.ndim(penalty):
            raise InputError("With several components, give one penalty or a dict of them by name.")
        x = log_ratio(self.s, penalty)
        if (x == np.inf).any():
            raise InputError("With several components, each penalty must be above 0.")
        return np.exp(x)

    def loss(self, penalty: Any) -> Array:
        return np.array(-self.objective.value(self.objective.complete(self._ratios(penalty))))
