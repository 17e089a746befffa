"""The methods that each figure compares, and how they are applied to one data set."""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

import hyperpar as hp
import rbridge
from validation._paper.settings import Setting
from validation._replicates import Row, describe

VARIANCES = ("tau2", "sigma2", "penalty", "h2")
PENALTY = ("penalty",)
FOLDS = 10


@dataclass(frozen=True)
class Method:
    """A column of a box plot. The paper's model has no intercept, so that is the default."""

    label: str
    method: Any
    """The `method` argument of `hp.estimate`, or the name of a function of rbridge."""
    quantities: tuple[str, ...] = VARIANCES
    intercept: bool = False
    in_r: bool = False
    options: Mapping[str, Any] = field(default_factory=dict)


def _r(
    label: str, function: str, quantities: tuple[str, ...], intercept: bool, **options: Any
) -> Method:
    return Method(f"{label} (R)", function, quantities, intercept, True, options)


OURS = (Method("REML*", "reml", intercept=True), Method("HE*", "he", intercept=True))
"""Not in the paper: hyperpar's default, and its moment estimator."""


def methods_for(setting: Setting, with_r: bool | Collection[str]) -> list[Method]:
    """`with_r` asks for all R packages, for none, or for those whose function it names."""
    table = {"linear": _linear, "bayes": _bayes, "mixed": _mixed, "glm": _glm}[setting.kind]
    return [m for m in table(setting) if not m.in_r or with_r is True or m.method in (with_r or ())]


def _linear(setting: Setting) -> Iterator[Method]:
    yield Method("MML", "mml")
    yield Method("MoM", "mom")
    yield Method("PCR", "pcr", ("sigma2",))
    yield Method("Basic", "basic", ("sigma2",))
    yield Method("Basic at 1", hp.Basic(penalty=1.0), ("sigma2",))
    yield Method("GCV", "gcv", PENALTY)
    yield Method("CV", "cv", PENALTY, intercept=True)
    yield Method("HiLMM", "hilmm", ("h2",))
    yield Method("Bayes", "bayes")
    yield from OURS
    yield _r("mgcv REML", "mgcv", VARIANCES, True, method="REML")
    yield _r("glmnet", "glmnet", PENALTY, True)
    yield _r("penalized", "penalized", PENALTY, True)
    yield _r("ridge", "ridge", ("sigma2",), True)
    yield _r("HiLMM", "hilmm", ("h2",), False)


def _bayes(setting: Setting) -> Iterator[Method]:
    yield Method("MML", "mml")
    yield Method("Bayes", "bayes")
    yield from OURS


def _mixed(setting: Setting) -> Iterator[Method]:
    yield Method("MML", "mml")
    yield Method("REML", "reml")
    yield Method("CV", "cv", PENALTY, intercept=True)
    yield from OURS
    yield _r("mgcv REML", "mgcv", VARIANCES, True, method="REML")
    yield _r("glmnet", "glmnet", PENALTY, True)


def _glm(setting: Setting) -> Iterator[Method]:
    """The paper's pseudo-inverse amounts to an intercept. Its `penalized` has one, glmnet not."""
    yield Method("MML", "mml", PENALTY, intercept=True)
    yield Method("GCV", "gcv", PENALTY, intercept=True)
    yield Method("CV", "cv", PENALTY, intercept=True)
    if setting.family == "poisson":
        yield Method("CV, no intercept", "cv", PENALTY)
    yield Method("REML*", "reml", PENALTY, intercept=True)
    binary = setting.family == "binomial" and setting.trials == 1
    if binary:
        yield Method("EP*", "ep", PENALTY, intercept=True)
    yield _r("mgcv ML", "mgcv", PENALTY, True, method="ML")
    yield _r("mgcv GCV", "mgcv", PENALTY, True, method="GCV.Cp")
    yield _r("glmnet", "glmnet", PENALTY, False)
    if binary or setting.family == "poisson":
        yield _r("penalized", "penalized", PENALTY, True)


def apply(
    methods: Sequence[Method],
    X: Any,
    y: Any,
    truth: Mapping[str, float],
    folds: hp.CV,
    **model: Any,
) -> list[Row]:
    """Give a row per method and quantity. A method that fails gets one row, with the cause."""
    answers = _native([method for method in methods if not method.in_r], X, y, folds, model)
    for method in methods:
        if method.in_r:
            answers[method.label] = _baseline(method, X, y, folds, model)
    return [row for method in methods for row in _rows(method, answers[method.label], truth)]


def _native(
    methods: Sequence[Method], X: Any, y: Any, folds: hp.CV, model: Mapping[str, Any]
) -> dict[str, dict[str, Any]]:
    """X is standardised already. One pass over it serves the fits with and without intercept."""
    design = hp.Gram(X @ X.T) if X.shape[1] >= X.shape[0] else X
    answers = {}
    for intercept in {method.intercept for method in methods}:
        group = {
            method.label: folds if method.method == "cv" else method.method
            for method in methods
            if method.intercept == intercept
        }
        answers.update(hp.compare(design, y, group, intercept=intercept, **model).to_dict("index"))
    return answers


def _baseline(
    method: Method, X: Any, y: Any, folds: hp.CV, model: Mapping[str, Any]
) -> dict[str, Any]:
    options = {**model, **method.options, "intercept": method.intercept}
    if method.method in ("glmnet", "penalized"):
        options["folds"] = folds
    try:
        result = getattr(rbridge, method.method)(X, y, **options)
    except (rbridge.RError, hp.InputError) as error:
        return {"converged": False, "note": describe(error)}
    answer = {quantity: getattr(result, quantity) for quantity in method.quantities}
    return {**answer, "boundary": _boundary(result), "converged": True}


def _boundary(result: "rbridge.RFit") -> str | None:
    penalty, h2 = result.penalty, result.h2
    if result.package == "glmnet":
        grid = result.raw["lambda"]
        return None if min(grid) < result.raw["lambda.min"] < max(grid) else "end_of_grid"
    if penalty == math.inf or (h2 is not None and h2 <= 0):
        return "no_signal"
    return "no_noise" if penalty == 0 or (h2 is not None and h2 >= 1) else None


def _rows(method: Method, answer: Mapping[str, Any], truth: Mapping[str, float]) -> list[Row]:
    if not answer["converged"] or any(pd.isna(answer[quantity]) for quantity in method.quantities):
        return [{"method": method.label, "error": answer.get("note") or "no estimate"}]
    boundary = "" if pd.isna(answer["boundary"]) else answer["boundary"]
    return [
        estimate_row(method.label, quantity, answer[quantity], truth[quantity], boundary)
        for quantity in method.quantities
    ]


def estimate_row(
    method: str,
    quantity: str,
    value: float,
    truth: float,
    boundary: str | None = "",
    case: str = "",
) -> Row:
    """A line of replicates.csv. `case` is a left-out sample, or the size of a timing."""
    return {
        "case": case,
        "method": method,
        "quantity": quantity,
        "value": float(value),
        "truth": float(truth),
        "boundary": boundary or "",
    }
