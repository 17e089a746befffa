"""The Gaussian likelihood of several components, V = sum of theta_k K_k / s_k + sigma2 I."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.linalg.blas import daxpy

from hyperpar._data.kernel import Kernel
from hyperpar._model.parameters import Parameters
from hyperpar._model.problem import Problem
from hyperpar._solvers.solution import Posterior
from hyperpar._solvers.variance.moments import moment_estimate, overlaps, require_distinct
from hyperpar._solvers.variance.objective import Objective
from hyperpar._support import blas
from hyperpar._support.errors import warn
from hyperpar._support.types import Array

_SAME_MIX = 1e-14  # proportions that differ only by the rounding of a change of scale


class Solved(ABC):
    """V at variances whose total is 1, factored, with the fixed effects fitted by GLS."""

    lift = 0.0
    """The multiple of QQ' that REML's V holds besides, which changes no contrast."""

    def __init__(self, model: "SeveralGaussian", mix: Array) -> None:
        self.mix, Q = mix, model.Q
        self.noise = max(mix[-1], model.floor * (1 - mix[-1]))
        variances = mix[:-1] / [kernel.s for kernel in model.kernels]
        self.logdet = self._factorise(model, variances, self.noise) + model.noise_logdet
        self.VQ = self.solve(Q)
        self.fixed_cov = np.linalg.inv(Q.T @ self.VQ)
        self.dual = self.precision(model.residual)
        self.quadratic = float(model.residual @ self.dual)
        if model.restricted:
            self.logdet -= np.linalg.slogdet(self.fixed_cov)[1]

    @abstractmethod
    def _factorise(self, model: "SeveralGaussian", variances: Array, noise: float) -> float:
        """Prepare `solve` for each term's tau2 and sigma2, and return log|V|."""

    @abstractmethod
    def solve(self, A: Array) -> Array:
        """Return V^-1 A."""

    @abstractmethod
    def times(self, kernel: Kernel, A: Array) -> Array:
        """Return KA, for K as V holds it."""

    @cached_property
    @abstractmethod
    def traces(self) -> Array:
        """tr(PK) for each kernel, and tr(P). For the full likelihood, V^-1 stands for P."""

    def precision(self, A: Array) -> Array:
        return self.solve(A) - self.VQ @ (self.fixed_cov @ (self.VQ.T @ A))


class _Dense(Solved):
    def _factorise(self, model: "SeveralGaussian", variances: Array, noise: float) -> float:
        Q, n = model.Q, len(model.Q)
        self._kernels, self._restricted, V = model.kernels, model.restricted, np.zeros(n * n)
        for variance, kernel in zip(variances, model.kernels, strict=True):
            if variance:
                daxpy(kernel.matrix.ravel(order="K"), V, a=variance)
        V[:: n + 1] += noise
        matrix, self.lift = V.reshape(n, n, order="F"), 1.0
        if Q.shape[1] and model.restricted:  # to keep V regular where centring made K singular
            blas.add_outer(matrix, Q)
        self.factor = blas.cholesky(matrix)
        return blas.cholesky_logdet(self.factor)

    def solve(self, A: Array) -> Array:
        return blas.cholesky_solve(self.factor, A)

    def times(self, kernel: Kernel, A: Array) -> Array:
        return blas.dot(kernel.matrix, A)

    @cached_property
    def traces(self) -> Array:
        inverse = blas.cholesky_inverse(self.factor)
        if self._restricted and self.VQ.size:
            inverse -= blas.dot(self.VQ @ self.fixed_cov, self.VQ.T)
        return np.array([*(blas.inner(inverse, K.matrix) for K in self._kernels), inverse.trace()])


