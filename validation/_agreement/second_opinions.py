"""Comparisons with Python tools, which need no R: statsmodels, scikit-learn and python-glmnet."""

import importlib.util
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from validation._agreement import tolerances
from validation._agreement.case import Case
from validation._agreement.comparisons import optimum
from validation._agreement.disputes import Point
from validation._agreement.table import Row, compare
from validation._agreement.tolerances import Tolerance

Opinion = Callable[[Case], Iterator[Row]]


def has_python_glmnet() -> bool:
    return importlib.util.find_spec("glmnet") is not None


def plan(case: Case) -> Iterator[tuple[str, Opinion]]:
    """List the tools that can fit this case."""
    if case.several or case.further or case.family not in ("gaussian", "poisson", "binomial"):
        return
    linear = case.family == "gaussian"
    if linear and case.intercept and case.data.p < case.data.n:
        yield "statsmodels MixedLM", _mixed_model
    if not linear:
        yield "statsmodels GLM", _glm
    if case.fixed is None and case.offset is None:
        yield "scikit-learn", _scikit_learn
        if case.family != "poisson" and has_python_glmnet():
            yield "python-glmnet", _python_glmnet


def _unpenalized(case: Case) -> np.ndarray:
    return np.column_stack([np.ones((case.data.n, int(case.intercept))), case.data.fixed])


def _coefficients(case: Case, coef: Any, fixed_coef: Any, tolerance: Tolerance) -> Row:
    fit = case.at_given_penalty
    coef, _ = case.data.to_user_scale(np.ravel(coef), np.ravel(fixed_coef))
    return compare("coef", fit.coef, coef, tolerance)


def _mixed_model(case: Case) -> Iterator[Row]:
    """One group, whose one variance component has the columns of X as its design."""
    from statsmodels.regression.mixed_linear_model import MixedLM, VCSpec

    data = case.data
    component = VCSpec(["X"], [[list(map(str, range(data.p)))]], [[data.X]])
    y = data.y if data.offset is None else data.y - data.offset
    for method in ("reml", "mml"):
        model = MixedLM(y, _unpenalized(case), np.zeros(data.n), exog_vc=component)
        theirs = model.fit(reml=method == "reml", method="bfgs", gtol=1e-8)
        other = Point(theirs.scale / theirs.vcomp)
        for row in optimum(case, method, other, theirs.scale, tolerances.STATSMODELS):
            yield replace(row, quantity=f"{method} {row.quantity}")


def _glm(case: Case) -> Iterator[Row]:
    """statsmodels averages the loss over the rows, and takes a weight for each coefficient."""
    from statsmodels.genmod import families
    from statsmodels.genmod.generalized_linear_model import GLM

    data, free = case.data, _unpenalized(case)
    y, family = data.y, families.Poisson() if case.family == "poisson" else families.Binomial()
    if case.trials is not None:
        y = np.column_stack([y, case.trials - y])
    q = free.shape[1]
    alpha = np.repeat([0, case.given_penalty / data.n], [q, data.p])
    model = GLM(y, np.hstack([free, data.X]), family, offset=data.offset)
    found = model.fit_regularized(alpha=alpha, L1_wt=0).params
    yield _coefficients(case, found[q:], found[:q], tolerances.STATSMODELS)


def _one_row_per_trial(case: Case) -> tuple[np.ndarray, np.ndarray]:
    if case.trials is None:
        return case.data.X, case.data.y
    counts = np.column_stack([case.y, case.trials - case.y]).astype(int).ravel()
    outcomes = np.tile([1, 0], case.data.n)
    return np.repeat(case.data.X, case.trials.astype(int), axis=0), np.repeat(outcomes, counts)


def _scikit_learn(case: Case) -> Iterator[Row]:
    from sklearn.linear_model import LogisticRegression, PoissonRegressor, Ridge

    value = case.at_given_penalty.penalty_for("sklearn")
    newton = {"solver": "newton-cholesky", "tol": 1e-12}
    model = {
        "gaussian": Ridge(alpha=value),
        "poisson": PoissonRegressor(alpha=value, **newton),
        "binomial": LogisticRegression(C=value, **newton),
    }[case.family]
    model.set_params(fit_intercept=case.intercept).fit(*_one_row_per_trial(case))
    yield _coefficients(case, model.coef_, [0.0] * case.intercept, tolerances.COEFFICIENTS)


def _python_glmnet(case: Case) -> Iterator[Row]:
    from glmnet import ElasticNet, LogitNet

    value = case.at_given_penalty.penalty_for("glmnet")
    if case.family == "gaussian" and not case.intercept:
        # Its older Fortran scales y by the sd even with no intercept, R's by the mean square.
        value *= np.std(case.y) / np.sqrt(np.mean(case.y**2))
    model = (ElasticNet if case.family == "gaussian" else LogitNet)(
        alpha=0,
        lambda_path=np.array([value]),
        standardize=False,
        fit_intercept=case.intercept,
        n_splits=0,
        tol=1e-20,
    )
    model.fit(*_one_row_per_trial(case))
    yield _coefficients(case, model.coef_path_, [0.0] * case.intercept, tolerances.COEFFICIENTS)
