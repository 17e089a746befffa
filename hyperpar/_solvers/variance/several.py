"""How sure the estimates of several variance components are: errors, intervals and the test."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import cast

import numpy as np

from hyperpar._solvers.solution import DRAWS, SignalTest, Trace, drop_for
from hyperpar._solvers.variance.expansion import Expansion
from hyperpar._solvers.variance.objective import FreeProfile, Profile, each
from hyperpar._solvers.variance.profiled import Constraint, of_share, of_variance, profiled_ends
from hyperpar._solvers.variance.several_estimates import SeveralEstimates
from hyperpar._support import search
from hyperpar._support.ascent import ascend
from hyperpar._support.types import Array

_CERTAIN = 0.1  # sigma2's relative se, below which the information changes little
_IN_PLOT = 8.0  # log-likelihood: the height of the picture
_END = 1e-3  # in x, for an end of the interval: each further digit costs a whole ascent


def _hull(intervals: Iterable[tuple[float, float]]) -> tuple[float, float]:
    lows, highs = zip(*intervals, strict=True)
    return min(lows), max(highs)


class SeveralSolution(SeveralEstimates):
    @cached_property
    def _covariance(self) -> Array:
        """The inverse average information, among the parameters that are not at 0."""
        inside = np.ix_(self.theta > 0, self.theta > 0)
        information = self.objective.derivatives(self.theta)[1][inside]
        unit = np.outer(*[np.sqrt(information.diagonal())] * 2)
        covariance = np.zeros((len(self.theta),) * 2)
        covariance[inside] = np.linalg.inv(information / unit) / unit
        return covariance

    def _se(self, gradient: Array) -> float:
        return float(np.sqrt(gradient @ self._covariance @ gradient))

    def _share(self, chosen: Array) -> tuple[float, Array]:
        """The h2 of the chosen components, and its gradient."""
        parameters, theta = self.parameters, self.theta
        total = parameters.of_terms @ theta + parameters.unit(theta) * self._noise
        share = float(chosen @ theta / total)
        return share, (chosen - share * (parameters.of_terms + parameters.of_noise)) / total

    def se(self) -> dict[str, float]:
        self._require_likelihood("standard errors")
        if self.estimates.boundary:
            return {}
        heritable, noise = self.parameters.heritable, self.parameters.of_noise
        if self._unconstrained:
            variance = noise @ self._expansion.covariance @ noise
            found = {"h2": self._expansion.share(heritable)[1], "sigma2": float(np.sqrt(variance))}
        else:
            found = {"h2": self._se(self._share(heritable)[1]), "sigma2": self._se(noise)}
        return found if noise.any() else {"h2": found["h2"]}

    def components(self) -> list[dict[str, float]]:
        parameters, theta, axes = self.parameters, self.theta, np.eye(len(self.theta))
        rows, drop = [], drop_for(0.95)
        for j, (s, ratio) in enumerate(zip(self.s, parameters.ratios(theta), strict=True)):
            share, share_gradient = self._share(axes[j])
            row = {"tau2": theta[j] / s, "penalty": s / ratio if ratio else np.inf, "h2": share}
            if self._endless and ratio:
                row = {"tau2": np.inf, "penalty": 0.0, "h2": ratio / (parameters.of_terms @ theta)}
            elif ratio and self._has_spread:
                row |= {"tau2_se": self._se(axes[j]) / s, "h2_se": self._se(share_gradient)}
                if ratio < np.inf:
                    noise = parameters.of_noise / parameters.unit(theta)
                    row["penalty_se"] = row["penalty"] * self._se(noise - axes[j] / theta[j])
            if self._has_spread and not self._endless:
                ends = _hull(e.variance_interval(axes[j], theta[j], drop) for e in self._both)
                low, high = self._settled(of_variance(j), theta[j], ends, drop, np.inf)
                row |= {"tau2_lower": low / s, "tau2_upper": high / s}
                ends = _hull(e.share_interval(axes[j], share, drop) for e in self._both)
                own = of_share(axes[j], np.ones(len(theta)))
                row["h2_lower"], row["h2_upper"] = self._settled(own, share, ends, drop, 1)
                row |= self._part(j, drop)
            rows.append(row)
        return rows

    def _part(self, j: int, drop: float) -> dict[str, float]:
        """How sure a group of columns' share of the variance of all such groups is."""
        theta, kernels, whole = self.theta, self.objective.kernels, self.parameters.heritable.copy()
        whole[: len(kernels)] *= [kernel.p is not None for kernel in kernels]
        if not (whole[j] and whole.sum() > 1 and (total := whole @ theta) > 0):
            return {}
        own, part = np.eye(len(theta))[j], theta[j] / total
        low, high = _hull(e.part_interval(own, whole, part, drop) for e in self._both)
        se = self._se((own - part * whole) / total) if 0 < part < 1 else np.nan
        return {"part_se": se, "part_lower": low, "part_upper": high}

    def share(self, chosen: Sequence[float], total: Sequence[float], level: float) -> list[float]:
        above, below, theta = np.array(chosen), np.array(total), self.theta
        share = float(above @ theta / (below @ theta))
        if not self._has_spread:
            return [share, np.nan, np.nan, np.nan]
        expansion = self._expansion.over(below)
        se = self._se((above - share * below) / (below @ theta)) if 0 < share < 1 else np.nan
        if self._unconstrained:
            share, se = np.clip(expansion.share(above), 0, [1, np.inf])
        ends = expansion.share_interval(above, share, drop := drop_for(level))
        return [share, se, *self._settled(of_share(above, below), share, ends, drop, 1)]

    def _settled(
        self, held: Constraint, value: float, ends: tuple[float, float], drop: float, most: float
    ) -> tuple[float, float]:
        """A design whose sigma2 is uncertain gets profile intervals, if its value is exact."""
        parameters, noise = self.parameters, self.parameters.of_noise
        design = noise.any() and parameters.heritable.sum() < parameters.k
        if not design or self._inflated or type(self._expansion) is not Expansion:
            return ends
        if noise @ self._expansion.covariance @ noise < (_CERTAIN * noise @ self.theta) ** 2:
            return ends
        return profiled_ends(self.objective, self.theta, held, value, ends, drop, most)

    @cached_property
    def _profile(self) -> Profile:
        return FreeProfile(self.objective, self.theta)

    def _scan(self, drop: float) -> search.Scan:
        """Walk out from the optimum, in steps that start at about two standard errors."""
        points = self.objective.points()[0]
        low, high = points[0], points[-1]
        if not low < self.x < high:
            return search.walk(
                self._profile.value, points, 0 if self.x <= low else len(points) - 1, drop
            )
        h2 = float(self._h2(self.x))
        step = np.clip(
            2.2 * self._se(self._share(self.parameters.heritable)[1]) / (h2 * (1 - h2)), 0.01, 1
        )
        offsets = step * np.cumsum(1.3 ** np.arange(30))
        around = np.unique(np.clip(self.x + np.concatenate([-offsets, [0], offsets]), low, high))
        return search.walk(self._profile.value, around, int(np.searchsorted(around, self.x)), drop)

    def interval(self, level: float, names: Sequence[str]) -> dict[str, tuple[float, float]]:
        self._require_likelihood("interval")
        drop = drop_for(level)
        chosen, h2, ends = self.parameters.heritable, cast(float, self.estimates.h2), []
        if self._unconstrained or not self.profiled:
            ends.append(self._expansion.share_interval(chosen, h2, drop))
        if self.profiled and (not self._unconstrained or self._slight):
            ends.append(self._profile_interval(drop))
        low, high = _hull(ends)
        # At a total of 0 every variance is on its boundary, and the cut-off is the test's.
        if (
            low > 0
            and self.profiled
            and chosen.sum() > 1
            and self.test(DRAWS, 0).pvalue > 1 - level
        ):
            low = 0.0
        return {"h2": (low, high)}

    def _profile_interval(self, drop: float) -> tuple[float, float]:
        scan, nothing = self._scan(drop + 0.01), np.array([np.nan])
        top = np.array([self.estimates.loglik])
        optimum = search.Optimum(
            np.array([self.x]), top, nothing, nothing, np.array([len(scan.grid)])
        )
        low, high = self._h2(
            np.concatenate(search.interval(self._profile, scan, optimum, drop, _END))
        )
        return float(low), float(high)

    def test(self, draws: int, seed: int) -> SignalTest:
        found, tested = super().test(draws, seed), self.parameters.heritable > 0
        if tested.sum() < 2 or found.statistic == 0:
            return found
        null = self.objective.complete(np.zeros(self.parameters.k))
        if not tested[: self.parameters.k].all():
            null = ascend(self.objective, null, free=~tested).theta
        return self._mixed(found, null, draws, seed)

    def _mixed(self, found: SignalTest, null: Array, draws: int, seed: int) -> SignalTest:
        """The mixture's weights follow from how the components' scores are correlated."""
        from scipy.special import chdtrc

        weights = self._expand(null).mixture(self.parameters.heritable > 0, draws // 5, seed)
        statistic = found.statistic / self.objective.bartlett
        pvalue = weights[1:] @ chdtrc(np.arange(1, len(weights)), statistic)
        return replace(found, pvalue=float(pvalue), null="chi-squared mixture, simulated weights")

    def trace(self) -> Trace:
        self._require_likelihood("profile to plot")
        if self._unconstrained or not self.profiled:
            x = np.linspace(-7, 7, 141) + np.log(self._noise)
            deviance = partial(self._expansion.share_deviance, self.parameters.heritable)
            return Trace(
                x, each(deviance, self._h2(x)) / 2, self.objective.label, True, self._noise
            )
        grid = self._scan(_IN_PLOT).grid
        x = np.union1d(grid, (grid[1:] + grid[:-1]) / 2)
        return Trace(x, -each(self._profile.value, x), self.objective.label, True, self._noise)
