"""Sums over the entries of a matrix of which only products are known."""

import numpy as np

from hyperpar._support.types import Array


def probes(n: int, count: int, exact_up_to: int, seed: int = 0) -> Array:
    """Columns V with E[VV'] = I: the identity for a small n, and otherwise `count` random signs.

    Then the diagonal of AB' is that of (AV)(BV)', or its estimate (Hutchinson, 1990).
    """
    if n <= max(exact_up_to, count):
        return np.eye(n)
    return (2.0 * np.random.default_rng(seed).integers(0, 2, (n, count)) - 1) / np.sqrt(count)


def row_products(A: Array, B: Array) -> Array:
    """The diagonal of AB'."""
    return np.einsum("ij,ij->i", A, B)
