"""`prepare`: the arrays as the estimators see them, to hand to another tool."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hyperpar._data.design import Design
from hyperpar._data.kernel import build_kernel, columns_of
from hyperpar._data.kinship import Gram
from hyperpar._model.options import CV
from hyperpar._model.problem import Block, Model, Problem, build_problem
from hyperpar._results.units import Units
from hyperpar._solvers.solution import log_ratio, shares
from hyperpar._solvers.spectral.basis import decompose
from hyperpar._support.errors import InputError
from hyperpar._support.types import Array


@dataclass(frozen=True, eq=False)
class Prepared:
    """Dense float arrays for the analysed samples. `X` and `s` are dicts if X was one."""

    X: Any = field(repr=False)
    """Standardised if asked, without constant columns. For a Gram, a square root of K."""
    y: Array = field(repr=False)
    family: str
    trials: Array | None = field(repr=False)
    fixed: Array = field(repr=False)
    """The covariates, coded as numbers, without a column for the intercept."""
    fixed_names: tuple[str, ...]
    intercept: bool
    offset: Array | None = field(repr=False)
    folds: Array | None = field(repr=False)
    n: int
    p: int
    s: Any
    """The trace of the centred XX' over n - 1."""
    notes: tuple[str, ...]
    _problem: Problem = field(repr=False)
    _designs: list[Design | None] = field(repr=False)

    def h2(self, penalty: Any, theta: float | None = None) -> float:
        """The h2 that a penalty (a dict for a dict X) implies, on the scale that `Fit` uses."""
        s = self.s
        if isinstance(s, dict):
            s, penalty = list(s.values()), [penalty[name] for name in s]
        x = np.logaddexp.reduce(np.atleast_1d(log_ratio(s, penalty)))
        if self.family != "gaussian":
            from hyperpar._model.families.family import Counts
            from hyperpar._solvers.latent.objective import family_of

            family = Counts(self.y, 1 / theta) if theta else family_of(self._problem)
            x -= np.log(family.latent_noise())
        return float(shares(x)[0])

    def to_user_scale(self, coef: Any, fixed_coef: Any) -> tuple[Any, Any]:
        """Turn another tool's coefficients for `X` and [intercept, `fixed`] into those of `Fit`."""
        blocks = self._problem.blocks
        given = [coef[block.name] for block in blocks] if isinstance(self.X, dict) else [coef]
        padded = []
        for design, values in zip(self._designs, given, strict=True):
            if design is None:
                raise InputError("A ready kinship has no columns, and so no coefficients.")
            padded.append(np.zeros(design.columns.shape[1]))
            padded[-1][design.moments.weight > 0] = values
        units = Units(self._problem, self._designs)
        fixed_coef = np.atleast_1d(np.asarray(fixed_coef, dtype=np.float64))
        centred = any(block.standardize for block in blocks)
        return units.coef(padded), units.fixed_coef(fixed_coef, padded if centred else None)


def prepare(
    X: Any,
    y: Any,
    *,
    family: Any = "gaussian",
    fixed: Any = None,
    intercept: bool = True,
    standardize: bool = True,
    offset: Any = None,
    impute: str | None = None,
    folds: Any = None,
) -> Prepared:
    """Join, check, code and scale the inputs exactly as `estimate` does, and return the arrays.

    `folds` is a number, one label per sample, or a `CV`. Unlike `estimate`, this copies X.
    """
    cv = folds if folds is None or isinstance(folds, CV) else CV(folds)
    extras = {"folds": cv.folds} if cv and np.ndim(cv.folds) else {}
    problem = build_problem(
        X, y, Model(family, fixed, intercept, standardize, offset, impute), extras
    )
    if extras:
        cv = CV(problem.extras["folds"])
    designs, matrices, sizes = zip(*map(_dense, problem.blocks), strict=True)
    units = Units(problem, list(designs))
    return Prepared(
        X=units.by_block(matrices),
        y=problem.response.values,
        family=problem.response.family,
        trials=problem.response.trials,
        fixed=problem.fixed.columns[:, int(problem.fixed.intercept) :],
        fixed_names=tuple(problem.fixed.coding.names),
        intercept=problem.fixed.intercept,
        offset=problem.offset,
        folds=None if cv is None else cv.labels(problem.n),
        n=problem.n,
        p=sum(matrix.shape[1] for matrix in matrices),
        s=units.by_block(sizes),
        notes=problem.notes + tuple(note for design in designs if design for note in design.notes),
        _problem=problem,
        _designs=list(designs),
    )


def _dense(block: Block) -> tuple[Design | None, Array, float]:
    if isinstance(block.data, Gram):
        kernel = build_kernel(block)
        basis = decompose(kernel, np.empty((kernel.n, 0)))
        return None, basis.vectors * np.sqrt(kernel.s * basis.values), kernel.s
    design = Design.measure(columns_of(block, block.data))
    matrix, moments = design.dense(), design.moments
    if block.centre and not block.standardize:
        matrix += moments.mean[moments.weight > 0]
    return design, matrix, design.s
