"""The eigenvalues of a tridiagonal T and one vector's coordinates, without the eigenvectors."""

import numpy as np
from scipy.linalg import lapack

from hyperpar._support import blas
from hyperpar._support.types import Array

_LEAF = 25  # the size at which LAPACK stops dividing; T must be larger


def diagonalize(diagonal: Array, beside: Array, column: Array) -> tuple[Array, Array] | None:
    """Return the ascending eigenvalues and the coordinates, or None if T is far from definite.

    With T + shift = BB' for an upper bidiagonal B, the eigenvectors are B's left singular
    vectors. LAPACK's divide-and-conquer SVD can leave those as a tree of small factors, and
    apply that tree to a vector, all in O(n^2).
    """
    m, shift = len(diagonal), 0.05 * diagonal.mean()
    pivots, ratios, failed = lapack.dpttrf(diagonal[::-1] + shift, beside[::-1])
    if failed:
        return None
    unit = pivots.max()
    roots = np.sqrt(pivots[::-1] / unit)
    above, levels = np.append(ratios[::-1] * roots[1:], 0), m.bit_length()

    def reals(columns: int) -> Array:
        return np.zeros(m * columns)

    def integers(columns: int) -> Array:
        return np.zeros(m * columns, np.intc)

    # U, LDU, VT, K, DIFL, DIFR, Z, POLES, GIVPTR, GIVCOL, LDGCOL, PERM, GIVNUM, C, S, WORK, IWORK
    tree = (
        reals(_LEAF), m, reals(_LEAF + 1), integers(1), reals(levels), reals(2 * levels),
        reals(levels), reals(2 * levels), integers(1), integers(2 * levels), m, integers(levels),
        reals(2 * levels), reals(1), reals(1), np.zeros(6 * m + (_LEAF + 1) ** 2), integers(7),
    )  # fmt: skip
    info, found = np.zeros(1, np.intc), np.empty((m, 1))
    blas.call("dlasda", 1, _LEAF, m, 0, roots, above, *tree, info)
    if info[0]:
        return None
    blas.call("dlalsa", 0, _LEAF, m, 1, np.array(column, np.float64), m, found, m, *tree, info)
    order = np.argsort(roots)
    return roots[order] ** 2 * unit - shift, found[order]
