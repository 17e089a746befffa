"""Matrix products and threads.

NumPy and SciPy each bundle a BLAS with its own thread pool, and a call to one right after a
call to the other can run ten times slower. So large products go through SciPy's, as LAPACK does.
"""

import functools
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any

import numpy as np
from scipy.linalg import blas, lapack
from threadpoolctl import LibController, ThreadpoolController

from hyperpar._support import raw
from hyperpar._support.types import Array

_THREADS_PAY_FROM = 800  # rows
_lock = threading.Lock()
_holders = 0
_limits: list[tuple[LibController, int]] = []


@functools.cache
def _pools() -> list[LibController]:
    return ThreadpoolController().select(user_api="blas").lib_controllers


def thread_count() -> int:
    """The number of threads that BLAS may use, which honours the user's limits."""
    return min((pool.num_threads or 1 for pool in _pools()), default=1)


@contextmanager
def one_thread() -> Iterator[None]:
    """Hold BLAS to one thread. The limit is global, so the last holder to leave lifts it."""
    global _holders
    with _lock:
        if _holders == 0:
            _limits[:] = [(pool, pool.num_threads or 1) for pool in _pools()]
            for pool, _ in _limits:
                pool.set_num_threads(1)
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if _holders == 0:
                for pool, limit in _limits:
                    pool.set_num_threads(limit)


def threads_for(n: int) -> AbstractContextManager[None]:
    """Use one thread on matrices too small to repay more."""
    return one_thread() if n < _THREADS_PAY_FROM else nullcontext()


def dot(a: Array, b: Array) -> Array:
    """Return a @ b for a matrix a and a vector or matrix b, without copying either."""
    if a.size < 4096 or b.size == 0:
        return a @ b
    a, flip_a = (a, 0) if a.flags.f_contiguous else (a.T, 1)
    single = a.dtype == b.dtype == np.float32
    if b.ndim == 1:
        return (blas.sgemv if single else blas.dgemv)(1.0, a, b, trans=flip_a)
    b, flip_b = (b, 0) if b.flags.f_contiguous else (b.T, 1)
    return (blas.sgemm if single else blas.dgemm)(1.0, a, b, trans_a=flip_a, trans_b=flip_b)


def inner(a: Array, b: Array) -> float:
    """Return the sum of a * b for two symmetric matrices, which is tr(ab)."""
    return float(blas.ddot(a.ravel(order="K"), b.ravel(order="K")))


def cholesky(matrix: Array) -> Array:
    """Overwrite a symmetric matrix with its lower Cholesky factor; the rest is left as it was."""
    columns = matrix if matrix.flags.f_contiguous else matrix.T
    potrf = lapack.spotrf if matrix.dtype == np.float32 else lapack.dpotrf
    factor, info = potrf(columns, lower=1, clean=0, overwrite_a=1)
    if info:
        raise np.linalg.LinAlgError("the matrix is not positive definite")
    return factor


def cholesky_solve(factor: Array, b: Array) -> Array:
    """Solve LL'x = b, to the precision of L."""
    if b.size == 0:
        return b.copy()
    if factor.dtype == np.float32:
        unit = np.abs(b).max() or 1.0  # keeps b within float32's range
        return unit * _solved(blas.strsv, lapack.spotrs, factor, b / unit).astype(np.float64)
    return _solved(blas.dtrsv, lapack.dpotrs, factor, b)


def _solved(trsv: Any, potrs: Any, factor: Array, b: Array) -> Array:
    if b.ndim == 1:
        return trsv(factor, trsv(factor, b, lower=1), lower=1, trans=1, overwrite_x=1)
    return potrs(factor, b, lower=1)[0]


def cholesky_inverse(factor: Array) -> Array:
    """Return the inverse of LL'."""
    return mirror(lapack.dpotri(factor, lower=1)[0])


def cholesky_logdet(factor: Array) -> float:
    """Return log|LL'|."""
    return 2 * float(np.log(factor.diagonal()).sum())


def mirror(matrix: Array) -> Array:
    """Copy the lower triangle onto the upper one, in place."""
    for start in range(0, len(matrix), 128):
        stop = start + 128
        corner = matrix[start:stop, start:stop]
        corner[...] = np.tril(corner) + np.tril(corner, -1).T
        matrix[start:stop, stop:] = matrix[stop:, start:stop].T
    return matrix


add_outer = raw.syrk
