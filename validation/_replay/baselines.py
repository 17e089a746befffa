"""Today's R packages, through rbridge, beside what the authors stored from the same packages."""

import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, cast

import numpy as np

import hyperpar as hp
import rbridge
from validation._replay.native import CV_LIMIT, Case
from validation._replay.scoring import (
    CHAOTIC,
    OLD_GLMNET,
    OTHER_START,
    UNEXPLAINED,
    Criterion,
    Rule,
)
from validation._replicates import Row

_CAUSES = Path(__file__).with_name("causes.R")


def linear(case: Case) -> Iterator[Row]:
    X, y = case.data.X, case.data.y
    yield _glmnet(case, case.stored["CV"]["penalty"])

    # The package centres y. The authors' copy of it does not, which leaves the mean in the RSS.
    ridge = rbridge.ridge(X, y)
    sigma2 = ridge.sigma2 + len(y) * y.mean() ** 2 / (len(y) - ridge.raw["max.nPCs"])
    yield Rule("ridge (R)", "sigma2", 1e-6, 1).row(sigma2, case.stored["PCR"]["sigma2"])
    yield _hilmm(case)


def mixed(case: Case) -> Iterator[Row]:
    yield _glmnet(case, case.stored["CV"]["penalty"])


def moran(case: Case) -> Iterator[Row]:
    """No R package took part."""
    yield from ()


def glm(case: Case) -> Iterator[Row]:
    X, y, family = case.data.X, case.data.y, case.setting.likelihood
    for label, method, native in (("MML", "ML", "mml"), ("GCV", "GCV.Cp", "gcv")):
        today = cast(float, rbridge.mgcv(X, y, family=family, method=method).penalty)
        stored = case.stored[f"{label}_mgcv"]["penalty"]
        rule = Rule(f"mgcv {label} (R)", "penalty", 1e-3, 0.97)
        yield rule.row(today, stored, _scored(case, native, today, stored))
    yield _glmnet(case, case.stored["CV_glmnet"]["penalty"])
    if case.data.penalized_folds is not None:
        yield _penalized(case)


def _penalized(case: Case) -> Row:
    X, y, folds = case.data.X, case.data.y, case.data.penalized_folds
    fit = rbridge.penalized(X, y, family="poisson", folds=folds)
    today, stored = min(cast(float, fit.penalty), CV_LIMIT), case.stored["CV_pen"]["penalty"]
    rule = Rule("penalized (R)", "penalty", 1e-3, 0.5)

    def explain() -> tuple[str, float]:
        outcome, gain = _scored(case, hp.CV(folds=np.asarray(folds)), today, stored)()
        theirs = rbridge.run(_CAUSES, "search_from_limit", x=X, y=y, fold=folds, limit=CV_LIMIT)
        return OTHER_START if rule.matches(theirs, stored) else outcome, gain

    return rule.row(today, stored, explain)


def _scored(
    case: Case, method: Any, today: float, stored: float
) -> Callable[[], tuple[str, float]]:
    """The native criterion is the judge between two of R's answers."""
    return lambda: Criterion(case.fit(method, intercept=True)).explain(today, stored)


def _hilmm(case: Case) -> Row:
    def rolled(shift: int) -> float:
        X, y = (np.roll(part, shift, axis=0) for part in (case.data.X, case.data.y))
        return cast(float, rbridge.hilmm(X, y).h2)

    today, rule = rolled(0), Rule("HiLMM (R)", "h2", 2e-3, 0.66)

    def explain() -> tuple[str, float]:
        stable = all(rule.matches(rolled(shift), today) for shift in range(1, 21))
        return UNEXPLAINED if stable else CHAOTIC, math.nan

    return rule.row(today, case.stored["HiLMM"]["h2"], explain)


def _glmnet(case: Case, stored: float) -> Row:
    """The scripts multiply lambda by n, over sd(y) if Gaussian, whatever the weights."""
    data, gaussian = case.data, case.setting.family == "gaussian"
    model = {"family": case.setting.likelihood, "fixed": data.fixed, "intercept": gaussian}
    curve = rbridge.glmnet(data.X, data.y, folds=data.folds, **model).raw
    unit = len(data.y) / (data.y.std() if gaussian else 1)
    rule = Rule("glmnet (R)", "penalty", 1e-6, 0)

    def explain() -> tuple[str, float]:
        allowed = curve["lambda"] >= _shared_floor(case)
        old = curve["lambda"][allowed][np.argmin(curve["cvm"][allowed])]
        return OLD_GLMNET if rule.matches(old * unit, stored) else UNEXPLAINED, math.nan

    return rule.row(curve["lambda.min"] * unit, stored, explain)


def _shared_floor(case: Case) -> float:
    """Each fold has a path of its own. Below its end, today's glmnet reuses the last fit."""
    data, setting = case.data, case.setting
    binomial = setting.family == "binomial"
    return rbridge.run(
        _CAUSES,
        "shared_floor",
        x=data.X if data.fixed is None else np.hstack([data.fixed, data.X]),
        y=np.column_stack([setting.trials - data.y, data.y]) if binomial else data.y,
        free=setting.fixed,
        family=setting.family,
        intercept=setting.family == "gaussian",
        foldid=data.folds,
    )


BY_KIND = {"linear": linear, "mixed": mixed, "moran": moran, "glm": glm}
