"""The likelihood of several variances around one point, with none of them held at 0.

With V_i = dV / dtheta_i, the expected information is I[i, j] = tr(P V_i P V_j) / 2, and it changes
with theta through T[i, j, k] = tr(P V_i P V_j P V_k). One scoring step, theta + I^-1 gradient, is
MINQUE (Rao, 1971): unbiased from any point that does not depend on the response.

Along the direction u in which a sum c'theta moves with the rest profiled out, the likelihood is
taken for that of a scaled chi-squared variable with the same I and T, which is exact for a mean
square of a balanced design:

    l(d) = -df (log(1 + a d) + (1 + a step) / (1 + a d)) / 2,
    a = T(u, u, u) / (2 I(u, u)),   df = 2 I(u, u) / a^2.

So an interval needs no further factorisation, however many variances there are.
"""

import copy
from collections.abc import Callable
from functools import cached_property

import numpy as np

from hyperpar._solvers.variance.objective import Objective
from hyperpar._support.types import Array

_FLOPS = 5e9  # spent on a set of traces. Within it they are exact; beyond, random probes serve
_LEAST_PROBES = 32  # the error of an se is then 12% over the root of the term's rank
_BATCH = 2**22  # elements of the products that are held at once
_SYMMETRIC = 1e-4  # a skewness a * se below which the quadratic form has more digits
_LEAST_VARIANCE = 1e-3  # 1 + a d: where the covariance would stop being positive definite


