"""One problem with the costly work on it, done once and shared by every method."""

from functools import cached_property
from typing import Any

import numpy as np

from hyperpar._data.kernel import Kernel, build_kernel, require_square
from hyperpar._model.options import CV
from hyperpar._model.problem import Problem
from hyperpar._solvers.matrix_free.basis import MatrixFreeBasis
from hyperpar._solvers.matrix_free.solutions import SOLUTIONS
from hyperpar._solvers.solution import Solution
from hyperpar._solvers.spectral.basis import Basis, decompose
from hyperpar._solvers.spectral.data import LinearData
from hyperpar._solvers.table import choose, obstacle
from hyperpar._support import blas
from hyperpar._support.types import Array


class Analysis:
    def __init__(self, problem: Problem, solver: Any = "auto", method: str | None = None) -> None:
        """`method` names the only method that will be fitted, if there is only one."""
        self.problem, self._choice = problem, choose(problem, solver, method)

    @property
    def solver(self) -> str:
        return "iterative" if self._choice.options else "exact"

    def solve_iteratively(self, method: str, penalty: float | None) -> Solution:
        if refusal := obstacle(self.problem, method):
            raise refusal
        return SOLUTIONS[method](self.linear, penalty)

    def sharing(self, problem: Problem) -> "Analysis":
        """An analysis of another response on the same samples."""
        other = Analysis(problem, self._choice.options or "exact")
        other.kernels = self.kernels
        if self.is_linear:
            other.basis = self.basis
        return other

    @property
    def is_linear(self) -> bool:
        """Whether one decomposition serves every penalty."""
        return self.problem.response.family == "gaussian" and len(self.problem.blocks) == 1

    @cached_property
    def kernels(self) -> list[Kernel]:
        blocks, n = self.problem.blocks, self.problem.n
        narrow = sum(block.data.shape[1] for block in blocks) < n
        if len(blocks) > 1 and (self.problem.response.family == "gaussian" or not narrow):
            require_square(n, len(blocks))
        matrix_free = self.solver == "iterative"
        return [build_kernel(block, matrix_free) for block in blocks]

    @cached_property
    def basis(self) -> Basis:
        kernel = self.kernels[0]
        if self._choice.options:
            return MatrixFreeBasis(kernel, self.problem.fixed.basis, self._choice.options)
        with blas.threads_for(self.problem.n):
            return decompose(kernel, self.problem.fixed.basis)

    @property
    def target(self) -> Array:
        """A Gaussian response less its offset."""
        y, offset = self.problem.response.values, self.problem.offset
        return y if offset is None else y - offset

    @cached_property
    def linear(self) -> LinearData:
        return LinearData(self.basis, self.problem.fixed, self.target[:, None])

    def folds(self, options: CV) -> Array:
        labels = self.problem.extras.get("folds")
        given = np.ndim(options.folds) > 0
        return (CV(labels) if given else options).labels(self.problem.n)

    @property
    def notes(self) -> tuple[str, ...]:
        """What happened to the samples and the columns, and why the solver was chosen."""
        designs = [kernel.design for kernel in self.kernels if kernel.design is not None]
        on_columns = tuple(note for design in designs for note in design.notes)
        return self.problem.notes + on_columns + self._choice.notes

    @property
    def p(self) -> int | None:
        """The number of columns analysed; None if a ready kinship is among the components."""
        designs = [kernel.design for kernel in self.kernels]
        return None if None in designs else sum(design.p for design in designs if design)
