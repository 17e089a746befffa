"""The coefficients and their posterior spread: a second pass over X, made when first asked for."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from hyperpar._data.arrays import ArraySource, FrameSource, SparseSource
from hyperpar._data.design import Design
from hyperpar._data.kernel import Kernel
from hyperpar._model.problem import Problem
from hyperpar._results.units import Units
from hyperpar._solvers.solution import Posterior, Solution
from hyperpar._support import blas
from hyperpar._support.errors import InputError
from hyperpar._support.progress import progress
from hyperpar._support.types import Array


class Effects:
    def __init__(self, problem: Problem, kernels: Sequence[Kernel], solution: Solution) -> None:
        self.problem, self.kernels, self.solution = problem, kernels, solution
        self.designs = [kernel.design for kernel in kernels]
        self.units = Units(problem, self.designs)
        self._witness = self._glance()

    def _glance(self) -> list[bytes]:
        """The first and last columns of each X that the caller could overwrite in place."""
        mutable = ArraySource | FrameSource | SparseSource
        sources = [block.data for block in self.problem.blocks if isinstance(block.data, mutable)]
        ends = slice(0, 2), slice(-2, None)
        return [source.read(slice(None), end).tobytes() for source in sources for end in ends]

    def require_unchanged(self) -> None:
        if self._glance() != self._witness:
            raise InputError(
                "X was changed in place after the fit, which refers to it and holds no copy. "
                "Fit again, or read fit.coef before changing X."
            )

    @cached_property
    def posterior(self) -> Posterior:
        self.require_unchanged()
        return self.solution.posterior()

    @property
    def variance_unit(self) -> float:
        if self.posterior.scale is None:
            raise InputError(
                f"Method {self.solution.method!r} gives no sigma2 and tau2, and so no posterior "
                "standard deviations. Use method='reml'."
            )
        return self.posterior.scale

    @cached_property
    def scaled(self) -> list[Array | None]:
        """Per block, the coefficients of the columns of Z."""
        posterior = self.posterior
        self.require_unchanged()
        return [
            None if design is None else weight * design.transposed_times(posterior.dual)
            for design, weight in zip(self.designs, posterior.weights, strict=True)
        ]

    @property
    def unpenalised(self) -> Array:
        """The coefficients of the intercept and covariates, beside the columns of Z."""
        return self.problem.fixed.to_user @ self.posterior.fixed

    @property
    def intercept(self) -> float:
        if self.problem.response.family == "cox":
            return 0.0
        own = self.unpenalised[0] if self.problem.fixed.intercept else 0.0
        return float(own - sum(self.units.centring(self.scaled)))

    @cached_property
    def coef_sd(self) -> Any:
        if not self.posterior.direct:
            raise InputError(
                "The sd of every coefficient needs solver='exact'. The iterative solver gives "
                "the coefficients, and predictions with their sd."
            )
        unit = self.variance_unit
        self.require_unchanged()
        spreads = [
            None if design is None else np.sqrt(unit * self._variances(design, weight))
            for design, weight in zip(self.designs, self.posterior.weights, strict=True)
        ]
        return self.units.coef(spreads, "coef_sd")

    def _variances(self, design: Design, weight: float) -> Array:
        """Var(b_j | y) = t - t^2 z_j' P z_j for the prior variance t, block by block."""
        (n, p), precision = design.columns.shape, self.posterior.precision
        if p > 2 * n:  # P as a matrix then costs less than its factors do
            precision = partial(blas.dot, precision(np.eye(n)))
        explained = np.empty(p)
        with progress("Posterior standard deviations", p) as advance:
            for columns, z in design.columns.scaled(range(p), design.moments):
                explained[columns] = np.einsum("ij,ij->j", z, precision(z))
                advance(z.shape[1])
        return np.maximum(weight - weight**2 * explained, 0)
