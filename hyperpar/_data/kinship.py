"""A ready kinship matrix in place of X."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hyperpar._support.errors import InputError
from hyperpar._support.types import Array

ROUNDING = 1e-4
"""Asymmetry and negative eigenvalues below this share of the scale of K count as rounding."""


class Gram:
    """A ready n x n matrix K, which stands for XX' and is used as given.

    Args:
        K: A symmetric n x n array or DataFrame, such as a kinship matrix.
        ids: The n sample IDs. By default a DataFrame's index, or none.

    Attributes:
        matrix: K, as an array of floats.
        ids: The IDs as a pandas Index, or None.

    Examples:
        >>> import hyperpar as hp
        >>> X, y = hp.simulate(60, 20, h2=0.8, seed=0)
        >>> fit = hp.estimate(hp.Gram(X @ X.T), y)
        >>> round(fit.h2, 4) == round(hp.estimate(X, y).h2, 4)
        True
    """

    columns = None

    def __init__(self, K: ArrayLike, *, ids: ArrayLike | None = None) -> None:
        import pandas as pd

        from hyperpar._data.foreign import as_pandas

        if isinstance(given := as_pandas(K, "K"), pd.DataFrame):
            if given.index.is_unique and set(given.columns) == set(given.index):
                given = given.loc[:, given.index]
            ids = given.index if ids is None else ids
        self.matrix = _checked(given)
        self.ids = None if ids is None else pd.Index(ids)
        if self.ids is not None and len(self.ids) != len(self.matrix):
            raise InputError(
                f"The kinship matrix has {len(self.matrix)} rows but {len(self.ids)} IDs. "
                "Give one ID per row."
            )

    @property
    def shape(self) -> tuple[int, int]:
        """The shape (n, n) of the matrix."""
        return len(self.matrix), len(self.matrix)

    def take_samples(self, rows: Array) -> Gram:
        """Return the kinship of the m samples at these positions, as an m x m `Gram`.

        Args:
            rows: m positions, counted from 0.

        Examples:
            >>> import numpy as np, hyperpar as hp
            >>> hp.Gram(np.eye(3), ids=["a", "b", "c"]).take_samples(np.array([2, 0])).ids.tolist()
            ['c', 'a']
        """
        ids = None if self.ids is None else self.ids[rows]
        return Gram(self.matrix[np.ix_(rows, rows)], ids=ids)

    def __repr__(self) -> str:
        return f"Gram({len(self.matrix):,} samples)"


def _checked(K: Any) -> Array:
    try:
        matrix = np.asarray(K, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"A kinship matrix must be a dense array of numbers: {error}.") from None
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise InputError(
            f"A kinship matrix must be square, got shape {matrix.shape}. "
            "Pass a table of predictors as X itself, without hp.Gram."
        )
    if not np.isfinite(matrix).all():
        i, j = np.argwhere(~np.isfinite(matrix))[0]
        raise InputError(
            f"The kinship matrix holds {matrix[i, j]} in row {i}, column {j} (counting from 0). "
            "Remove that sample or recompute the matrix."
        )
    limit = ROUNDING * max(matrix.max(), -matrix.min())
    for start in range(0, len(matrix), 256):
        gap = np.abs(matrix[start : start + 256] - matrix[:, start : start + 256].T)
        if gap.max() > limit:
            i, j = np.unravel_index(gap.argmax(), gap.shape)
            i += start
            raise InputError(
                f"The kinship matrix is not symmetric: entry ({i}, {j}) is {matrix[i, j]:.6g} "
                f"and entry ({j}, {i}) is {matrix[j, i]:.6g}. Check that rows and columns are "
                "in the same order and that both triangles are filled."
            )
    return matrix
