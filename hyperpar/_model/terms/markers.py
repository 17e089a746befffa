"""Columns whose coefficients share one variance: u = Z b, with b ~ N(0, tau2 I)."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from hyperpar._data.arrays import ArraySource, FrameSource, SparseSource, as_source
from hyperpar._data.columns import Columns
from hyperpar._data.design import Design
from hyperpar._data.kernel import ColumnKernel, Kernel, column_kernel
from hyperpar._data.kinship import Gram
from hyperpar._data.names import positions_of
from hyperpar._data.samples import as_text, labels
from hyperpar._data.screening import screen_columns, screen_copies
from hyperpar._data.source import Source
from hyperpar._model.noise import Noise
from hyperpar._model.terms.term import Term
from hyperpar._support import blas
from hyperpar._support.errors import InputError, count, examples
from hyperpar._support.progress import progress
from hyperpar._support.types import Array


class Markers(Term):
    has_coefficients = True
    data: Source
    kernel: ColumnKernel

    def __init__(self, name: Any, data: Any) -> None:
        super().__init__(name, data)
        self.data = as_source(data, self.label)
        self.columns, self.alleles = self.data.columns, self.data.alleles

    @classmethod
    def accepts(cls, data: Any) -> bool:
        return True

    def screen(self) -> Iterable[str]:
        return screen_columns(self.data, self.rows, self.label)

    def screen_copies(self, Y: Array) -> dict[int, str]:
        return screen_copies(self.data, self.rows, Y, self.label)

    @property
    def width(self) -> int:
        return self.data.shape[1]

    @property
    def flops(self) -> float:
        n, p = len(self.rows), self.width
        return min(n, p) * n * p / (2 if n <= p and self.data.precision is np.float32 else 1)

    def _columns(self, source: Source, rows: Array, label: str) -> Columns:
        return Columns(source, rows, label=label, **vars(self.scaling))

    def plain_kernel(self, matrix_free: bool) -> Kernel:
        return column_kernel(self._columns(self.data, self.rows, self.label), matrix_free)

    def form(self, noise: Noise, matrix_free: bool) -> Kernel:
        super().form(noise, matrix_free)
        self.moments, self.treatment = self.kernel.design.moments, self.kernel.design.treatment
        return self.kernel

    def effects(self, dual: Array) -> Array:
        """The coefficients of the columns of Z."""
        return self.kernel.design.transposed_times(dual)

    def line_up(self, X: Any) -> Source:
        """Put the columns in the training order, by name where both sides have names."""
        if isinstance(X, Gram):
            raise InputError(
                f"{self.label} was fitted on columns, so predict needs those, not a Gram."
            )
        if not (is_frame := isinstance(X, pd.DataFrame)):  # whose other columns may hold text
            X = as_source(X, "The new X").like(self.alleles)
        names, width = labels(self.columns), len(self.moments.weight)
        if names is not None and labels(X.columns) is not None and not X.columns.equals(names):
            used = self.moments.weight > 0  # a column that the fit dropped may be absent
            found = positions_of(as_text(names), as_text(X.columns), used)
            if (absent := used & (found < 0)).any():
                raise InputError(
                    f"The new X lacks {count(int(absent.sum()), 'column')} of the fit: "
                    f"{examples(names[absent])}. Add them, or fit again on the shared columns."
                )
            found = np.where(found < 0, found[used][0], found)
            X = X.iloc[:, found] if is_frame else X.take_columns(found)
        if X.shape[1] != width:
            raise InputError(
                f"The new X has {count(X.shape[1], 'column')}, and {self.label} had {width:,}. "
                "Give the same columns in the same order, or name them."
            )
        return as_source(X, "The new X")

    def _design(self, new: Source, rows: Array) -> Design:
        return Design(self._columns(new, rows, "The new X"), self.moments)

    def signal(self, new: Source, rows: Array, effects: Array) -> Array:
        return self._design(new, rows).times(effects)

    def kernel_with(self, new: Source, rows: Array) -> tuple[Array, Array]:
        z = np.zeros((self.width, len(rows)))
        z[self.moments.weight > 0] = self._design(new, rows).dense().T
        return np.einsum("ij,ij->j", z, z), self.kernel.design.times(z)

    def fingerprint(self) -> object:
        """The first and last columns."""
        if not isinstance(self.data, ArraySource | FrameSource | SparseSource):
            return None
        return [self.data.read(slice(None), end).tobytes() for end in (slice(2), slice(-2, None))]

    def centring(self, effects: Array) -> float:
        return float(self.moments.centre @ (effects * self.moments.weight))

    def coefficients(self, effects: Array, name: str) -> Any:
        values = effects * self.moments.weight
        return values if self.columns is None else pd.Series(values, self.columns, name=name)

    def variances(self, precision: Callable[[Array], Array], prior: float) -> Array:
        """Var(b_j | y) = t - t^2 z_j' P z_j for the prior variance t, block by block."""
        n, p = len(self.rows), self.width
        if p > 2 * n:  # P as a matrix then costs less than its factors do
            precision = partial(blas.dot, precision(np.eye(n)))
        explained = np.empty(p)
        with progress("Posterior standard deviations", p) as advance:
            for columns, z in self.kernel.design.columns.scaled(range(p), self.moments):
                explained[columns] = np.einsum("ij,ij->j", z, precision(z))
                advance(z.shape[1])
        return np.maximum(prior - prior**2 * explained, 0)

    def dense(self) -> tuple[Array, Array | None]:
        self.form(Noise(), matrix_free=True)
        matrix, kept = self.kernel.design.dense(), self.moments.weight > 0
        if not self.scaling.standardize:
            matrix += (self.moments.centre * self.moments.weight)[kept]
        return matrix, kept
