"""Each answer of R beside its native counterpart."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

import hyperpar as hp
from validation._agreement import tolerances
from validation._agreement.calls import Answer, Call, centred_response
from validation._agreement.case import Case
from validation._agreement.criteria import Referee
from validation._agreement.disputes import ZERO, Point, inside, settle
from validation._agreement.table import AGREE, DISAGREE, Row, compare
from validation._agreement.tolerances import Tolerance


def rows(case: Case, call: Call, answer: Answer) -> Iterator[Row]:
    if "penalty" in call.options:
        return _coefficients(case, call, answer)
    kinds = {
        "mgcv": _likelihood,
        "glmnet": _curve,
        "penalized": _cv,
        "ridge": _pcr,
        "HiLMM": _hilmm,
    }
    kinds["lme4"] = _likelihood
    return kinds[call.package](case, call, answer)


def _coefficients(case: Case, call: Call, answer: Answer) -> Iterator[Row]:
    """For glmnet, also check that `penalty_for` is the lambda that gave R these coefficients."""
    fit = case.at_given_penalty
    tolerance = tolerances.RIDGE if call.package == "ridge" else tolerances.COEFFICIENTS
    yield compare("coef", fit.coef, answer["coef"], tolerance)
    if answer["fixed_coef"]:
        yield compare("fixed_coef", fit.fixed_coef, answer["fixed_coef"], tolerance)
    if call.package == "glmnet":
        ours = fit.penalty_for("glmnet")
        yield compare("penalty_for", ours, answer["raw"]["lambda"], tolerances.CONVERSION)


def _likelihood(case: Case, call: Call, answer: Answer) -> Iterator[Row]:
    joint = case.several or case.family in ("cox", "negative_binomial")
    tolerance = tolerances.MGCV_JOINT if joint else tolerances.MGCV
    tolerance = tolerances.LME4 if call.package == "lme4" else tolerance
    theirs = np.array(list(answer["penalty"].values()) if case.several else [answer["penalty"]])
    other = Point(theirs, answer["theta"])
    return iter(optimum(case, str(call.method), other, answer["sigma2"], tolerance))


def optimum(case: Case, method: str, other: Point, sigma2: Any, tolerance: Tolerance) -> list[Row]:
    """Compare the native optimum of a criterion with another tool's, and settle a difference."""
    fit = case.estimate(method=method)
    names = [f"penalty {name}" for name in case.data.X] if case.several else ["penalty"]
    ours = np.array(fit.components["penalty"] if case.several else [fit.penalty], dtype=float)
    found = [compare(*pair, tolerance) for pair in zip(names, ours, other.penalties, strict=True)]
    if case.family == "negative_binomial":
        found.append(compare("theta", fit.theta, other.theta, tolerance))
    noise = []
    if case.family == "gaussian" and method != "gcv":
        noise.append(compare("sigma2", fit.sigma2, sigma2, tolerance))
    if all(row.verdict == AGREE for row in found):
        return found + noise

    referee = Referee(case.data, method)
    native = Point(_keep_ratios(referee, fit) if case.several else ours, fit.theta)
    verdict, proof = settle(referee, native, other, tolerance.limit)
    # At another penalty the other sigma2 says nothing of ours, so the referee has to confirm it.
    confirmed = noise and verdict != DISAGREE and _confirms(referee, native, fit.sigma2, tolerance)
    return [
        *(row.ruled(verdict, proof) for row in found),
        *(row.ruled(verdict if confirmed else DISAGREE) for row in noise),
    ]


def _confirms(referee: Referee, native: Point, sigma2: float, tolerance: Tolerance) -> bool:
    dense = referee.sigma2(inside(referee, native.penalties))
    return abs(sigma2 - dense) <= tolerance.limit * (dense if sigma2 else np.var(referee.data.y))


def _keep_ratios(referee: Referee, fit: Any) -> np.ndarray:
    """Without noise every penalty is 0: give tiny ones in the ratios that the variances have."""
    if fit.boundary != "no_noise" or fit.sigma2 is None:
        return fit.components["penalty"].to_numpy(float)
    tau2 = fit.components["tau2"].to_numpy(float)
    with np.errstate(divide="ignore"):
        return 10 * ZERO * (referee.sizes @ tau2) / tau2


