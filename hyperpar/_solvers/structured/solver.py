"""The likelihood of a design, from V = D + Z G Z' by Woodbury's identity.

With S = Z' D^-1 Z and the inner matrix G (I + SG)^-1, which needs no inverse of a singular G:

    V^-1 = D^-1 - D^-1 Z inner Z' D^-1,   log|V| = log|D| + log|I + SG|,   Z' V^-1 Z = (I + SG)^-1 S
"""

from collections.abc import Collection, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import lapack

from hyperpar._data.kernel import Kernel
from hyperpar._model.families.family import Family
from hyperpar._model.problem import Problem
from hyperpar._solvers.methods import Request
from hyperpar._solvers.solution import Solution
from hyperpar._solvers.solver import Solver
from hyperpar._solvers.structured.plan import Structure, structure
from hyperpar._solvers.variance.gaussian import SeveralGaussian, Solved
from hyperpar._solvers.variance.moments import sampled_overlaps
from hyperpar._solvers.variance.several import SeveralSolution
from hyperpar._solvers.variance.solver import Variance
from hyperpar._support import blas
from hyperpar._support.errors import InputError
from hyperpar._support.types import Array

_DENSE_UP_TO = 150  # records: one matrix of this order costs less than many small ones


class _Woodbury(Solved):
    def _factorise(self, model: Any, variances: Array, noise: float) -> float:
        self._structure: Structure = model.structure
        self._noise, self._restricted, cells = noise, model.restricted, model.structure.cells
        self._C = cells.at(variances, noise)
        logdet = self._C.logdet + cells.within * np.log(noise)
        self._S = self._C.cross + cells.cross_within / noise if cells.within else self._C.cross
        self._diagonal, self._leading = np.zeros(len(self._S)), np.zeros((0, 0))
        for j, (span, matrix) in self._structure.parts.items():
            if matrix is None:
                self._diagonal[span] += variances[j]
            else:  # the samples' columns come first
                self._leading = variances[j] * matrix + (self._leading if self._leading.size else 0)
        if not self._S.size:
            return logdet
        system = self._prior(self._S).T
        system[np.diag_indices_from(system)] += 1
        *self._lu, failed = lapack.dgetrf(system, overwrite_a=1)
        if failed:
            raise np.linalg.LinAlgError("the covariance is singular")
        return logdet + np.log(np.abs(self._lu[0].diagonal())).sum()

    def _prior(self, A: Array) -> Array:
        """Return GA."""
        product, m = self._diagonal[:, None] * A, len(self._leading)
        product[:m] += blas.dot(self._leading, A[:m])
        return product

    def _outer(self, A: Array) -> Array:
        """Return D^-1 A."""
        cells = self._structure.cells
        means = cells.B.T @ A
        solved = cells.B @ self._C.solve(means)
        return solved + (A - cells.B @ means) / self._noise if cells.within else solved

    def solve(self, A: Array) -> Array:
        if not A.size:
            return A.copy()
        Z, right = self._structure.Z, A.reshape(len(A), -1)
        if self._S.size:
            along = lapack.dgetrs(*self._lu, Z.T @ self._outer(right))[0]
            right = right - Z @ self._prior(along)
        return self._outer(right).reshape(A.shape)

    def times(self, kernel: Kernel, A: Array) -> Array:
        return kernel.times(A)

    @cached_property
    def traces(self) -> Array:
        kernels, cells = self._structure.kernels, self._structure.cells
        traces, inner = np.zeros(len(kernels) + 1), self._S
        if self._S.size:
            inverse = lapack.dgetrs(*self._lu, np.eye(len(self._S)))[0]
            inner, seen = self._prior(inverse), blas.dot(inverse, self._S)
            for j, (span, matrix) in self._structure.parts.items():
                own = seen[span, span]
                traces[j] = own.trace() if matrix is None else blas.inner(own, matrix)
        self._C.add_traces(inner, traces)
        if cells.within:
            taken = (inner * cells.cross_within).sum() / self._noise
            traces[-1] += (cells.within - taken) / self._noise
        if self._restricted:
            left = self.VQ @ self.fixed_cov
            products = [*(kernel.times(self.VQ) for kernel in kernels), self.VQ]
            traces -= [(left * product).sum() for product in products]
        return traces


class StructuredGaussian(SeveralGaussian):
    floor = 1e-6  # Woodbury's identity divides by sigma2, and the slope by its square
    _solved = _Woodbury

    def __init__(self, problem: Problem, y: Array, restricted: bool, shared: Any) -> None:
        """shared(restricted) gives the structure, which serves every response."""
        super().__init__(problem, y, restricted)
        self._shared, self.structure = shared, shared(restricted)
        self.kernels = self.structure.kernels

    def _as_restricted(self) -> SeveralGaussian:
        return StructuredGaussian(self._problem, self.y, True, self._shared)

    def _measure(self, kernels: Sequence[Kernel]) -> Array:
        return sampled_overlaps(kernels, self.Q)


class Structured(Solver):
    @classmethod
    def supports(cls, family: type[Family], several: bool) -> Collection[str]:
        return [method for method in Variance.supports(family, several) if method != "he"]

    @classmethod
    def suits(cls, problem: Problem) -> bool:
        return not problem.layout.plain and problem.n > _DENSE_UP_TO

    @classmethod
    def side(cls, problem: Problem) -> int:
        """That of X's kernels. The plan weighs the rest once they are formed."""
        return max(term.width for term in problem.terms if not term.factor)

    def refusal(self, method: str) -> InputError:
        if method not in Variance.supports(self.problem.family, True):
            return super().refusal(method)
        return InputError(
            f"Method {method!r} holds a matrix of the order of the records for each term, which "
            "'reml' and 'mml' avoid. Run it on its own, with estimate."
        )

    @cached_property
    def _structures(self) -> dict[bool, Structure]:
        return {}

    def _structure(self, restricted: bool) -> Structure:
        kernels: Any = self.kernels if restricted else [K.uncentred for K in self.kernels]
        same = all(ours is theirs for ours, theirs in zip(kernels, self.kernels, strict=True))
        if same not in self._structures:
            self._structures[same] = structure(kernels)
        return self._structures[same]

    def _solve(self, request: Request, response: Family) -> Solution:
        y, restricted = self.target(response), request.name == "reml"
        objective = StructuredGaussian(self.problem, y, restricted, self._structure)
        return SeveralSolution(request.name, objective, request.penalty, request.named)
