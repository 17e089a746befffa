"""K = ZZ', held as an n x n matrix, or left as Z when that is narrow or n is large."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
import scipy.linalg

from hyperpar._data.columns import Columns
from hyperpar._data.design import Design
from hyperpar._data.kinship import Gram
from hyperpar._data.source import Source
from hyperpar._model.problem import Block
from hyperpar._support import blas, memory
from hyperpar._support.errors import InputError, warn
from hyperpar._support.types import Array

_WORKING_COPIES = 5  # square matrices alive at the peak of a decomposition
_DOUBLE, _SINGLE = float(np.finfo(np.float64).eps), float(np.finfo(np.float32).eps)


class Kernel(ABC):
    """What the estimators know of X. `design` is None for a ready kinship."""

    n: int
    s: float
    """The trace of the centred K over n - 1, which turns tau2 into a variance of y."""
    rounding: float
    """Eigenvalues below this share of the largest are indistinguishable from zero."""
    design: Design | None
    label: str

    @property
    @abstractmethod
    def matrix(self) -> Array:
        """K itself, symmetric and positive semi-definite."""

    @abstractmethod
    def times(self, right: Array) -> Array:
        """Return K @ right."""

    def fast_times(self, right: Array) -> Array:
        """Return K @ right for a matrix `right`, perhaps to single precision only."""
        return self.times(right)

    @property
    @abstractmethod
    def trace(self) -> float:
        """The trace of K."""

    @abstractmethod
    def _shifted(self, means: Array, design: Design) -> "Kernel":
        """The kernel of Z + 1 means'."""

    @cached_property
    def uncentred(self) -> "Kernel":
        """K without the centring that was done only for precision.

        With an intercept, only the full likelihood can tell the two apart.
        """
        design = self.design
        if design is None or design.columns.standardize:
            return self
        means = design.moments.mean * design.moments.weight
        if means @ means > 1e8 * self.s:
            warn(
                f"The column means of {self.label} dwarf their spread, and this model depends on "
                "them, so it loses precision. Use REML with an intercept, or centre the columns."
            )
        return self._shifted(means, design) if design.columns.centre else self


class SquareKernel(Kernel):
    """K as a matrix, of which only the lower triangle need be filled."""

    def __init__(
        self, lower: Array, s: float, rounding: float, design: Design | None, label: str
    ) -> None:
        self.lower, self.n, self.s = lower, len(lower), s
        self.rounding, self.design, self.label = rounding, design, label

    @cached_property
    def matrix(self) -> Array:
        matrix = blas.mirror(self.lower)
        if self.design is not None and self.rounding < _SINGLE:
            return matrix
        try:
            blas.cholesky(matrix + np.diag(np.full(self.n, 1e-11 * self.s)))
        except np.linalg.LinAlgError:
            values, vectors = scipy.linalg.eigh(matrix, driver="evd")
            self.require_semidefinite(values)
            negative = values < 0
            return matrix - blas.dot(
                vectors[:, negative] * values[negative], vectors[:, negative].T
            )
        return matrix

    def times(self, right: Array) -> Array:
        if right.size == 0:
            return right.copy()
        if right.ndim == 1:
            return scipy.linalg.blas.dsymv(1.0, self.lower, right, lower=1)
        return scipy.linalg.blas.dsymm(1.0, self.lower, right, lower=1)

    @property
    def trace(self) -> float:
        return float(self.lower.trace())

    def require_semidefinite(self, values: Array) -> None:
        """Tolerate negative eigenvalues that entries rounded to three digits could cause."""
        if values.min() < -max(1e-4 * values.max(), 1e-3 * np.sqrt(self.n) * self.s):
            raise InputError(
                f"The kinship matrix {self.label} is indefinite: its eigenvalues run from "
                f"{values.min():.4g} to {values.max():.4g}, beyond what rounding explains, so it "
                "is no covariance. Recompute it from the same markers for all pairs, or pass the "
                "markers themselves."
            )

    def _shifted(self, means: Array, design: Design) -> Kernel:
        half = design.times(means) + means @ means / 2
        lower = scipy.linalg.blas.dsyr2(1.0, half, np.ones(self.n), a=self.lower, lower=1)
        return SquareKernel(lower, self.s, self.rounding, design, self.label)