def _cv(case: Case, call: Call, answer: Answer) -> Iterator[Row]:
    ours, theirs = case.estimate(method=hp.CV(folds=case.folds)).penalty, answer["penalty"]
    row = compare("CV penalty", ours, theirs, tolerances.PENALIZED_CV)
    if row.verdict != AGREE:
        points = Point(np.array([ours])), Point(np.array([theirs]))
        row = row.ruled(*settle(Referee(case.data, "cv"), *points, row.tolerance))
    yield row


def _curve(case: Case, call: Call, answer: Answer) -> Iterator[Row]:
    """glmnet holds its lambda fixed across folds, so each fold has a penalty of its own."""
    grid = np.sort(call.options["grid"])[::-1]
    weights = np.ones(len(case.y)) if case.trials is None else case.trials
    curve = np.zeros(len(grid))
    for fold in np.unique(case.folds):
        train = case.folds != fold
        ratio = (
            weights[train].sum() / weights.sum() * _spread(case, slice(None)) / _spread(case, train)
        )
        curve += [_held_out_deviance(case, train, penalty * ratio) for penalty in grid]
    yield compare("CV curve", curve / weights.sum(), answer["raw"]["cvm"], tolerances.GLMNET_CURVE)


def _spread(case: Case, rows: Any) -> float:
    if case.family != "gaussian":
        return 1.0
    y = (case.y if case.offset is None else case.y - case.offset)[rows]
    return float(np.std(y) if case.intercept else np.sqrt(np.mean(y**2)))


def _held_out_deviance(case: Case, train: np.ndarray, penalty: float) -> float:
    """Refit natively on the training rows of the standardised X, and score the others."""
    from scipy.special import expit, kl_div

    whole = replace(case, X=case.data.X, standardize=False)
    fit = whole.subset(train).estimate(method="reml", penalty=penalty)
    test = whole.subset(~train)
    eta = np.asarray(fit.predict(test.X, test.fixed, offset=test.offset, scale="link"))
    if case.family == "gaussian":
        return float(np.sum((test.y - eta) ** 2))
    if case.family == "poisson":
        return float(2 * kl_div(test.y, np.exp(eta)).sum())
    trials = 1 if test.trials is None else test.trials
    successes = kl_div(test.y, trials * expit(eta))
    return float(2 * np.sum(successes + kl_div(trials - test.y, trials * expit(-eta))))


def _pcr(case: Case, call: Call, answer: Answer) -> Iterator[Row]:
    """ridge centres y but divides by n - r, where we count the intercept too."""
    fit = case.estimate(method="pcr")
    r = fit.details["components"]
    yield compare("components", r, answer["raw"]["max.nPCs"], tolerances.RIDGE)
    sigma2 = fit.sigma2 * (fit.n - r - 1) / (fit.n - r)
    yield compare("sigma2", sigma2, answer["sigma2"], tolerances.RIDGE)


def _hilmm(case: Case, call: Call, answer: Answer) -> Iterator[Row]:
    bare = replace(case, y=centred_response(case), offset=None, intercept=False)
    fit = bare.estimate(method="hilmm")
    row = compare("h2", fit.h2, answer["h2"], tolerances.HILMM)
    if row.verdict == AGREE:
        yield row
        yield compare(
            "se of h2", fit.se["h2"], answer["raw"]["standard_deviation"], tolerances.HILMM
        )
        return
    with np.errstate(divide="ignore"):
        native = Point(bare.data.s * (1 - fit.h2) / np.array([fit.h2]))
    other = None if answer["penalty"] is None else Point(np.array([answer["penalty"]]))
    # A score cannot resolve 1e-6 in its argument, so the native optimum is confirmed to 1e-4.
    yield row.ruled(*settle(Referee(bare.data, "mml"), native, other, tolerances.MGCV.limit))
