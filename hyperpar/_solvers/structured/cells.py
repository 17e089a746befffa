"""D, the part of V that has many directions but is cheap to invert.

The records of a cell, such as a line in one environment, are alike to D's terms. So with B, the
orthonormal map from cells to records, D = noise (I - BB') + B C B' for a covariance C of the cells.
C is diagonal in some basis, or it has a block for each level of the interaction.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from hyperpar._data.record_kernel import RecordKernel, incidence
from hyperpar._support import blas
from hyperpar._support.types import Array


def dense(matrix: Any) -> Array:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


class Cells(ABC):
    """Record i lies in the cell codes[i]. Z (n x M) holds the columns of the terms outside D."""

    def __init__(self, codes: Array, root: Array, Z: Any) -> None:
        self.weights = np.bincount(codes, root**2)
        self.B = incidence(codes, root / np.sqrt(self.weights[codes]))
        self.size, self.within = len(self.weights), len(codes) - len(self.weights)
        self.loadings = self.B.T @ Z
        self.cross_within = dense(Z.T @ Z) - dense(self.loadings.T @ self.loadings)
        """Z'(I - BB')Z"""

    @abstractmethod
    def at(self, variances: Array, noise: float) -> "CellCovariance":
        """C, for the tau2 of all terms."""


class CellCovariance(ABC):
    """C, factored. A = B'Z are the other terms' loadings on the cells."""

    logdet: float
    cross: Array
    """A' C^-1 A"""

    @abstractmethod
    def solve(self, right: Array) -> Array:
        """Return C^-1 right, for a matrix."""

    @abstractmethod
    def add_traces(self, inner: Array, traces: Array) -> None:
        """Add tr(HK) for each of its terms, and tr(H) last: H = C^-1 - C^-1 A inner A' C^-1."""


class Diagonal(Cells):
    """Term j has the eigenvalues values[j] in one basis of the cells.

    That is the cells themselves or, if every sample meets every level alike, the Kronecker
    product of the samples' eigenvectors U and a reflection that turns the levels' mean into the
    first axis. The cell of sample i in level e is then i * levels + e.
    """

    def __init__(
        self, codes: Array, root: Array, Z: Any, values: Mapping[int, Array], U: Array | None
    ) -> None:
        super().__init__(codes, root, Z)
        self.values, self._U = values, U
        self.A = self.turn(dense(self.loadings), back=False)

    def turn(self, A: Array, back: bool) -> Array:
        if self._U is None or not A.size:
            return A
        m = len(self._U)
        turned = blas.dot(self._U if back else self._U.T, A.reshape(m, -1))
        if (levels := self.size // m) > 1:
            normal = np.full(levels, levels**-0.5) + np.eye(levels)[0]
            turned = turned.reshape(m, levels, -1)
            along = np.einsum("e,ier->ir", normal * 2 / (normal @ normal), turned)
            turned = turned - normal[:, None] * along[:, None]
        return turned.reshape(A.shape)

    def at(self, variances: Array, noise: float) -> CellCovariance:
        return _DiagonalCovariance(self, variances, noise)


class _DiagonalCovariance(CellCovariance):
    def __init__(self, cells: Diagonal, variances: Array, noise: float) -> None:
        parts = (variances[j] * values for j, values in cells.values.items())
        self._cells, self._d = cells, sum(parts, np.full(cells.size, noise))[:, None]
        self.logdet = float(np.log(self._d).sum())
        self.cross = blas.dot(cells.A.T, cells.A / self._d)

    def solve(self, right: Array) -> Array:
        return self._cells.turn(self._cells.turn(right, back=False) / self._d, back=True)

    def add_traces(self, inner: Array, traces: Array) -> None:
        solved = self._cells.A / self._d
        diagonal = 1 / self._d[:, 0] - np.einsum("ij,ij->i", blas.dot(solved, inner), solved)
        for j, values in self._cells.values.items():
            traces[j] += values @ diagonal
        traces[-1] += diagonal.sum()


class _Level:
    """The cells of one level: each term's kernel on them, and the columns of Z that they touch."""

    def __init__(self, cells: "Blocks", span: slice, kernels: Mapping[int, RecordKernel]) -> None:
        self.span, record, root = span, cells.record[span], np.sqrt(cells.weights[span])
        self.size, self.matrices, self.entries = len(root), {}, {}
        for j, kernel in kernels.items():
            if kernel.base is None:  # a factor keeps only its entries that are not 0
                own = incidence(kernel.group[record], root)
                self.entries[j] = (own @ own.T).tocoo()
            else:
                matrix = kernel.base.matrix[np.ix_(*[kernel.sample[record]] * 2)]
                matrix *= root
                self.matrices[j] = np.multiply(matrix, root[:, None], out=matrix)
        loadings = cells.loadings[span]
        columns = np.unique(loadings.indices)
        self.among, self.transposed = np.ix_(columns, columns), loadings[:, columns].T.tocsr()


class Blocks(Cells):
    """The cells are numbered level by level, and each of `kernels` is 0 across `levels`."""

    def __init__(
        self, codes: Array, root: Array, Z: Any, kernels: Mapping[int, RecordKernel], levels: Array
    ) -> None:
        super().__init__(codes, root, Z)
        self.record, self.loadings = np.unique(codes, return_index=True)[1], self.loadings.tocsr()
        ends = np.append(0, np.cumsum(np.bincount(levels[self.record])))
        self.blocks = [_Level(self, span, kernels) for span in map(slice, ends[:-1], ends[1:])]

    def at(self, variances: Array, noise: float) -> CellCovariance:
        return _BlockCovariance(self, variances, noise)


class _FactoredLevel:
    def __init__(self, block: _Level, variances: Array, noise: float) -> None:
        matrix = np.zeros((block.size, block.size))
        for j, part in block.matrices.items():
            matrix += variances[j] * part
        for j, entries in block.entries.items():
            matrix[entries.row, entries.col] += variances[j] * entries.data
        matrix.ravel()[:: block.size + 1] += noise
        self.block, self.factor = block, blas.cholesky(matrix)
        if 3 * block.transposed.shape[0] > block.size:  # the inverse then costs less than a solve
            self.solved = (block.transposed @ self.inverse.T).T
        else:
            self.solved = blas.cholesky_solve(self.factor, block.transposed.toarray().T)

    @cached_property
    def inverse(self) -> Array:
        return blas.cholesky_inverse(self.factor)


class _BlockCovariance(CellCovariance):
    def __init__(self, cells: Blocks, variances: Array, noise: float) -> None:
        self._parts = [_FactoredLevel(block, variances, noise) for block in cells.blocks]
        self.logdet = sum(blas.cholesky_logdet(part.factor) for part in self._parts)
        self.cross = np.zeros(cells.cross_within.shape)
        for part in self._parts:
            self.cross[part.block.among] += part.block.transposed @ part.solved

    def solve(self, right: Array) -> Array:
        return np.vstack([blas.cholesky_solve(p.factor, right[p.block.span]) for p in self._parts])

    def add_traces(self, inner: Array, traces: Array) -> None:
        for part in self._parts:
            block, solved = part.block, part.solved
            H = part.inverse - blas.dot(blas.dot(solved, inner[block.among]), solved.T)
            for j, matrix in block.matrices.items():
                traces[j] += blas.inner(H, matrix)
            for j, entries in block.entries.items():
                traces[j] += H[entries.row, entries.col] @ entries.data
            traces[-1] += H.trace()
