"""`liability_h2`: the liability scale without a fit, and so at any n."""

from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from hyperpar._data.column_weights import ColumnWeightsLike
from hyperpar._model.problem import Model, build_problem
from hyperpar._results.liability import by_pcgc, cases_of
from hyperpar._solvers.pcgc import EXACT_UP_TO


def liability_h2(
    X: Any,
    y: ArrayLike,
    prevalence: float,
    *,
    fixed: ArrayLike | None = None,
    standardize: bool = True,
    impute: str | None = None,
    column_weights: ColumnWeightsLike | None = None,
    alpha: float | None = None,
) -> pd.Series:
    """Estimate h2 of the liability from cases and controls, by PCGC regression.

    This is `Fit.liability_h2` without the fit. It takes four passes over X and no n x n matrix,
    so it serves studies that are too large for `family="binomial"`.

    Args:
        X: The n x p predictors, a `Gram`, or a dict of those, as in `estimate`.
        y: n values of two kinds. The larger, or the later in sorted order, marks a case.
        prevalence: The share of cases in the population.
        fixed: Covariates (n x q), such as sex and principal components. h2 is a share of the
            liability's variance that they leave.

    The other arguments are those of `estimate`.

    Returns:
        `h2`, its `se`, and the `lower` and `upper` ends of a 95% interval, none of which is held
        within 0 and 1. `attrs` has the `estimator` and the `notes` on the data.

    Examples:
        >>> import hyperpar as hp
        >>> data = hp.simulate(500, 200, h2=0.5, seed=0)
        >>> found = hp.liability_h2(data.X, data.y > 0, prevalence=0.5)
        >>> bool(found["lower"] < 0.5 < found["upper"])
        True
    """
    weighed = {"column_weights": column_weights, "alpha": alpha}
    model = Model("binomial", fixed, True, standardize, None, impute, **weighed)
    problem, response = build_problem(X, y, model)
    cases_of(response, prevalence)  # refuse before the first pass
    for term in problem.terms:
        term.form(problem.noise, problem.n > EXACT_UP_TO)
    found = by_pcgc(problem, response, prevalence)
    on_terms = (note for term in problem.terms for note in term.notes)
    found.attrs["notes"] = (*problem.notes, *on_terms, *response.notes)
    return found
