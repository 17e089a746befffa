"""Gaussian responses on a basis: what every linear method starts from."""

from functools import cached_property, partial

import numpy as np

from hyperpar._model.fixed import Fixed
from hyperpar._solvers.solution import Posterior, shares
from hyperpar._solvers.spectral.basis import Basis, EigenBasis
from hyperpar._support import blas
from hyperpar._support.errors import InputError
from hyperpar._support.types import Array


def fitted_exactly(Y: Array, fixed: Fixed) -> tuple[Array, Array]:
    """Return Y less its fit on the fixed effects, and for which traits nothing is left."""
    centred = Y - Y.mean(axis=0) if fixed.intercept else Y
    left = centred - blas.dot(fixed.basis, blas.dot(fixed.basis.T, centred))
    return left, (left**2).sum(axis=0) <= 1e-22 * (centred**2).sum(axis=0)


def residuals(Y: Array, fixed: Fixed) -> Array:
    """Return Y less its least-squares fit on the fixed effects, however large its mean."""
    left, exact = fitted_exactly(Y, fixed)
    if exact.any():
        raise InputError(
            "The fixed effects and offset fit y exactly, so no variance is left to divide. "
            "Is the response among the covariates?"
        )
    return left


class LinearData:
    """The responses Y (n x T), less any offset."""

    def __init__(self, basis: Basis, fixed: Fixed, Y: Array) -> None:
        self.basis, self.fixed, self.Y = basis, fixed, Y
        self.s = basis.kernel.s
        self.residuals = residuals(Y, fixed)
        self.spectrum = basis.spectrum(self.residuals)
        basis.require_identifiable(self.spectrum)

    def eigenbasis(self, method: str) -> EigenBasis:
        if not isinstance(self.basis, EigenBasis):
            raise InputError(
                f"Method {method!r} needs solver='exact'. The iterative one has 'reml' and 'he'."
            )
        return self.basis

    @cached_property
    def _KQ(self) -> Array:
        return self.basis.kernel.times(self.basis.Q) / self.s

    def posterior(self, x: float, scale: float | None) -> Posterior:
        """The first trait's effects at x, for V = scale (h2 K / s + (1 - h2) I)."""
        Q, (signal, noise) = self.basis.Q, shares(x)
        precision = partial(self.basis.solve, x)
        GQ = signal * self._KQ
        solved = precision(np.hstack([self.residuals[:, :1], GQ]))
        dual, PGQ = solved[:, 0], solved[:, 1:]
        return Posterior(
            weights=np.array([signal / self.s]),
            dual=dual,
            fixed=Q.T @ self.Y[:, 0] - GQ.T @ dual,
            fixed_cov=Q.T @ GQ + noise * np.eye(Q.shape[1]) - GQ.T @ PGQ,
            gls=(Q - PGQ).T,
            precision=precision,
            scale=scale,
        )

    def degeneracy(self) -> str:
        """Why K has a direction without signal or residual, and the remedy."""
        if self.spectrum.null == 1 and not self.fixed.intercept:
            return (
                "the columns and y are both centred, which leaves one direction with neither "
                "signal nor residual. Use intercept=True with method='reml'"
            )
        return (
            "y is an exact linear function of X, as when samples are repeated with the same "
            "response. Remove repeated samples, and any copy of y from X"
        )
