"""Haseman-Elston's equations for several components, from passes over X.

A trace is summed over the leading directions of the kernels, which population structure makes
large, and estimated on the rest by random signs (Wu and Sankararaman, 2018).
"""

from collections.abc import Sequence
from functools import cached_property
from typing import cast

import numpy as np

from hyperpar._model.options import Iterative
from hyperpar._solvers.matrix_free.basis import orthonormal
from hyperpar._solvers.matrix_free.components import Components
from hyperpar._solvers.matrix_free.solutions import with_monte_carlo
from hyperpar._solvers.solution import Estimates
from hyperpar._solvers.variance.haseman_elston import Equations, SeveralHE, share_of
from hyperpar._support import blas
from hyperpar._support.progress import progress
from hyperpar._support.types import Array

_LEADING, _POWER_STEPS = 6, 3
_HELD = 2**24  # elements of the products V_i z that are held at once
_LEAST_VECTORS = 16  # a pass with fewer is hardly quicker
_PASS_VECTORS = 160


class StochasticEquations(Equations):
    def __init__(self, parts: Components, options: Iterative) -> None:
        self.parts, self.options, self._k = parts, options, len(parts.kernels) + 1
        self._lead = min(_LEADING, parts.size // 4)
        signs = parts.signs(self._lead + cast(int, options.probes), options.seed)
        leading, z = np.hsplit(signs, [self._lead])
        with progress("Finding the leading directions", _POWER_STEPS, "passes") as job:
            for _ in range(_POWER_STEPS if self._lead else 0):
                leading = orthonormal(parts.Q, parts.times(np.append(parts.s, 0), leading))
                job()
        self._leading, z = leading, z - leading @ (leading.T @ z)
        self._vectors = np.hstack([leading, z])
        self._each = self._overlaps()
        super().__init__(parts.kernels, self._products(self._each[self._lead :].mean(axis=0)))

    def _batches(self, A: Array, most: int) -> list[Array]:
        return np.array_split(A, -(-A.shape[1] // max(most, 1)), axis=1) if A.size else []

    def _variates(self, A: Array) -> Array:
        """V_i a as columns of A by i by samples."""
        found = np.empty((A.shape[1], self._k, len(A)))
        for i, product in enumerate(self.parts.each_times(A)):
            found[:, i] = product.T
        return found

    def _overlaps(self) -> Array:
        """Per vector, z'V_i V_j z for kernels less their mean eigenvalue, which is known."""
        means, found = self.parts.traces / self.parts.size, []
        batches = self._batches(
            self._vectors, max(_HELD // self._k // self.parts.n, _LEAST_VECTORS)
        )
        with progress("Comparing the components", len(batches), "passes") as job:
            for z in batches:
                for variates in self._variates(z):
                    variates -= np.outer(means, variates[-1])
                    found.append(blas.dot(variates, variates.T))
                job()
        return np.array(found)

    def _products(self, random: Array) -> Array:
        traces = self.parts.traces
        return self._each[: self._lead].sum(axis=0) + random + np.outer(traces, traces) / traces[-1]

    def _cubes(self, variates: Array) -> Array:
        """Per vector a, (V_i a)'V_j (V_l a) as j by i by l. Several vectors share a pass."""
        found = np.empty((len(variates), *[self._k] * 3))
        most = min(max(_HELD // 4 // self.parts.n, _LEAST_VECTORS), _PASS_VECTORS) // self._k
        for some in self._batches(np.arange(len(variates))[None], most):
            own = variates[some[0]]
            for j, product in enumerate(self.parts.each_times(own.reshape(-1, self.parts.n).T)):
                found[some[0], j] = own @ product.T.reshape(own.shape).transpose(0, 2, 1)
        return found

    @cached_property
    def _of_leading(self) -> tuple[Array, Array]:
        """Per leading direction v, its v'V_i v and its cubes."""
        variates = self._variates(self._leading)
        return np.einsum("vin,nv->vi", variates, self._leading), self._cubes(variates)

    def forms(self, residuals: Array) -> Sequence[tuple[Array, object]]:
        found: list[tuple[Array, object]] = []
        for Y in self._batches(residuals, max(_HELD // 2 // self._k // self.parts.n, 4)):
            rest = Y - self._leading @ (self._leading.T @ Y)
            whole, variates = np.split(self._variates(np.hstack([Y, rest])), 2)
            found += zip(np.einsum("tin,nt->ti", whole, Y), self._cubes(variates), strict=True)
        return found

    def covariance(self, theta: Array, trait: object) -> Array:
        """yy' stands for one V, but in the leading directions, where it would be one draw."""
        cubes = cast(Array, trait)
        if self._lead:
            spread, own = self._of_leading
            cubes = cubes + np.tensordot(spread @ theta, own, 1)
        return 2 * np.tensordot(theta, cubes, 1)

    def powers(self, weights: Array, theta: Array) -> tuple[float, float]:
        z = self._vectors
        counts = np.where(np.arange(z.shape[1]) < self._lead, 1, 1 / (z.shape[1] - self._lead))
        Az = self.parts.times(weights, z)
        AVz = self.parts.times(weights, self.parts.times(theta, z)) if theta[:-1].any() else Az
        VAz = self.parts.times(theta, Az)
        twice = self.parts.times(weights, self.parts.times(theta, AVz))
        squares, cubes = (np.einsum("ij,ij,j->", VAz, A, counts) for A in (AVz, twice))
        return float(squares), float(cubes)

    def with_error(self, solution: SeveralHE) -> Estimates:
        """Add the jackknife's Monte Carlo errors of the unconstrained shares."""
        random = self._each[self._lead :]
        fewer = (random.sum(axis=0) - random) / (len(random) - 1)
        thetas = np.array([np.linalg.solve(self._products(S), solution.q) for S in fewer]).T
        chosen = np.vstack([solution.parameters.heritable, np.eye(self._k)[:-1]])
        total, *each = np.sqrt((len(random) - 1) * share_of(chosen, thetas).var(axis=1))
        by_name = dict(zip(solution.parameters.names, map(float, each), strict=True))
        return with_monte_carlo(
            solution.estimates, float(total), self.options, self.parts.passes, by_name
        )
