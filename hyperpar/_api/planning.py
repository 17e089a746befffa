"""`expected_se`: how precisely a design can estimate h2, before there is a response."""

from typing import Any

import numpy as np

from hyperpar._data.column_weights import ColumnWeightsLike
from hyperpar._model.options import check_number
from hyperpar._model.problem import Model, Problem
from hyperpar._model.terms import as_terms
from hyperpar._solvers.spectral.solver import Spectral
from hyperpar._support.errors import InputError


def expected_se(
    X: Any,
    h2: float = 0.5,
    *,
    fixed: Any = None,
    intercept: bool = True,
    standardize: bool = True,
    impute: str | None = None,
    column_weights: ColumnWeightsLike | None = None,
    alpha: float | None = None,
) -> float:
    """Return the standard error that REML can expect for h2 on this X, for a Gaussian response.

    It comes from Fisher's information at the given true h2. For unrelated samples with p >> n it
    is near sqrt(2 p) / n. The other arguments are those of `estimate`.
    """
    model = Model(
        fixed=fixed,
        intercept=intercept,
        standardize=standardize,
        impute=impute,
        column_weights=column_weights,
        alpha=alpha,
    )
    return expected_errors(X, [h2], model)[0]


def expected_errors(X: Any, assumed: list[float], model: Model) -> list[float]:
    """`expected_se` at each assumed h2, from one pass over X."""
    for h2 in assumed:
        check_number("h2", h2, 0, 1, strict=False)
    problem = Problem(as_terms(X), None, model)
    if len(problem.terms) > 1:
        raise InputError("expected_se takes one X or Gram, not several. Call it for each.")
    basis = Spectral(problem).basis
    spectrum = basis.spectrum(np.zeros((basis.kernel.n, 1)))
    basis.require_identifiable(spectrum)
    return [spectrum.expected_se(h2) for h2 in assumed]
