"""Fits as scikit-learn poses them: one unscaled matrix, some columns unpenalised, and weights."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from hyperpar._api.estimate import fit_analysis
from hyperpar._model.problem import Model, Problem, build_problem
from hyperpar._results.fit import Fit, numerics
from hyperpar._solvers.methods import Request
from hyperpar._solvers.solver import Analysis
from hyperpar._support.errors import InputError
from hyperpar._support.types import Array


class WeightedFits:
    """A fit per column of Y, on one decomposition and on a private copy of X.

    Gaussian weights are precisions: rows are multiplied by their roots, the constant included.
    The other families count each sample's log-likelihood by its weight.
    """

    def __init__(
        self,
        X: Any,
        Y: Array,
        weights: Array,
        family: str,
        free: Array,
        intercept: bool,
        names: Array | None,
    ) -> None:
        rows = np.flatnonzero(weights)
        weighted = bool(np.any(weights[rows] != 1))
        self._free, self._names = free, np.flatnonzero(free) if names is None else names[free]
        self._scaled = weighted and family == "gaussian"
        self._constant = intercept and self._scaled
        self._centre = None
        if weighted and intercept and not sparse.issparse(X):
            self._centre = np.average(X, axis=0, weights=weights) * ~free

        root = np.sqrt(weights[rows]) if self._scaled else np.ones(len(rows))
        penalised, fixed = self._inputs(X[rows], root)
        model = Model(family, fixed, intercept and not self._scaled, standardize=False)
        self._fits: list[Fit] = []
        self._solve(penalised, Y[rows] * root[:, None], model, weights[rows])
        self.coef, self.intercept = self._coefficients(intercept)

    def _inputs(self, X: Any, root: Array) -> tuple[Any, pd.DataFrame | None]:
        """Split X into the penalised columns and the covariates, with each row times `root`."""
        if self._centre is not None:
            X = (X.toarray() if sparse.issparse(X) else X) - self._centre
        if np.any(root != 1):
            X = sparse.diags_array(root) @ X
        fixed = X[:, self._free]
        fixed = fixed.toarray() if sparse.issparse(fixed) else fixed
        table = pd.DataFrame(fixed, columns=self._names.astype(str))
        if self._constant:
            table.insert(0, "(intercept)", root)
        return X[:, ~self._free] if self._free.any() else X, table if table.shape[1] else None

    def _solve(self, X: Any, Y: Array, model: Model, weights: Array) -> None:
        request, analysis = Request("ep" if model.family == "binomial" else "reml"), None
        for target, y in enumerate(Y.T):
            try:
                problem = self._problem(X, y, model, weights)
            except InputError as refusal:
                raise InputError(
                    f"Column {target} of y: " * (Y.shape[1] > 1) + str(refusal)
                ) from None
            analysis = (
                analysis.sharing(problem) if analysis else Analysis(problem, "auto", request.name)
            )
            if model.family == "binomial" and np.any(weights != 1):
                analysis.kernels[0].s = _repeated_scale(X, weights)
            self._fits.append(fit_analysis(request, analysis))

    def _problem(self, X: Any, y: Array, model: Model, weights: Array) -> Problem:
        if model.family == "gaussian":
            return build_problem(X, y, model)
        problem = build_problem(X, np.ceil(y), model)  # a rate need not be whole
        (block,) = problem.blocks
        return replace(
            problem,
            blocks=(block if self._centre is None else replace(block, centre=False),),
            response=replace(problem.response, values=y),
            weights=weights,
        )

    def _coefficients(self, intercept: bool) -> tuple[Array, Array]:
        """Those of all columns of X and the constant, for all targets in one pass."""
        effects = [fit._effects for fit in self._fits]
        (design,) = effects[0].designs
        assert design is not None
        with numerics(self._fits[0].n):
            duals = np.column_stack([e.posterior.weights[0] * e.posterior.dual for e in effects])
            penalised = design.transposed_times(duals).T * design.moments.weight
        unpenalised = np.array([e.unpenalised for e in effects])
        coef = np.empty((len(effects), len(self._free)))
        coef[:, ~self._free], coef[:, self._free] = penalised, unpenalised[:, int(intercept) :]
        constant = unpenalised[:, 0] if intercept else np.zeros(len(effects))
        if design.columns.centre:
            constant = constant - penalised @ design.moments.mean
        return coef, constant if self._centre is None else constant - coef @ self._centre

    def each(self, name: str) -> Array:
        """A member of the Fit, per target."""
        return np.array([getattr(fit, name) for fit in self._fits])

    def variances(self, X: Any) -> Array:
        """The posterior variance of the linear predictor, per new sample and target."""
        inputs = self._inputs(X, np.ones(X.shape[0]))
        spreads = [fit.predict(*inputs, scale="link", return_std=True)[1] for fit in self._fits]
        return np.column_stack(spreads) ** 2


def _repeated_scale(X: Array, weights: Array) -> float:
    """The s of repeated rows. It sets the largest tau2, at which separable classes are fitted."""
    squares = ((X - np.average(X, axis=0, weights=weights)) ** 2).sum(axis=1)
    return float(weights @ squares / (weights.sum() - min(weights.min(), 1)))
