"""Haseman-Elston regression of yy' on several kernels and I, within the contrasts.

With S[i, j] = tr(V_i V_j) and q_i = y'V_i y, the variances solve S theta = q. For Gaussian y,
Cov(q_i, q_j) = 2 tr(V_i V V_j V), where V is the sum of theta_i V_i (Zhou, 2017).
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from statistics import NormalDist

import numpy as np

from hyperpar._data.kernel import Kernel
from hyperpar._model.parameters import Parameters
from hyperpar._solvers.solution import Estimates, Memo, Posterior, SignalTest, Solution
from hyperpar._solvers.variance.moments import overlaps, require_distinct
from hyperpar._support import blas, memory
from hyperpar._support.ascent import bounded_step
from hyperpar._support.errors import examples
from hyperpar._support.progress import progress
from hyperpar._support.types import Array

_SYMMETRIC = 1e-3  # a skewness below which the normal distribution serves


class Equations(ABC):
    """What the regression needs of the kernels. It serves every response."""

    def __init__(self, kernels: Sequence[Kernel], products: Array) -> None:
        require_distinct(products, kernels, with_noise=True)
        self.kernels, self.products, self.once = kernels, products, Memo()

    @abstractmethod
    def covariance(self, theta: Array, trait: object) -> Array:
        """The covariance of q. `trait` is what `forms` returned beside it."""

    @abstractmethod
    def forms(self, residuals: Array) -> Sequence[tuple[Array, object]]:
        """Per column, q and whatever else its covariance needs."""

    @abstractmethod
    def powers(self, weights: Array, theta: Array) -> tuple[float, float]:
        """tr(M^2) and tr(M^3), for M = (sum of weights_i V_i) V."""


class ExactEquations(Equations):
    def __init__(self, kernels: Sequence[Kernel], Q: Array) -> None:
        super().__init__(kernels, overlaps(kernels, Q))
        self._Q = Q

    def forms(self, residuals: Array) -> Sequence[tuple[Array, object]]:
        products = [*(K.times(residuals) / K.s for K in self.kernels), residuals]
        return [(q, None) for q in np.einsum("ij,kij->jk", residuals, np.array(products))]

    def _sum(self, theta: Array) -> Array:
        V, Q = np.diag(np.full(len(self._Q), theta[-1])), self._Q
        for variance, kernel in zip(theta, self.kernels, strict=False):
            V += variance / kernel.s * kernel.matrix
        V -= blas.dot(Q, blas.dot(Q.T, V))
        return V - blas.dot(blas.dot(V, Q), Q.T)

    def covariance(self, theta: Array, trait: object) -> Array:
        """The products V_i V are held in single precision, which is ample for an se."""
        n, k = len(self._Q), len(self.kernels)
        memory.require(4.0 * n * n * (k + 8), "The standard errors", "Use solver='iterative'.")
        V, parts = self._sum(theta / theta.sum()).astype(np.float32), []
        with progress("Standard errors", k, "components") as job:
            for K in self.kernels:
                parts.append(blas.dot((K.matrix / K.s).astype(np.float32), V))
                job()
        found = np.empty((k + 1, k + 1))
        for i, A in enumerate(parts := [*parts, V]):
            turned = np.asfortranarray(A.T)
            found[i, : i + 1] = found[: i + 1, i] = [
                np.einsum("ij,ij->j", turned, B).sum(dtype=np.float64) for B in parts[: i + 1]
            ]
        return 2 * theta.sum() ** 2 * found

    def powers(self, weights: Array, theta: Array) -> tuple[float, float]:
        M = self._sum(weights)
        M = blas.dot(M, self._sum(theta)) if theta[:-1].any() else M * theta[-1]
        return float(np.sum(M * M.T)), float(np.sum(blas.dot(M, M) * M.T))


class SeveralHE(Solution):
    """The components are held at 0 or more. Their total is not, since that would inflate it."""

    method = "he"

    def __init__(
        self,
        equations: Equations,
        parameters: Parameters,
        forms: tuple[Array, object],
        posterior: Callable[[Array], Posterior],
    ) -> None:
        self.equations, self.parameters, self._posterior = equations, parameters, posterior
        self.q, self._trait = forms
        self.free = np.linalg.solve(equations.products, self.q)
        self.theta = self.free if (self.free > 0).all() else self._held(np.ones(len(self.q), bool))
        total = float(share_of(parameters.heritable, self.free))
        h2, notes = float(np.clip(total, 0, 1)), ()
        zero = [
            name for name, value in zip(parameters.names, self.theta, strict=False) if not value
        ]
        if zero and 0 < h2 < 1:
            note = (
                f"tau2 is held at 0 for {examples(zero)}. The total h2 is estimated without that."
            )
            notes = (note,)  # type: ignore[assignment]
        self.estimates = Estimates(
            sigma2=float(self.free[-1]),
            h2=h2,
            boundary="no_signal" if h2 == 0 else "no_noise" if self.free[-1] <= 0 else None,
            notes=notes,
            details={"unconstrained_h2": total},
        )
        if h2 == 0:
            self.theta = self._held(parameters.heritable == 0)
        if self.free[-1] <= 0 or h2 == 0:
            self.estimates = replace(self.estimates, sigma2=float(self.theta[-1]))

    def _held(self, used: Array) -> Array:
        """Least squares on the used kernels, with no variance below 0."""
        theta, S = np.zeros(len(used)), self.equations.products[np.ix_(used, used)]
        theta[used] = bounded_step(theta[used], self.q[used], S, None)
        return theta

    def posterior(self) -> Posterior:
        return self._posterior(self.theta)

    @cached_property
    def _covariance(self) -> Array:
        """At the components' proportions, scaled to the total that is reported."""
        theta, heritable = self.theta, self.parameters.heritable > 0
        if theta[heritable].any() and self.free[-1] > 0:
            scale = self.free[heritable].sum() / theta[heritable].sum()
            theta = np.append(np.where(heritable, scale * theta, theta)[:-1], self.free[-1])
        inverse = np.linalg.inv(self.equations.products)
        return inverse @ self.equations.covariance(theta, self._trait) @ inverse

    def _se(self, slope: Array) -> float:
        return float(np.sqrt(max(slope @ self._covariance @ slope, 0)))

    def _ratio(self, above: Array, below: Array, fitted: float, level: float) -> list[float]:
        """The se and interval of a ratio of sums of the variances, which lies within 0 and 1."""
        if not (total := below @ self.free) > 0:
            return [np.nan, 0.0, 1.0]
        ratio = float(above @ self.free / total)
        se = self._se((above - np.clip(ratio, 0, 1) * below) / total)
        return [se, *np.minimum(_wald(ratio, se, fitted, level), 1).tolist()]

    def share(self, chosen: Sequence[float], total: Sequence[float], level: float) -> list[float]:
        above, below = np.array(chosen), np.array(total)
        share = float(np.clip(above @ self.free / (below @ self.free), 0, 1))
        return [share, *self._ratio(above, below, share, level)]

    def se(self) -> dict[str, float]:
        if self.estimates.boundary:
            return {}
        return {"h2": self._total(0.95)[1], "sigma2": self._se(self.parameters.of_noise)}

    def _total(self, level: float) -> list[float]:
        return self.share(list(self.parameters.heritable), [1.0] * len(self.q), level)

    def interval(self, level: float, names: Sequence[str]) -> dict[str, tuple[float, float]]:
        _, _, low, high = self._total(level)
        return {"h2": (low, high)}

    def _enrichment(self, j: int) -> dict[str, float]:
        """A group's share of the variance of all groups of columns, over its share of those."""
        sizes = np.array([*(K.p or 0 for K in self.equations.kernels), 0])
        sizes = sizes * self.parameters.heritable
        if not sizes[j] or np.count_nonzero(sizes) < 2:
            return {}
        if not (total := np.sign(sizes) @ self.theta) > 0:
            return {"p": sizes[j]}
        part = self.theta[j] / total
        found = [part, *self._ratio(np.eye(len(sizes))[j], np.sign(sizes), part, 0.95)]
        names = ["enrichment" + end for end in ("", "_se", "_lower", "_upper")]
        return {
            "p": sizes[j],
            **dict(zip(names, sizes.sum() / sizes[j] * np.array(found), strict=True)),
        }

    def components(self) -> list[dict[str, float]]:
        theta, axes, rows = self.theta, np.eye(len(self.theta)), []
        for j, kernel in enumerate(self.equations.kernels):
            s, share, se = kernel.s, float(share_of(axes[j], theta)), self._se(axes[j])
            penalty = s * theta[-1] / theta[j] if theta[j] else np.inf
            row = {"tau2": theta[j] / s, "penalty": penalty, "h2": share}
            if 0 < penalty < np.inf:
                row["penalty_se"] = penalty * self._se(axes[-1] / theta[-1] - axes[j] / theta[j])
            low, high = _wald(self.free[j], se, theta[j], 0.95)
            row |= {"tau2_se": se / s, "tau2_lower": low / s, "tau2_upper": high / s}
            spread = self._ratio(axes[j], np.ones(len(theta)), share, 0.95)
            row["h2_se"], row["h2_lower"], row["h2_upper"] = spread
            rows.append(row | self._enrichment(j))
        return rows

    def test(self, draws: int, seed: int) -> SignalTest:
        """The total is a quadratic form in y. Its null is taken for the chi-squared distribution
        with the same three moments (Pearson, 1959), and the statistic is its z, squared."""
        from scipy.special import chdtrc, ndtr

        equations, heritable = self.equations, self.parameters.heritable
        weights, null = np.linalg.solve(equations.products, heritable), self._held(heritable == 0)
        mix = null / null.sum()
        squares, cubes = equations.once(mix.tobytes(), lambda: equations.powers(weights, mix))
        z = weights @ self.q / (null.sum() * np.sqrt(2 * squares))
        skewness = 8 * cubes / (2 * squares) ** 1.5
        if skewness < _SYMMETRIC:
            pvalue = ndtr(-z)
        else:
            df = 8 / skewness**2
            pvalue = chdtrc(df, max(df + z * np.sqrt(2 * df), 0))
        return SignalTest(float(max(z, 0) ** 2), float(pvalue), "score test, by three moments")


def share_of(chosen: Array, theta: Array) -> Array:
    return chosen @ theta / theta.sum(axis=0)


def _wald(estimate: float, se: float, fitted: float, level: float) -> tuple[float, float]:
    """An interval above 0 that holds the `fitted` value, and never shrinks to a point at 0."""
    half = NormalDist().inv_cdf((1 + level) / 2) * se
    high = estimate + half if estimate > 0 else estimate + np.hypot(estimate, half)
    return float(min(max(estimate - half, 0), fitted)), float(max(high, fitted))
