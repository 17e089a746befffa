"""Krylov recurrences for many vectors at once, so that they share each pass over X."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import eigh_tridiagonal

from hyperpar._support.types import Array

_EXHAUSTED = 1e-6  # a new direction this short, relative to the product, is rounding


def _dots(a: Array, b: Array) -> Array:
    return np.einsum("ij,ij->j", a, b)


def _ratio(top: Array, bottom: Array) -> Array:
    """Divide, with 0 for the columns that have nothing left to do."""
    return top / np.where(bottom == 0, np.inf, bottom)


class Lanczos:
    """For each column v of `start`, the tridiagonal T with v'f(K)v close to v'v f(T)[0, 0].

    With T = U diag(t) U', that is the Gauss rule v'v sum U[0, k]^2 f(t[k]) (Golub and Meurant,
    2010). Only two vectors per column are kept. Their loss of orthogonality delays the
    quadrature a little and does not bias it.
    """

    def __init__(self, start: Array) -> None:
        self.masses = _dots(start, start)
        self.vectors = _ratio(start, np.sqrt(self.masses))
        self._previous = np.zeros_like(start)
        self._diagonal: list[Array] = []
        self._off_diagonal = [np.zeros(start.shape[1])]

    @property
    def steps(self) -> int:
        return len(self._diagonal)

    def absorb(self, product: Array) -> None:
        """Take a step, given K @ vectors."""
        residual = product - self._off_diagonal[-1] * self._previous
        diagonal = _dots(residual, self.vectors)
        residual -= diagonal * self.vectors
        length = np.sqrt(_dots(residual, residual))
        length[length <= _EXHAUSTED * (np.abs(diagonal) + self._off_diagonal[-1])] = 0
        self._diagonal.append(diagonal)
        self._off_diagonal.append(length)
        self._previous, self.vectors = self.vectors, _ratio(residual, length)

    def residuals(self, shifts: Array) -> Array:
        """Per shift, the mean squared relative residual of solving (K + shift) u = v so far."""
        pivot = left = np.ones((len(shifts), 1))
        for step, diagonal in enumerate(self._diagonal):
            pivot = diagonal + shifts[:, None] - self._off_diagonal[step] ** 2 / pivot
            left = left * self._off_diagonal[step + 1] / pivot
        return (left**2).mean(axis=1)

    def rules(self) -> tuple[Array, Array, Array]:
        """The Gauss rules of all columns: their nodes, weights, and the column of each node."""
        diagonals, offs = np.array(self._diagonal).T, np.array(self._off_diagonal).T[:, 1:-1]
        nodes, weights = [], []
        for diagonal, off_diagonal, mass in zip(diagonals, offs, self.masses, strict=True):
            size = np.count_nonzero(off_diagonal) + 1
            values, vectors = eigh_tridiagonal(diagonal[:size], off_diagonal[: size - 1])
            nodes.append(values)
            weights.append(mass * vectors[0] ** 2)
        owners = np.repeat(np.arange(len(nodes)), [len(values) for values in nodes])
        return np.concatenate(nodes), np.concatenate(weights), owners


def conjugate_gradients(
    times: Callable[[Array], Array], right: Array, tolerance: float, limit: int
) -> Array | None:
    """Solve times(u) = right for each column. None if `limit` steps do not reach the tolerance."""
    lengths = np.sqrt(_dots(right, right))
    residual = _ratio(right, lengths)
    solution, direction = np.zeros_like(residual), residual.copy()
    squares = _dots(residual, residual)
    for _ in range(limit):
        if not (busy := squares > tolerance**2).any():
            return solution * lengths
        along = direction[:, busy]
        product = times(along)
        step = _ratio(squares[busy], _dots(along, product))
        solution[:, busy] += step * along
        residual[:, busy] -= step * product
        before, squares = squares, _dots(residual, residual)
        direction = residual + _ratio(squares, before) * direction
    return None
