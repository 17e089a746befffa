"""The Gaussian likelihood of several components, V = sum of theta_k K_k / s_k + sigma2 I."""

from functools import cached_property

import numpy as np
from scipy.linalg.blas import daxpy

from hyperpar._model.parameters import Parameters
from hyperpar._model.problem import Problem
from hyperpar._solvers.solution import Posterior
from hyperpar._solvers.variance.moments import moment_estimate, overlaps, require_distinct
from hyperpar._solvers.variance.objective import Objective
from hyperpar._support import blas
from hyperpar._support.errors import warn
from hyperpar._support.types import Array

_SAME_MIX = 1e-14  # proportions that differ only by the rounding of a change of scale
_FLOOR = 1e-10  # of the signal variance, added to sigma2 so that V can be factored at sigma2 = 0


class _Solved:
    """V at variances that sum to 1, factored, with the fixed effects fitted by GLS."""

    def __init__(self, model: "SeveralGaussian", mix: Array) -> None:
        self.mix, Q, n = mix, model.Q, len(model.Q)
        V = np.zeros(n * n)
        for share, kernel in zip(mix[:-1], model.kernels, strict=True):
            if share:
                daxpy(kernel.matrix.ravel(order="K"), V, a=share / kernel.s)
        V[:: n + 1] += mix[-1] + _FLOOR * mix[:-1].sum()
        # Adding QQ' changes no contrast, and keeps V regular where centring made K singular.
        self.lifted = model.restricted and Q.shape[1] > 0
        matrix = V.reshape(n, n, order="F")
        if self.lifted:
            blas.add_outer(matrix, Q)
        self.factor = blas.cholesky(matrix)
        self.VQ = blas.cholesky_solve(self.factor, Q)
        self.fixed_cov = np.linalg.inv(Q.T @ self.VQ)
        self.dual = self.precision(model.residual)
        self.quadratic = float(model.residual @ self.dual)
        self.logdet = blas.cholesky_logdet(self.factor)
        self.logdet += model.noise_logdet
        if model.restricted:
            self.logdet -= np.linalg.slogdet(self.fixed_cov)[1]

    def precision(self, A: Array) -> Array:
        return blas.cholesky_solve(self.factor, A) - self.VQ @ (self.fixed_cov @ (self.VQ.T @ A))

    @cached_property
    def inverse(self) -> Array:
        inverse = blas.cholesky_inverse(self.factor)
        if self.lifted:
            inverse -= blas.dot(self.VQ @ self.fixed_cov, self.VQ.T)
        return inverse


class SeveralGaussian(Objective):
    h2_scale = "observed"

    def __init__(self, problem: Problem, y: Array, restricted: bool) -> None:
        self.Q, self.y, self.restricted = problem.fixed.basis, y, restricted
        self._centred = kernels = [term.kernel for term in problem.terms]
        self.kernels = kernels if restricted else [kernel.uncentred for kernel in kernels]
        self.parameters, self._problem = Parameters(problem.terms, "sigma2"), problem
        self.residual = problem.fixed.residuals(y[:, None])[:, 0]
        self.noise_logdet = problem.noise.logdet(self.Q, restricted)
        self._size = len(y) - restricted * self.Q.shape[1]
        self._overlaps = overlaps(kernels, self.Q)
        require_distinct(self._overlaps, kernels, with_noise=True)
        self._last: _Solved | None = None

    def _solve(self, theta: Array) -> _Solved:
        if not theta.sum() > 0:
            raise np.linalg.LinAlgError("all variances are 0")
        mix, last = theta / theta.sum(), self._last
        if last is None or not np.allclose(last.mix, mix, rtol=_SAME_MIX, atol=0):
            last = self._last = _Solved(self, mix)
        return last

    def value(self, theta: Array) -> float:
        solved, scale = self._solve(theta), theta.sum()
        return (
            -(solved.logdet + self._size * np.log(2 * np.pi * scale) + solved.quadratic / scale) / 2
        )

    def derivatives(self, theta: Array) -> tuple[Array, Array]:
        """Average-information REML (Gilmour, Thompson and Cullis, 1995, Biometrics 51). With
        c = Py, the gradient is (c'K_i c - tr(P K_i)) / 2, and the information c'K_i P K_j c / 2.
        """
        solved, scale = self._solve(theta), theta.sum()
        dual, inverse = solved.dual, solved.inverse
        variates = np.column_stack([*(blas.dot(K.matrix, dual) / K.s for K in self.kernels), dual])
        traces = np.array(
            [*(blas.inner(inverse, K.matrix) / K.s for K in self.kernels), inverse.trace()]
        )
        gradient = (dual @ variates / scale - traces) / (2 * scale)
        gradient[:-1] += _FLOOR * gradient[-1]
        return gradient, blas.dot(variates.T, solved.precision(variates)) / (2 * scale**3)

    def complete(self, ratios: Array) -> Array:
        mix = np.append(ratios, 1) / (ratios.sum() + 1)
        return mix * self._solve(mix).quadratic / self._size

    def points(self) -> tuple[Array, int]:
        points = np.concatenate(
            [np.arange(-16.0, -4, 2), np.arange(-4.0, 4), np.arange(4.0, 17, 2)]
        )
        return points, int(np.searchsorted(points, 0))

    def starts(self) -> list[Array]:
        return [moment_estimate(self._overlaps, self._centred, self.residual)]

    def unbounded(self, theta: Array) -> bool:
        """Each direction without signal or residual adds 1/2 to the slope in -log(sigma2)."""
        sigma2, total = self.parameters.unit(theta), theta.sum()
        if sigma2 >= 100 * _FLOOR * total:
            return False
        slope = self.parameters.of_noise @ self.derivatives(theta)[0]
        return bool(slope * (sigma2 + _FLOOR * total) < -0.2)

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
        model = self
        if not self.restricted:
            model = SeveralGaussian(self._problem, self.y, restricted=True)
        solved = model._solve(theta)
        gls = solved.fixed_cov @ solved.VQ.T
        return Posterior(
            weights=solved.mix[:-1] / [kernel.s for kernel in self.kernels],
            dual=solved.dual,
            fixed=self.Q.T @ self.y + gls @ self.residual,
            fixed_cov=solved.fixed_cov - np.eye(len(gls)),
            gls=gls,
            precision=solved.precision,
            scale=float(theta.sum()),
        )
