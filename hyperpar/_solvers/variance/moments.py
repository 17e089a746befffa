"""Inner products of the components: whether they can be told apart, and a moment start."""

from collections.abc import Sequence

import numpy as np

from hyperpar._data.kernel import Kernel
from hyperpar._support import blas
from hyperpar._support.errors import InputError
from hyperpar._support.types import Array

_ABSORBED = 1e-12  # per contrast, a tr(PK PK) this small is rounding
_DEPENDENT = 1e-10  # an eigenvalue of the components' correlations that is zero to rounding
_INVOLVED = 1e-3  # the least loading on that eigenvector for which a component is named
_PROBES = 16  # any number reveals a linear dependence; this many also give a fair start
_LEAST_SHARE = 0.01  # of an even split of the variance: it keeps a start off the boundary


def overlaps(kernels: Sequence[Kernel], Q: Array) -> Array:
    """Return tr(PA PB) over the K / s and then I, where P projects off the fixed effects."""
    matrices = [kernel.matrix for kernel in kernels]
    along = [blas.dot(matrix, Q) for matrix in matrices]
    corners = [Q.T @ part for part in along]
    k = len(kernels)
    found = np.empty((k + 1, k + 1))
    found[k, k] = len(Q) - Q.shape[1]
    for i in range(k):
        found[i, k] = found[k, i] = matrices[i].trace() - corners[i].trace()
        for j in range(i + 1):
            fixed_part = 2 * (along[i] * along[j]).sum() - (corners[i] * corners[j]).sum()
            found[i, j] = found[j, i] = blas.inner(matrices[i], matrices[j]) - fixed_part
    s = np.array([*(kernel.s for kernel in kernels), 1])
    return found / np.outer(s, s)


def sampled_overlaps(kernels: Sequence[Kernel], Q: Array) -> Array:
    """The same from products with random vectors, which keep any linear dependence exact."""

    def contrast(A: Array) -> Array:
        return A - blas.dot(Q, blas.dot(Q.T, A))

    z = contrast(np.random.default_rng(0).standard_normal((len(Q), _PROBES)))
    rows = np.array([*(contrast(kernel.times(z)) / kernel.s for kernel in kernels), z])
    return np.einsum("anp,bnp->ab", rows, rows) / _PROBES


def require_distinct(products: Array, kernels: Sequence[Kernel], with_noise: bool) -> None:
    """Refuse components that are linearly dependent, the noise included if it is estimated."""
    names = [kernel.label for kernel in kernels] + ["the noise"] * with_noise
    size = products[-1, -1]
    products = products[: len(names), : len(names)]
    if (absorbed := products.diagonal() < _ABSORBED * size).any():
        raise InputError(
            f"The fixed effects explain every column of {names[absorbed.argmax()]}, so its tau2 "
            "is not identifiable. Drop them from one or the other."
        )
    unit = np.sqrt(products.diagonal())
    values, vectors = np.linalg.eigh(products / np.outer(unit, unit))
    if values[0] < _DEPENDENT:
        involved = [
            name for name, part in zip(names, vectors[:, 0], strict=True) if abs(part) > _INVOLVED
        ]
        cause = (
            "K = XX' is proportional to the identity"
            if involved[1:] == ["the noise"]
            else "their matrices K = XX' are identical or linearly dependent"
        )
        raise InputError(
            f"The variances of {' and '.join(involved)} are not identifiable: {cause}. "
            "Drop or merge components."
        )


def moment_estimate(
    products: Array, kernels: Sequence[Kernel], residual: Array, unit: float = 1.0
) -> Array:
    """Haseman-Elston estimates of each unit s tau2 and then the noise variance, kept above 0."""
    forms = [residual @ kernel.times(residual) / (unit * kernel.s) for kernel in kernels]
    estimate = np.linalg.lstsq(products, np.array([*forms, residual @ residual]))[0]
    return np.maximum(
        estimate, _LEAST_SHARE * (residual @ residual) / len(residual) / len(estimate)
    )
