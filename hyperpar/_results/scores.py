"""The penalised parts of a saved formula: plain arrays, matched to new data by name."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hyperpar._data.arrays import as_source
from hyperpar._data.columns import Columns, Moments
from hyperpar._data.design import Design
from hyperpar._data.names import positions_of
from hyperpar._data.samples import as_text, labels
from hyperpar._data.source import Source
from hyperpar._model.factors import positions
from hyperpar._support.errors import InputError, count, examples, warn
from hyperpar._support.types import Array


@dataclass(frozen=True)
class ColumnScore:
    """An entry of X adds (x - mean) @ coef."""

    name: Any
    columns: list[str] | None
    alleles: list[list[str]] | None
    """The allele that each column counts, and the other one."""
    mean: Array
    coef: Array
    """A column for the main effects, then one for each level of the interaction's factor."""
    fills_missing: bool

    @property
    def label(self) -> str:
        return "The new X" if self.name is None else f"The new X[{self.name!r}]"

    @property
    def _used(self) -> Array:
        """The columns that the fit did not drop; without any signal, all of them."""
        return np.count_nonzero(self.coef, axis=1) >= self.coef.any()

    def __post_init__(self) -> None:
        sizes = {len(part) for part in (self.columns, self.alleles) if part is not None}
        if self.coef.ndim != 2 or len(sizes | {len(self.mean), len(self.coef)}) > 1:
            raise ValueError("its coefficients do not match its columns")

    def matched(self, X: Any) -> tuple[Source, Array]:
        """Return the columns that the new X has, in our order, and their places among ours."""
        if not (is_frame := isinstance(X, pd.DataFrame)):  # whose other columns may hold text
            X = as_source(X, self.label)
        present = np.arange(len(self.mean))
        if self.columns is not None and labels(X.columns) is not None:
            used = self._used
            found = positions_of(pd.Index(self.columns), as_text(X.columns), used)
            self._report(used, found < 0)
            present = np.flatnonzero(used & (found >= 0))
            X = X.iloc[:, found[present]] if is_frame else X.take_columns(found[present])
        elif X.shape[1] != len(present):
            raise InputError(
                f"{self.label} has {count(X.shape[1], 'column')}, and the model has "
                f"{len(present):,}. Give the same columns in the same order, or name them."
            )
        source = as_source(X, self.label)
        if self.alleles is not None and source.alleles is not None:
            ours = np.array(self.alleles, dtype=object)[present]
            source = source.like(pd.DataFrame(ours, source.columns, ["allele1", "allele2"]))
        return source, present

    def _report(self, used: Array, absent: Array) -> None:
        lacking = np.array(self.columns, dtype=object)[used & absent]
        if len(lacking) == used.sum():
            raise InputError(
                f"{self.label} has none of the model's columns ({examples(lacking, 3)}). Give the "
                "new samples in the layout of the training data."
            )
        if len(lacking):
            warn(
                f"{self.label} lacks {len(lacking):,} of the model's {used.sum():,} columns "
                f"({100 * len(lacking) / used.sum():.3g}%): {examples(lacking, 3)}. They count at "
                "their training means, which draws the predictions toward the average. Add them, "
                "or fit again on the shared columns."
            )

    def values(self, source: Source, present: Array, rows: Array, impute: bool) -> Array:
        """A row per new record, and a column for each of `coef`."""
        distinct, back = np.unique(rows, return_inverse=True)
        mean, ones, no = self.mean[present], np.ones(len(present)), np.zeros(len(present), bool)
        columns = Columns(source, distinct, True, False, impute or self.fills_missing, self.label)
        weight = self._used[present] * ones
        design = Design(columns, Moments(mean, mean, ones, weight, no * 0, no))
        return design.times(self.coef[present])[back]


@dataclass(frozen=True)
class LevelScore:
    """A factor adds the effect of each record's level, and nothing for a new level."""

    name: str
    levels: list[str]
    effects: Array

    def __post_init__(self) -> None:
        if self.effects.shape != (len(self.levels),):
            raise ValueError("its effects do not match its levels")

    def places(self, given: Any, n: int) -> Array:
        """Each record's level, or -1."""
        return np.full(n, -1) if given is None else positions(np.array(self.levels), given)