class FactoredKernel(Kernel):
    """K as Z (+ 1 shift'), whose products stream through X."""

    design: Design

    def __init__(self, design: Design, shift: Array | None = None) -> None:
        self.design, self.shift, self.label = design, shift, design.columns.label
        self.n, self.s = design.columns.shape[0], design.s
        self.rounding = 10 * max(design.p, 100) * _DOUBLE

    @cached_property
    def factor(self) -> Array:
        """Z, held whole: smaller than K would be."""
        factor = self.design.dense()
        return factor if self.shift is None else factor + self.shift[self.design.moments.weight > 0]

    @cached_property
    def matrix(self) -> Array:
        require_square(self.n)
        return blas.dot(self.factor, self.factor.T)

    def times(self, right: Array) -> Array:
        if right.size == 0:
            return right.copy()
        inner = self.design.transposed_times(right)
        if self.shift is None:
            return self.design.times(inner)
        inner += np.multiply.outer(self.shift, right.sum(axis=0))
        return self.design.times(inner) + self.shift @ inner

    def fast_times(self, right: Array) -> Array:
        return self.design.gram_times(right) if self.shift is None else self.times(right)

    @property
    def trace(self) -> float:
        """A shift is only ever added to centred columns."""
        shifted = 0 if self.shift is None else self.n * float(self.shift @ self.shift)
        return self.design.trace + shifted

    def _shifted(self, means: Array, design: Design) -> Kernel:
        return FactoredKernel(design, means)


def square_bytes(n: int, components: int = 1) -> float:
    """The peak memory of an exact fit from n x n matrices."""
    return 8.0 * n * n * (_WORKING_COPIES + components - 1)


def require_square(n: int, components: int = 1) -> None:
    memory.require(
        square_bytes(n, components),
        f"An exact fit with {n:,} x {n:,} matrices",
        "Use fewer samples, or, for a Gaussian response and one X, REML with solver='iterative'.",
    )


def columns_of(block: Block, source: Source) -> Columns:
    return Columns(source, block.rows, block.centre, block.standardize, block.impute, block.label)


def build_kernel(block: Block, matrix_free: bool = False) -> Kernel:
    """Make the one pass over a block's columns, from whichever side is smaller."""
    n, data = len(block.rows), block.data
    if not matrix_free:
        require_square(min(n, data.shape[1]))
    if isinstance(data, Gram):
        return _given(data, block)
    columns = columns_of(block, data)
    if matrix_free or data.shape[1] < n:
        return FactoredKernel(Design.measure(columns))
    design, lower = Design.with_gram(columns)
    rounding = 10 * n * _DOUBLE if columns.dtype is np.float64 else _SINGLE
    return SquareKernel(lower, design.s, rounding, design, block.label)


def _given(gram: Gram, block: Block) -> Kernel:
    n = len(block.rows)
    memory.require(8.0 * n * n, f"A copy of {block.label}", "Pass the markers, not their kinship.")
    matrix = gram.matrix[np.ix_(block.rows, block.rows)].T
    s = float(matrix.trace() - matrix.sum() / n) / (n - 1)
    if not s > n * _DOUBLE * np.abs(matrix.diagonal()).max():
        raise InputError(
            f"The kinship matrix {block.label} is constant or indefinite: centred, its trace is "
            f"{s * (n - 1):.3g}. Give similarities (such as XX'/p), not distances."
        )
    stored_single = np.array_equal(matrix[:, 0], matrix[:, 0].astype(np.float32))
    return SquareKernel(
        matrix, s, _SINGLE if stored_single else 10 * n * _DOUBLE, None, block.label
    )
