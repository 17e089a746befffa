"""glmnet: K-fold cross-validation on a grid."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from rbridge._baselines.job import Job, checked_penalty, folds_unless_given
from rbridge._baselines.result import RFit
from rbridge._types import FamilyLike, FoldsLike, MatrixLike, TableLike, VectorLike


def glmnet(
    X: MatrixLike,
    y: TableLike,
    *,
    family: FamilyLike = "gaussian",
    fixed: TableLike | None = None,
    intercept: bool = True,
    standardize: bool = True,
    offset: VectorLike | None = None,
    folds: FoldsLike | None = None,
    penalty: float | None = None,
    grid: Iterable[float] | None = None,
    impute: str | None = None,
    timeout: float | None = None,
) -> RFit:
    """Choose the penalty with `glmnet::cv.glmnet` at `alpha = 0`, or fit at a given one.

    With `penalty` or `grid` glmnet is run to full precision, otherwise with its default tolerance.

    Args:
        X: The n x p predictors.
        y: The n responses.
        folds: Their number, a label for each sample or an `hp.CV`; by default those of `hp.CV()`.
        penalty: Fit at this penalty, on hyperpar's scale.
        grid: The penalties to try, on hyperpar's scale, instead of glmnet's own.
        timeout: Seconds after which R is stopped.

    The other arguments are those of `hyperpar.estimate`.

    Returns:
        An `RFit` with the penalty and the coefficients.

    Examples:
        >>> import hyperpar as hp, rbridge
        >>> X, y = hp.simulate(60, 20, h2=0.8, seed=0)
        >>> theirs, ours = rbridge.glmnet(X, y, penalty=10), hp.estimate(X, y, penalty=10)
        >>> rbridge.assert_close(ours.coef, theirs.coef, rtol=1e-4)
    """
    __tracebackhide__ = True
    folds = folds_unless_given(folds, penalty)
    options = {"intercept": intercept, "standardize": standardize, "impute": impute}
    job = Job("glmnet", X, y, family=family, fixed=fixed, offset=offset, folds=folds, **options)
    data, free = job.data, job.data.fixed.shape[1]
    design = np.hstack([data.fixed, data.X]) if free else data.X
    job.refuse(design.shape[1] < 2, "a single column", "it needs two. Use rbridge.mgcv")
    job.refuse(
        bool(np.any(np.ptp(design, axis=0) == 0)),
        "a constant column in fixed",
        "it would drop it. Use intercept=True",
    )
    job.refuse(data.folds is not None and data.folds.max() < 2, "two folds", "it needs three")
    job.refuse(grid is not None and penalty is not None, "both grid and penalty", "give one")
    unit = _penalty_per_lambda(job)
    response, shift = job.response()
    raw = job.run(
        "fit_glmnet",
        timeout,
        x=design,
        y=np.column_stack([job.trials - response, response])
        if job.family == "binomial"
        else response,
        free=free,
        offset=shift,
        family=job.family,
        intercept=job.intercept,
        foldid=None if data.folds is None else data.folds + 1,
        **{"lambda": _lambdas(job, penalty, grid, unit)},
    )
    if penalty is None:
        job.notes += _end_of_grid(raw["lambda.min"], np.atleast_1d(raw["lambda"]), unit)
    return job.result(
        "cv.glmnet" if penalty is None else "glmnet",
        raw["lambda.min"] * unit if penalty is None else float(penalty),
        coef=raw["beta"][free:],
        fixed_coef=np.append([raw["a0"]] if job.intercept else [], raw["beta"][:free]),
    )


def _penalty_per_lambda(job: Job) -> float:
    """penalty / lambda = total weight * (p + q) / p, over the spread of y if that is Gaussian.

    glmnet averages the loss, rescales the penalty factors to sum to the number of columns, and
    scales a Gaussian y to unit mean square (about its mean, if there is an intercept).
    """
    p, q = job.data.X.shape[1], job.data.fixed.shape[1]
    unit = float(job.trials.sum()) * (p + q) / p
    if job.family != "gaussian":
        return unit
    y, _ = job.response()
    return unit / float(np.sqrt(np.mean((y - y.mean() if job.intercept else y) ** 2)))


def _lambdas(job: Job, penalty: Any, grid: Any, unit: float) -> np.ndarray | None:
    if grid is None:
        return None if penalty is None else np.array([checked_penalty(penalty) / unit])
    values = {checked_penalty(value) for value in (grid if isinstance(grid, Iterable) else [grid])}
    job.refuse(len(values) < 2, "a grid of fewer than two penalties", "use penalty= for one")
    return np.array(sorted(values, reverse=True)) / unit


def _end_of_grid(best: float, lambdas: np.ndarray, unit: float) -> list[str]:
    if lambdas.min() < best < lambdas.max():
        return []
    end, beyond = ("lower", "smaller") if best == lambdas.min() else ("upper", "larger")
    return [
        f"glmnet's optimum is at the {end} end of its grid (penalties {lambdas.min() * unit:.4g} "
        f"to {lambdas.max() * unit:.4g}), so the best penalty may be {beyond}."
    ]