class SeveralGaussian(Objective):
    h2_scale = "observed"
    floor = 1e-10
    """The least sigma2 over the signal variance, so that V can be factored at sigma2 = 0."""
    _solved: type[Solved] = _Dense

    def __init__(self, problem: Problem, y: Array, restricted: bool) -> None:
        self.Q, self.y, self.restricted = problem.fixed.basis, y, restricted
        self._centred = kernels = [term.kernel for term in problem.terms]
        self.kernels = kernels if restricted else [kernel.uncentred for kernel in kernels]
        self.parameters, self._problem = Parameters(problem.terms, "sigma2"), problem
        self.residual = problem.fixed.residuals(y[:, None])[:, 0]
        self.noise_logdet = problem.noise.logdet(self.Q, restricted)
        self._size = len(y) - restricted * self.Q.shape[1]
        self._units = np.array([problem.noise.mean_precision] * len(kernels) + [1])
        """What a variance of 1 adds to that of the whitened response."""
        self._overlaps = self._measure(kernels) / np.outer(self._units, self._units)
        require_distinct(self._overlaps, kernels, with_noise=True)
        self._last: Solved | None = None

    def _measure(self, kernels: Sequence[Kernel]) -> Array:
        return overlaps(kernels, self.Q)

    def _as_restricted(self) -> "SeveralGaussian":
        return SeveralGaussian(self._problem, self.y, restricted=True)

    def _solve(self, theta: Array) -> Solved:
        if not theta.sum() > 0:
            raise np.linalg.LinAlgError("all variances are 0")
        mix, last = theta / (self._units @ theta), self._last
        if last is None or not np.allclose(last.mix, mix, rtol=_SAME_MIX, atol=0):
            last = self._last = self._solved(self, mix)
        return last

    def value(self, theta: Array) -> float:
        solved, scale = self._solve(theta), self._units @ theta
        return (
            -(solved.logdet + self._size * np.log(2 * np.pi * scale) + solved.quadratic / scale) / 2
        )

    def derivatives(self, theta: Array) -> tuple[Array, Array]:
        """Average-information REML (Gilmour, Thompson and Cullis, 1995, Biometrics 51). With
        c = Py, the gradient is (c'K_i c - tr(P K_i)) / 2, and the information c'K_i P K_j c / 2.
        """
        solved, scale = self._solve(theta), self._units @ theta
        dual, s = solved.dual, [kernel.s for kernel in self.kernels]
        variates = np.column_stack([*(solved.times(K, dual) / K.s for K in self.kernels), dual])
        gradient = (dual @ variates / scale - solved.traces / [*s, 1]) / (2 * scale)
        if solved.noise > solved.mix[-1]:
            gradient[:-1] += self.floor * self._units[:-1] * gradient[-1]
        return gradient, blas.dot(variates.T, solved.precision(variates)) / (2 * scale**3)

    def complete(self, ratios: Array) -> Array:
        mix = np.append(ratios, 1) / (self._units @ np.append(ratios, 1))
        return mix * self._solve(mix).quadratic / self._size

    def points(self) -> tuple[Array, int]:
        points = np.concatenate(
            [np.arange(-16.0, -4, 2), np.arange(-4.0, 4), np.arange(4.0, 17, 2)]
        )
        return points - np.log(self._units[0]), int(np.searchsorted(points, 0))

    def starts(self) -> list[Array]:
        unit = self._units[0]
        return [moment_estimate(self._overlaps, self._centred, self.residual, unit) / self._units]

    def unbounded(self, theta: Array) -> bool:
        """Each direction without signal or residual adds 1/2 to the slope in -log(sigma2)."""
        sigma2, total = self.parameters.unit(theta), self._units @ theta
        if sigma2 >= 100 * self.floor * total:
            return False
        slope = self.parameters.of_noise @ self.derivatives(theta)[0]
        return bool(slope * max(sigma2, self.floor * total) < -0.2)

    def remarks(self, theta: Array) -> tuple[str, ...]:
        if not self.unbounded(theta):
            return ()
        return (
            warn(
                "The likelihood is degenerate here and grows without bound as sigma2 falls to 0. "
                "Use method='reml' with an intercept, and remove repeated samples."
            ),
        )

    def posterior(self, theta: Array) -> Posterior:
        solved = (self if self.restricted else self._as_restricted())._solve(theta)
        gls = solved.fixed_cov @ solved.VQ.T
        return Posterior(
            weights=solved.mix[:-1] / [kernel.s for kernel in self.kernels],
            dual=solved.dual,
            fixed=self.Q.T @ self.y + gls @ self.residual,
            fixed_cov=solved.fixed_cov - solved.lift * np.eye(len(gls)),
            gls=gls,
            precision=solved.precision,
            scale=float(self._units @ theta),
        )
