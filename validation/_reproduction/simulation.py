"""One replicate of a simulated setting: draw the data, then apply the methods."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

import hyperpar as hp
from validation._paper.settings import Setting
from validation._replicates import Row
from validation._reproduction.methods import (
    FOLDS,
    OURS,
    VARIANCES,
    apply,
    estimate_row,
    methods_for,
)

MORAN_PENALTY = 1 / 100
_FIXED_SHARE_ZERO, _FIXED_VARIANCE = 0.5, 0.2


def draw(setting: Setting, design: NDArray[Any] | None, rng: np.random.Generator) -> Any:
    shape = {"n": setting.n, "p": setting.p} if design is None else {"X": design}
    return hp.simulate(
        **shape,
        tau2=setting.tau2,
        sigma2=setting.sigma2,
        h2=setting.h2,
        family=setting.likelihood,
        effects=setting.effects,
        errors=setting.errors,
        correlation=setting.correlation,
        block_size=setting.block_size,
        seed=rng,
    )


def compare_methods(
    setting: Setting,
    design: NDArray[Any] | None,
    with_r: bool | list[str],
    replicate: int,
    rng: np.random.Generator,
) -> list[Row]:
    data = draw(setting, design, rng)
    y, fixed = data.y, None
    if setting.fixed:
        fixed = _standardised(rng.standard_normal((setting.n, setting.fixed)))
        effects = rng.normal(0, math.sqrt(_FIXED_VARIANCE), setting.fixed)
        y = y + fixed @ (effects * (rng.random(setting.fixed) >= _FIXED_SHARE_ZERO))
    truth = {quantity: getattr(data, quantity) for quantity in VARIANCES}
    folds = hp.CV(folds=min(FOLDS, len(y)), seed=int(rng.integers(2**31)))
    methods = methods_for(setting, with_r)
    return apply(methods, data.X, y, truth, folds, family=setting.likelihood, fixed=fixed)


def moran(setting: Setting, replicate: int, rng: np.random.Generator) -> list[Row]:
    """Estimate sigma by least squares, and by its posterior at a fixed or an estimated penalty."""
    truth = math.sqrt(setting.sigma2)
    X = _standardised(rng.standard_normal((setting.n, setting.p)))
    y = X[:, -len(setting.coefficients) :] @ setting.coefficients + rng.normal(0, truth, setting.n)

    least_squares = hp.estimate(X, y, method=hp.PCR(components=setting.p), intercept=False)
    answers: dict[str, tuple[Any, str | None]] = {"ML": (least_squares.sigma2, None)}
    for label, penalty in (("BayesFix", MORAN_PENALTY), ("BayesEB", None)):
        fit = hp.estimate(X, y, method=hp.Bayes(penalty=penalty), intercept=False)
        answers[label] = fit.details["b_star"] / (fit.details["a_star"] - 1), fit.boundary
    for method in OURS:
        fit = hp.estimate(X, y, method=method.method)
        answers[method.label] = fit.sigma2, fit.boundary
    return [
        estimate_row(label, "sigma", math.sqrt(sigma2), truth, boundary)
        for label, (sigma2, boundary) in answers.items()
    ]


def _standardised(X: NDArray[Any]) -> NDArray[Any]:
    return (X - X.mean(axis=0)) / X.std(axis=0, ddof=1)
