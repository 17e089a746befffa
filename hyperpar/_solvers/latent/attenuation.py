"""What makes a restricted likelihood valid where noise in eta flattens the fixed effects.

Two classes and Cox's model have no scale of their own. The data fix a covariate's marginal effect,
and its coefficient grows with the variance v of eta that the other samples cannot predict. A flat
prior on q coefficients would therefore reward variance, by about q log(1 + v / noise) / 2. Cox and
Reid (1987) ask for parameters that are orthogonal to the variance: these are the coefficients times
the root of their information I(v), and the change of variables adds q log(I(v) / I(0)) / 2.
"""

from collections.abc import Callable, Sequence

import numpy as np

from hyperpar._data.kernel import Kernel
from hyperpar._model.families.factors import Factors
from hyperpar._support.types import Array

_NODES = 9
_SCALE = 3.0  # I(v) (1 + v / _SCALE) is bounded, and smooth in t = (1 + v / _SCALE)^(-1/2)
_EDGE = 1e-9  # keeps the unexplained share of a variance between 0 and 1


class Attenuation:
    """q log(I(v)) / 2, interpolated in t."""

    def __init__(self, factors: Factors, eta: Array, q: int) -> None:
        t = (1 + np.polynomial.chebyshev.chebpts1(_NODES)) / 2
        bounded = np.log(factors.information(eta, _SCALE * (t**-2 - 1)) / t**2)
        curve = np.polynomial.Chebyshev.fit(t, bounded, _NODES - 1, domain=[0, 1])
        self._curve, self._slope, self._q = curve, curve.deriv(), q

    def __call__(self, variance: float) -> tuple[float, float]:
        """Return the term, and its derivative in the variance."""
        t = (1 + variance / _SCALE) ** -0.5
        value, slope = self._curve(t) + 2 * np.log(t), self._slope(t) + 2 / t
        return self._q * value / 2, -self._q * slope * t**3 / (4 * _SCALE)


class Unexplained:
    """v as a formula in several variances, since an ascent needs its exact slopes.

    For independent columns (Marchenko and Pastur), with p_k of them in component k:

        v = sum of theta_k / (1 + rate theta_k / (p_k (noise + v)))

    `rate` stands for the number of samples, and is set so that v is the measured one at one point.
    """

    def __init__(
        self, kernels: Sequence[Kernel], noise: float, measure: Callable[[Array], float]
    ) -> None:
        from scipy.optimize import brentq

        self._noise, n = noise, kernels[0].n
        self._columns = np.array([kernel.p or n for kernel in kernels], dtype=float)
        theta = np.full(len(kernels), noise / len(kernels))
        v = noise * float(np.clip(measure(theta) / noise, _EDGE, 1 - _EDGE))
        highest = 2 * self._columns.sum() * (noise + v) / v
        self._rate = brentq(lambda rate: theta @ self._shares(theta, v, rate) - v, 0, highest)

    def _shares(self, theta: Array, v: float, rate: float) -> Array:
        return 1 / (1 + rate * theta / (self._columns * (self._noise + v)))

    def __call__(self, theta: Array) -> tuple[float, Array]:
        """Return v, and its gradient. The right side is concave in v, so Newton's steps descend."""
        v = float(theta.sum())
        for _ in range(100):
            shares = self._shares(theta, v, self._rate)
            damping = 1 - theta @ (shares * (1 - shares)) / (self._noise + v)
            step = (v - theta @ shares) / damping
            if step <= np.finfo(float).eps * v:
                break
            v -= step
        return v, shares**2 / damping
