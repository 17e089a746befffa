"""The unpenalised part of the model: the intercept and the fixed effects."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import solve_triangular

from hyperpar._data.vectors import as_numbers, as_rows
from hyperpar._support.errors import InputError, examples
from hyperpar._support.types import Array

_COLLINEAR = 1e-7


def as_covariates(fixed: Any) -> Any:
    """Return a DataFrame, or a matrix."""
    rows = as_rows(fixed, "fixed")
    if isinstance(rows, pd.Categorical):  # numbers that label groups must stay labels
        return np.asarray(rows.rename_categories(str), dtype=object)[:, None]
    if isinstance(rows, pd.Series):
        return rows.to_frame("fixed0" if rows.name is None else rows.name)
    return rows[:, None] if rows.ndim == 1 else rows


@dataclass(frozen=True)
class Coding:
    """How covariates become numbers: a text column has an indicator per level but the first."""

    levels: dict[Any, list[Any] | None]
    labelled: bool
    keeps_first: Any = None
    """The text column that keeps all its levels, because they stand in for the intercept."""

    @classmethod
    def learn(cls, fixed: Any, intercept: bool) -> "Coding":
        if fixed is None:
            return cls({}, False)
        frame = _frame(fixed)
        if not frame.columns.is_unique:
            twice = examples(frame.columns[frame.columns.duplicated()])
            raise InputError(f"The fixed effects are collinear: {twice} is given twice. Drop one.")
        levels = {name: _levels(column) for name, column in frame.items()}
        text = [name for name, found in levels.items() if found]
        stand_in = None if intercept or not text else text[0]
        return cls(levels, isinstance(fixed, pd.DataFrame), stand_in)

    def _indicated(self, name: Any) -> list[Any]:
        levels = self.levels[name] or []
        return levels if name == self.keeps_first or len(levels) == 1 else levels[1:]

    @property
    def names(self) -> list[str]:
        names = []
        for name, levels in self.levels.items():
            names += [f"{name}[{x}]" for x in self._indicated(name)] if levels else [str(name)]
        return names

    def encode(self, fixed: Any) -> Array:
        """Code training or new samples, whose columns are matched by name if both have names."""
        frame = _frame(fixed)
        if not (self.labelled and isinstance(fixed, pd.DataFrame)):
            if frame.shape[1] != len(self.levels):
                raise InputError(
                    f"fixed has {frame.shape[1]} columns, and the fit has {len(self.levels)}."
                )
            frame = frame.set_axis(list(self.levels), axis=1)
        if absent := [name for name in self.levels if name not in frame]:
            raise InputError(f"fixed lacks the covariates {examples(absent)}, which the fit has.")
        columns = [np.empty((len(frame), 0))]
        for name, levels in self.levels.items():
            column = frame[name]
            if levels is None:
                columns.append(as_numbers(column, f"The covariate {name!r}"))
            elif not column.isin(levels).all():
                raise InputError(
                    f"The covariate {name!r} has "
                    f"{examples(column[~column.isin(levels)].unique())}, "
                    f"which the fit has not seen. Its levels are {examples(levels)}."
                )
            else:
                columns += [(column == level).to_numpy(float) for level in self._indicated(name)]
        return np.column_stack(columns)


def _frame(fixed: Any) -> pd.DataFrame:
    frame = fixed if isinstance(fixed, pd.DataFrame) else pd.DataFrame(fixed).add_prefix("fixed")
    return frame.infer_objects()


def _levels(column: pd.Series) -> list[Any] | None:
    if column.dtype.kind in "biuf":
        return None
    if isinstance(column.dtype, pd.CategoricalDtype):
        return list(column.cat.remove_unused_categories().cat.categories)
    levels = sorted(column.unique(), key=str)
    words = [x for x in levels if np.isnan(pd.to_numeric(str(x), errors="coerce"))]
    if len(levels) > 10 and len(words) <= len(levels) / 5:
        found = (
            f"text such as {examples(words, 3)} among its numbers" if words else "numbers as text"
        )
        raise InputError(
            f"The covariate {column.name!r} has {found}. Make it numeric, with missing values "
            "as NA, or make it categorical if its values are groups."
        )
    return levels


@dataclass(frozen=True)
class Fixed:
    """The columns F (n x q), the intercept first, and an orthonormal basis F @ to_user."""

    coding: Coding
    intercept: bool
    columns: Array
    basis: Array
    to_user: Array

    @property
    def names(self) -> list[str]:
        return ["intercept"] * self.intercept + self.coding.names

    @classmethod
    def build(cls, fixed: Any, n: int, intercept: bool, absorbed: bool = False) -> "Fixed":
        """`absorbed` is for a likelihood that a constant cannot change, as Cox's."""
        coding = Coding.learn(fixed, intercept or absorbed)
        intercept = intercept and not absorbed
        covariates = np.empty((n, 0)) if fixed is None else coding.encode(fixed)
        k = covariates.shape[1]
        if n < k + intercept + 3:
            raise InputError(
                f"Too few samples: {n} can be analysed, and a model with {k + intercept} "
                f"unpenalised terms needs at least {k + intercept + 3}. Add samples, or drop "
                "covariates (a text covariate has one term per level)."
            )
        basis, to_user = np.empty((n, 0)), np.empty((0, 0))
        means = covariates.mean(axis=0) * (intercept or absorbed)
        if k:
            basis, to_user = _orthonormal(covariates, means, coding.names)
        if not intercept:
            return cls(coding, False, covariates, basis, to_user)
        transform = np.zeros((k + 1, k + 1))
        transform[0, 0], transform[0, 1:], transform[1:, 1:] = n**-0.5, -means @ to_user, to_user
        ones = np.ones((n, 1))
        return cls(
            coding,
            True,
            np.hstack([ones, covariates]),
            np.hstack([ones / n**0.5, basis]),
            transform,
        )

    def involved(self, direction: Array) -> str:
        """Name the covariates that take part in a direction of the orthonormal basis."""
        sizes = np.abs(self.to_user @ direction) * self.columns.std(axis=0)
        return examples(np.array(self.names)[sizes >= 0.1 * sizes.max()])

    def require_estimable(self, training: Array) -> None:
        """Require that the fixed effects can be refitted on these samples alone."""
        if self.basis.shape[1]:
            values, vectors = np.linalg.eigh(self.basis[training].T @ self.basis[training])
            if values[0] < 1e-10:
                raise InputError(
                    f"Cross-validation cannot refit {self.involved(vectors[:, 0])}: it varies "
                    "only within one held-out fold. Merge rare levels, choose other folds, or "
                    "use method='reml'."
                )

    def encode(self, fixed: Any, n: int) -> Array:
        """Return F for new samples."""
        if (fixed is None) != (not self.coding.levels):
            raise InputError(
                f"The fit has the covariates {examples(self.coding.levels)}. Pass them as fixed."
                if fixed is None
                else "The fit has no covariates. Leave out fixed."
            )
        covariates = np.empty((n, 0)) if fixed is None else self.coding.encode(fixed)
        return np.hstack([np.ones((n, int(self.intercept))), covariates])


def _orthonormal(covariates: Array, means: Array, names: list[str]) -> tuple[Array, Array]:
    centred = covariates - means
    if means.any():
        centred -= centred.mean(axis=0)
    norms = np.linalg.norm(centred, axis=0)
    if (flat := norms <= 1e-14 * np.linalg.norm(covariates, axis=0)).any():
        raise InputError(
            f"The fixed effects are collinear: {examples(np.array(names)[flat])} is constant over "
            "the analysed samples, like the intercept. Drop it."
        )
    basis, triangle = np.linalg.qr(centred / norms)
    if (dependent := np.abs(triangle.diagonal()) < _COLLINEAR).any():
        j = int(dependent.argmax())
        weights = solve_triangular(triangle[:j, :j], triangle[:j, j])
        others = examples(np.array(names[:j])[np.abs(weights) > 1e-6], 10)
        raise InputError(
            f"The fixed effects are collinear: {names[j]!r} is determined by {others}"
            f"{' and the intercept' if means.any() else ''}. Drop one of them."
        )
    return basis, solve_triangular(triangle, np.eye(len(names))) / norms[:, None]
