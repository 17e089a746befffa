"""The few numbers from which a linear criterion follows in O(n) per penalty."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hyperpar._solvers.solution import shares
from hyperpar._support.search import TINY
from hyperpar._support.types import Array

NEGLIGIBLE_COUNT = 1e-9  # a fractional multiplicity below this is an empty quadrature node
_LEAST_VARIANCE = 1e-100  # stands for zero; its inverse can still be squared
_STEP, _MARGIN = 0.4, 3.0
_TAIL = np.array([1.0, 2.2, 3.6, 5.2, 7.0, 9.0, 11.0])
_BINS = 60
_LINEAR_BELOW = 0.1  # bins are even in the logarithm, but for eigenvalues near zero
_EXACT_FIT = 1e-11  # a null-space variance below this share of the total counts as zero


def variances(values: Array, x: Array) -> tuple[Array, Array]:
    """Return h2 values + (1 - h2), with a new last axis, and 1 - h2, kept just above zero."""
    signal, noise = shares(x[..., None])
    noise = np.maximum(noise, _LEAST_VARIANCE)
    return signal * values + noise, noise


@dataclass(frozen=True)
class Spectrum:
    """K / s on the contrasts of the fixed effects, and the responses in its eigenvectors.

    The eigenvalue values[i] occurs counts[i] times, and squares[i] holds, per trait, the sum of
    the squared coordinates there. The null space, if any, is the first entry.
    """

    values: Array
    counts: Array
    squares: Array

    @classmethod
    def of(cls, values: Array, squares: Array, null: int, residual: Array) -> "Spectrum":
        """From simple positive eigenvalues, and the size and residual of the null space."""
        counts = np.ones(len(values))
        if null == 0:
            return cls(values, counts, squares)
        typical = (squares.sum(axis=0) + residual) / (len(values) + null)
        residual = np.where(residual / null < _EXACT_FIT * typical, 0, residual)
        return cls(np.append(0, values), np.append(null, counts), np.vstack([residual, squares]))

    @cached_property
    def size(self) -> int:
        """The number of contrasts."""
        return round(self.counts.sum())

    @cached_property
    def null(self) -> int:
        return round(self.counts[0]) if self.values[0] == 0 else 0

    @cached_property
    def exact(self) -> Array:
        """Per trait, whether K has a null space in which the residual is zero."""
        return (self.squares[0] == 0) & (self.null > 0)

    @property
    def signal_sum(self) -> Array:
        """Per trait, y' K^+ y."""
        positive = self.values > 0
        return (1 / self.values[positive]) @ self.squares[positive]

    def weighted(self, weights: Array, traits: Array) -> Array:
        """Sum weights * squares over the spectrum, for weights of L x 1 or L x T points."""
        squares = self.squares if len(traits) == self.squares.shape[1] else self.squares[:, traits]
        if weights.shape[1] == 1:
            return weights[:, 0] @ squares
        return np.einsum("ltk,kt->lt", weights, squares)

    def binned(self) -> "Spectrum":
        """The eigenvalues alone, with close ones merged."""
        place = np.log(self.values + _LINEAR_BELOW)
        edges = np.linspace(place.min(), place.max(), _BINS)
        return self.merged(np.digitize(place, edges) * (self.values > 0))

    def merged(self, groups: Array) -> "Spectrum":
        """The mean eigenvalue of each group that has any, without the responses."""
        counts, sums = (np.bincount(groups, w * self.counts) for w in (1, self.values))
        used = counts > NEGLIGIBLE_COUNT
        return Spectrum(sums[used] / counts[used], counts[used], np.zeros((used.sum(), 1)))

    def grid(self, reach: float = -np.inf, step: float = _STEP) -> Array:
        """Points x that resolve every feature of a criterion, up to x = reach at least.

        A criterion bends only where the penalty is near an eigenvalue. Outside that range it is
        close to a quadratic in the penalty or its inverse, and a few points suffice.
        """
        positive = self.values[self.values > 0]
        low = -np.log(positive.max()) - _MARGIN
        high = max(-np.log(positive.min()), reach) + _MARGIN
        inner = low + step * np.arange(np.ceil((high - low) / step) + 1)
        return np.concatenate([low - _TAIL[::-1], inner, inner[-1] + _TAIL])

    @property
    def residual_reach(self) -> float:
        """The x that the null-space residual suggests, which can lie far beyond the eigenvalues."""
        if self.null == 0 or self.exact.all():
            return -np.inf
        inexact = ~self.exact
        signal = self.signal_sum[inexact] / (self.size - self.null)
        return float(np.log(np.max(signal * self.null / self.squares[0, inexact]) + TINY))

    def expected_se(self, h2: float) -> float:
        """The standard error of h2 from Fisher's information, with the scale profiled out."""
        spread = np.maximum(h2 * self.values + 1 - h2, _LEAST_VARIANCE)
        slope = (self.values - 1) / spread
        slope = slope - self.counts @ slope / self.size
        return float(np.sqrt(2 / (self.counts @ slope**2)))
