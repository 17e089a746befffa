"""The eigenvalues of a tridiagonal T and one vector's coordinates, without the eigenvectors."""

import numpy as np
from scipy.linalg import lapack

from hyperpar._support import raw
from hyperpar._support.types import Array

_SHIFT = 0.05  # of the mean eigenvalue: it makes a semidefinite T safely definite


def diagonalize(diagonal: Array, off_diagonal: Array, column: Array) -> tuple[Array, Array] | None:
    """Return the ascending eigenvalues and the coordinates, in O(n^2).

    With T + shift = BB' for an upper bidiagonal B, the eigenvectors are B's left singular
    vectors. None if T is far from definite, or LAPACK's compact SVD cannot be used.
    """
    shift = _SHIFT * diagonal.mean()
    pivots, ratios, failed = lapack.dpttrf(diagonal[::-1] + shift, off_diagonal[::-1])
    if failed:
        return None
    unit = pivots.max()
    roots = np.sqrt(pivots[::-1] / unit)
    if (svd := raw.bidiagonal_svd(roots, ratios[::-1] * roots[1:], column)) is None:
        return None
    singular, coordinates = svd
    order = np.argsort(singular)
    return singular[order] ** 2 * unit - shift, coordinates[order]