class Expansion:
    def __init__(self, objective: Objective, theta: Array) -> None:
        self.objective, self.theta, self._n = objective, theta, objective.kernels[0].n
        self._posterior, self._k = objective.posterior(theta), len(theta) + objective.scale_free

    def _precision(self, A: Array) -> Array:
        return self._posterior.precision(A) / (self._posterior.scale or 1.0)

    def _each_times(self, A: Array) -> list[Array]:
        """V_i A. A dispersion acts much as the noise does."""
        products = [kernel.times(A) / kernel.s for kernel in self.objective.kernels]
        return products + [A] * (self._k - len(products))

    def _traces(self, third: bool) -> tuple[Array, Array]:
        """I, and T if asked for, as means of z'(...)z over the same vectors z."""
        n, k = self._n, self._k
        count = max(int(_FLOPS / (2 * n**2 * k * (4 + k * third))), _LEAST_PROBES)
        if count >= n:
            probes = np.eye(n)
        else:
            probes = np.random.default_rng(0).choice([-1.0, 1.0], (n, count)) / np.sqrt(count)
        squares, cubes = np.zeros((k, k)), np.zeros((k, k, k))
        for z in np.array_split(probes, -(-probes.size * k // _BATCH), axis=1):

            def rows(A: Array, m: int = z.shape[1]) -> Array:
                return A.T.reshape(k, m * n)

            right = self._precision(np.hstack(self._each_times(z)))
            left = np.hstack(self._each_times(self._precision(z)))
            squares += rows(left) @ rows(right).T
            if third:
                left = rows(self._precision(left))
                for j, kernel in enumerate([*self.objective.kernels, None][:k]):
                    cubes[j] += left @ rows(kernel.times(right) / kernel.s if kernel else right).T
        information = (squares + squares.T) / 4
        if not self.objective.scale_free:
            return information, cubes
        D = self.objective.directions(self.theta, information)
        return D @ information @ D.T, np.einsum("ai,bj,ck,ijk->abc", D, D, D, cubes, optimize=True)

    @cached_property
    def information(self) -> Array:
        return self._traces(third=False)[0]

    @cached_property
    def covariance(self) -> Array:
        unit = np.outer(*[np.sqrt(self.information.diagonal())] * 2)
        return np.linalg.inv(self.information / unit) / unit

    @cached_property
    def estimate(self) -> Array:
        """The variances after one scoring step. Some may be negative."""
        return self.theta + self.covariance @ self.objective.derivatives(self.theta)[0]

    @cached_property
    def _third(self) -> tuple[Array, Array]:
        return self._traces(third=True)

    def deviance(self, weights: Array, value: float) -> float:
        """Twice the fall of the log-likelihood where weights @ theta has this value."""
        variance = weights @ self.covariance @ weights
        u, (squares, cubes) = self.covariance @ weights / variance, self._third
        a = cubes @ u @ u @ u / (2 * u @ squares @ u)
        best = weights @ self.estimate
        if a**2 * variance < _SYMMETRIC**2:
            return float((value - best) ** 2 / variance)
        at, top = np.maximum(
            1 + a * (np.array([value, best]) - weights @ self.theta), _LEAST_VARIANCE
        )
        return float(2 / (a**2 * variance) * (np.log(at / top) + top / at - 1))

    def variance_interval(self, chosen: Array, fitted: float, drop: float) -> tuple[float, float]:
        """For the sum of the chosen variances. The interval holds the `fitted` value."""
        centre = max(chosen @ self.estimate, 0)
        unit = centre + np.sqrt(chosen @ self.covariance @ chosen)

        def deviance(share: float) -> float:
            return self.deviance(chosen, unit * share / max(1 - share, _LEAST_VARIANCE**3))

        ends = np.array(_level_set(deviance, centre / (centre + unit), drop))
        with np.errstate(divide="ignore"):
            low, high = unit * ends / (1 - ends)
        return min(low, fitted), max(high, fitted)

    def share(self, chosen: Array) -> tuple[float, float]:
        """The chosen variances' share of the total, not held within 0 and 1, and its se."""
        counted, constant = self._total
        total = counted @ self.estimate + constant
        share = chosen @ self.estimate / total
        slope = (chosen - np.clip(share, 0, 1) * counted) / total
        return float(share), float(np.sqrt(slope @ self.covariance @ slope))

    def share_deviance(self, chosen: Array, share: float) -> float:
        """A given share is a linear constraint on theta, as in Fieller's interval for a ratio."""
        counted, constant = self._total
        share = min(share, 1 - _LEAST_VARIANCE**2)  # beside a constant, 1 is infinitely far
        return self.deviance(chosen - share * counted, share * constant)

    def share_interval(self, chosen: Array, fitted: float, drop: float) -> tuple[float, float]:
        centre = float(np.clip(self.share(chosen)[0], 0, 1))
        low, high = _level_set(lambda share: self.share_deviance(chosen, share), centre, drop)
        return min(low, fitted), max(high, fitted)

    def part_interval(
        self, chosen: Array, whole: Array, fitted: float, drop: float
    ) -> tuple[float, float]:
        """Fieller's interval for the chosen variances' share of a larger sum of variances."""
        if not (total := whole @ self.estimate) > 0:
            return 0.0, 1.0
        centre = float(np.clip(chosen @ self.estimate / total, 0, 1))
        low, high = _level_set(lambda part: self.deviance(chosen - part * whole, 0), centre, drop)
        return min(low, fitted), max(high, fitted)

    @cached_property
    def _total(self) -> tuple[Array, float]:
        """The variance that shares are of is counted @ theta + constant."""
        parameters = self.objective.parameters
        constant = 0.0 if parameters.of_noise.any() else self.objective.noise(self.theta)
        return parameters.of_terms + parameters.of_noise, constant

    def over(self, counted: Array) -> "Expansion":
        """The same, with shares taken of counted @ theta."""
        _ = self.estimate, self._third
        other = copy.copy(self)
        other._total = counted, 0.0
        return other

    def mixture(self, tested: Array, draws: int, seed: int) -> Array:
        """How often 0, 1, 2... of the tested variances come out above 0 when all of them are 0.

        These are the weights of the likelihood ratio's chi-squared mixture (Self and Liang, 1987).
        """
        from scipy.optimize import nnls

        covariance = self.covariance[np.ix_(tested, tested)]
        unit = np.sqrt(covariance.diagonal())
        root = np.linalg.cholesky(np.linalg.inv(covariance / np.outer(unit, unit))).T
        scores = np.random.default_rng(seed).standard_normal((draws, len(root)))
        positive = [np.count_nonzero(nnls(root, score)[0]) for score in scores]
        return np.bincount(positive, minlength=len(root) + 1) / draws


def _level_set(
    deviance: Callable[[float], float], centre: float, drop: float
) -> tuple[float, float]:
    """The range within 0 and 1 around `centre` where the deviance rises by at most 2 drop."""
    from scipy.optimize import brentq

    limit = deviance(centre) + 2 * drop
    low, high = (
        end if deviance(end) <= limit else brentq(lambda at: deviance(at) - limit, centre, end)
        for end in (0.0, 1.0)
    )
    return low, high
