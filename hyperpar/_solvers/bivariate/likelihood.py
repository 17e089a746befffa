"""The restricted likelihood of two traits, with covariance G (x) K + E (x) I.

In the eigenvectors of K, row i of the two traits has the 2 x 2 covariance value_i G + E, so one
decomposition serves every pair (Thompson, 1973). A missing value gets a fixed effect of its own,
which leaves exactly the likelihood of the observed ones (Bartlett's missing-plot method): m of
them cost O(n m^2) per value.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from hyperpar._solvers.spectral.basis import EigenBasis
from hyperpar._support import blas
from hyperpar._support.types import Array

_FLOOR = 1e-10  # of a trait's variance, added to its noise so that a row can always be inverted
_ABSORBED = 1e-8  # what the fixed effects leave of a missing value's indicator, if they fit it
_ENTRIES = np.array([[[1.0, 0], [0, 0]], [[0, 1], [1, 0]], [[0, 0], [0, 1]]])
"""The derivatives of G or E in its first variance, its covariance and its second variance."""


@dataclass(frozen=True)
class Rotated:
    """A trait in the eigenvectors: y over `scale`, and an orthonormal basis of its gaps."""

    y: Array
    gaps: Array
    scale: float


def rotate(basis: EigenBasis, Y: Array) -> tuple[Array, Array, Sequence[Rotated]]:
    """Return each row's eigenvalue and multiplicity, and the traits. Y has NaN for a gap.

    The null space of K is compressed to no more rows than there are vectors to rotate.
    """
    absent = np.isnan(Y)
    missing = np.flatnonzero(absent.any(axis=1))
    indicators = np.zeros((len(Y), len(missing)))
    indicators[missing, np.arange(len(missing))] = 1
    A = basis.contrast(np.hstack([np.where(absent, 0, Y), indicators]))
    rows, values = basis.rotate(A), basis.values
    counts = np.ones(len(values))
    if null := basis.size - len(values):
        rest = np.linalg.qr(A - basis.combine(rows), mode="r")
        rows, values = np.vstack([rows, rest]), np.append(values, np.zeros(len(rest)))
        counts = np.append(counts, np.full(len(rest), null / len(rest)))
    traits = []
    for y, own in zip(rows.T, absent[missing].T, strict=False):
        gaps = rows[:, Y.shape[1] :][:, own]
        if own.any():
            gaps, triangle, _ = scipy.linalg.qr(gaps, mode="economic", pivoting=True)
            gaps = gaps[:, np.abs(triangle.diagonal()) > _ABSORBED]
        y = y - gaps @ (gaps.T @ y)
        scale = float(np.sqrt(y @ y / (basis.size - gaps.shape[1])))
        traits.append(Rotated(y / scale, np.asfortranarray(gaps), scale))
    return values, counts, traits


class PairLikelihood:
    """A function of (G11, G12, G22, E11, E12, E22), for the traits over their scales."""

    def __init__(self, values: Array, counts: Array, pair: Sequence[Rotated]) -> None:
        self.counts, self.gaps = counts, [trait.gaps for trait in pair]
        self._loads = np.array([values, np.ones(len(values))])
        self._y = np.array([trait.y for trait in pair])
        sizes = counts.sum() - np.array([gaps.shape[1] for gaps in self.gaps])
        self._constant = sizes @ np.log([2 * np.pi * trait.scale**2 for trait in pair])

    def __call__(self, variances: Array) -> tuple[float, Array, Array]:
        """Return the log-likelihood, its gradient and the average information."""
        a, b, c = variances.reshape(2, 3).T @ self._loads + [[_FLOOR], [0], [_FLOOR]]
        determinant = np.maximum(a * c - b * b, _FLOOR**2)
        W = np.array([[c, -b], [-b, a]]) / determinant
        logdet, inverse = self.counts @ np.log(determinant), W * self.counts
        gaps, factor = self.gaps, None
        if gaps[0].size + gaps[1].size:
            blocks = [
                [blas.dot(gaps[s].T, gaps[t] * W[s, t, :, None]) for t in (0, 1)] for s in (0, 1)
            ]
            factor = blas.cholesky(np.block(blocks))
            logdet += blas.cholesky_logdet(factor)
            inverse = inverse - np.einsum("sui,uvi,vti->sti", W, self._leverages(factor), W)

        def precision(A: Array) -> Array:
            """Apply P to each 2 x n slice of A."""
            found = np.einsum("sti,kti->ksi", W, A)
            if factor is None:
                return found
            along = np.vstack([gaps[t].T @ found[:, t].T for t in (0, 1)])
            effects = np.split(blas.cholesky_solve(factor, along), [gaps[0].shape[1]])
            return found - np.einsum("sti,tik->ksi", W, [gaps[t] @ effects[t] for t in (0, 1)])

        dual = precision(self._y[None])[0]
        variates = (self._loads[:, None, None] * (_ENTRIES @ dual)).reshape(6, 2, -1)
        traces = self._loads @ np.tensordot(_ENTRIES, inverse, 2).T
        flat = variates.reshape(6, -1)
        value = -(logdet + self._constant + (dual * self._y).sum()) / 2
        gradient = (flat @ dual.ravel() - traces.ravel()) / 2
        return float(value), gradient, flat @ precision(variates).reshape(6, -1).T / 2

    def _leverages(self, factor: Array) -> Array:
        """Per row, the 2 x 2 covariance of the gaps' fitted effects."""
        covariance, gaps = blas.cholesky_inverse(factor), self.gaps
        own = slice(gaps[0].shape[1]), slice(gaps[0].shape[1], None)
        first, cross, second = (
            np.einsum("ij,ij->i", blas.dot(gaps[s], covariance[own[s], own[t]].copy()), gaps[t])
            for s, t in ((0, 0), (0, 1), (1, 1))
        )
        return np.array([[first, cross], [cross, second]])
