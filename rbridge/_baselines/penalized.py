"""penalized: the cross-validated likelihood, maximised without a grid."""

from __future__ import annotations

import math

import numpy as np

from rbridge._baselines.job import Job, checked_penalty, folds_unless_given
from rbridge._baselines.result import RFit
from rbridge._types import FamilyLike, FoldsLike, MatrixLike, TableLike, VectorLike

MODELS = {"gaussian": "linear", "binomial": "logistic", "poisson": "poisson", "cox": "cox"}


def penalized(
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
    impute: str | None = None,
    timeout: float | None = None,
) -> RFit:
    """Choose the penalty with `penalized::optL2`, or fit at a given one. `lambda2` is our penalty.

    Args:
        X: The n x p predictors.
        y: The n responses.
        folds: Their number, a label for each sample or an `hp.CV`; by default those of `hp.CV()`.
        penalty: Fit at this penalty, on hyperpar's scale.
        timeout: Seconds after which R is stopped.

    The other arguments are those of `hyperpar.estimate`.

    Returns:
        An `RFit` with the coefficients and the penalty, which may come out infinite.

    Examples:
        >>> import hyperpar as hp, rbridge
        >>> X, y = hp.simulate(60, 20, h2=0.8, seed=0)
        >>> theirs, ours = rbridge.penalized(X, y, penalty=10), hp.estimate(X, y, penalty=10)
        >>> rbridge.assert_close(ours.coef, theirs.coef, rtol=1e-4)
    """
    __tracebackhide__ = True
    folds = folds_unless_given(folds, penalty)
    options = {"intercept": intercept, "standardize": standardize, "impute": impute}
    job = Job("penalized", X, y, family=family, fixed=fixed, offset=offset, folds=folds, **options)
    job.refuse(
        bool(np.any(job.trials != 1)), "several trials", "its response is 0/1. Use rbridge.glmnet"
    )
    response, shift = job.response()
    raw = job.run(
        "fit_penalized",
        timeout,
        x=job.data.X,
        y=response,
        unpenalized=job.unpenalized,
        offset=shift,
        model=MODELS[job.family],
        fold=None if job.data.folds is None else job.data.folds + 1,
        lambda2=None if penalty is None else checked_penalty(penalty),
    )
    coef = np.atleast_1d(raw["penalized"])
    if not raw["converged"]:
        job.notes.append("penalized did not converge: its coefficients are not the optimum.")
    if penalty is None and math.isfinite(raw["lambda"]) and not coef.any():
        job.notes.append(
            "optL2 found no penalty better than an infinite one, and reports the end of its last "
            "bracket. The coefficients are those of the infinite penalty."
        )
    if penalty is None and job.family == "gaussian":
        job.notes.append(
            "penalized scores a held-out Gaussian likelihood with the training variance, not the "
            "squared error, so its penalty tends to be far larger than that of other CV."
        )
    method = "optL2" if penalty is None else "penalized"
    return job.result(method, float(raw["lambda"]), coef=coef, fixed_coef=raw["unpenalized"])
