"""`agree` and `assert_agrees`: the agreement table on the user's own data."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import asdict
from numbers import Real
from typing import Any, TypeAlias

import pandas as pd
from numpy.typing import ArrayLike

import hyperpar as hp
import rbridge
from validation._agreement import calls, table
from validation._agreement.calls import Call
from validation._agreement.case import Case, from_inputs
from validation._agreement.session import Session

MatrixLike: TypeAlias = ArrayLike | pd.DataFrame | hp.Gram
FactorsLike: TypeAlias = str | ArrayLike | pd.DataFrame | Mapping[str, ArrayLike | pd.DataFrame]
Names: TypeAlias = str | Sequence[str] | None

COLUMNS = ["tool", "quantity", "native", "other", "difference", "tolerance", "source", "verdict"]
NOTHING = (
    "There is nothing to compare: for this model these packages have no counterpart of the native "
    "method. mgcv has one of reml for every model."
)


def agree(
    X: MatrixLike | Mapping[str, MatrixLike],
    y: ArrayLike,
    *,
    family: str | hp.Binomial = "gaussian",
    fixed: ArrayLike | pd.DataFrame | None = None,
    intercept: bool = True,
    standardize: bool = True,
    offset: ArrayLike | None = None,
    impute: str | None = None,
    method: Names = None,
    packages: Names = None,
    timeout: float | None = None,
    references: str | os.PathLike[str] | None = None,
    weights: ArrayLike | None = None,
    random: FactorsLike | None = None,
    interaction: FactorsLike | None = None,
    strata: ArrayLike | None = None,
    column_weights: ArrayLike | Mapping[str, ArrayLike] | None = None,
    alpha: float | None = None,
    transform: str | None = None,
) -> pd.DataFrame:
    """Fit the same model natively and in R, and judge each difference.

    Where two optima differ by more than the tolerance, a dense formula that shares no code with
    either scores both. Inside `rbridge.recording`, R's answers are recorded and replayed.

    Args:
        X: Samples by columns, a `Gram`, or a dict of those.
        y: The response, one for each record.
        method: Only these of reml, mml, gcv, cv, pcr and hilmm.
        packages: Among mgcv, glmnet, penalized, ridge, HiLMM and lme4, or "all". By default those
            that have `method`, or else mgcv.
        timeout: Seconds for each call of R.
        references: A recording to take R's answers from. R is then not run.

    The other arguments are those of `hyperpar.estimate`.

    Returns:
        A row per comparison: `tool`, `quantity`, `native`, `other`, their relative `difference`,
        the `tolerance`, the `source` (live or recorded), the `verdict` and a `remark`. A verdict is
        "agree", "same boundary", "other worse", "other outside" or, for a failure, "DISAGREE".
        `attrs` has the `notes` on the data and R's `versions`.

    Raises:
        rbridge.RUnavailable: If there is neither R with the package nor a recorded answer.

    Examples:
        >>> import hyperpar as hp, validation
        >>> X, y = hp.simulate(50, 80, h2=0.6, seed=1)
        >>> validation.agree(X, y, method="reml")["verdict"].tolist()
        ['agree', 'agree']
    """
    __tracebackhide__ = True
    check_timeout(timeout)
    wanted, methods = choose(packages, method)
    model: dict[str, Any] = {"family": family, "fixed": fixed, "offset": offset, "impute": impute}
    model |= {"intercept": intercept, "standardize": standardize}
    model |= {"weights": weights, "random": random, "interaction": interaction, "strata": strata}
    model |= {"column_weights": column_weights, "alpha": alpha, "transform": transform}
    case, notes = from_inputs("", X, y, **model)
    session = Session(wanted, timeout)
    with replaying(references):
        for call in planned(case, wanted, methods):
            session.add(case, call)
    found = pd.DataFrame(map(asdict, session.rows), columns=[*COLUMNS, "remark"])
    versions = session.versions["recorded"] | session.versions["live"]
    found.attrs = {"notes": notes, "versions": versions}
    return found


def assert_agrees(
    X: MatrixLike | Mapping[str, MatrixLike], y: ArrayLike, **options: object
) -> pd.DataFrame:
    """Run `agree`, and fail if a verdict is "DISAGREE".

    Args:
        X: Samples by columns, a `Gram`, or a dict of those.
        y: The response, one for each record.
        options: Those of `agree`.

    Returns:
        The table of `agree`.

    Raises:
        AssertionError: With the native value, R's, the difference and the tolerance of each
            failed row.

    Examples:
        >>> import hyperpar as hp, validation
        >>> X, y = hp.simulate(50, 80, h2=0.6, seed=1)
        >>> table = validation.assert_agrees(X, y, method="reml", packages="mgcv")
    """
    __tracebackhide__ = True
    keywords: dict[str, Any] = options
    found = agree(X, y, **keywords)
    failed = found[found["verdict"] == table.DISAGREE]
    if len(failed):
        rows = [table.Row(**row) for row in failed.to_dict("records")]
        heading = f"{len(failed)} of {len(found)} comparisons with R failed:"
        raise AssertionError(f"{heading}\n{table.render(rows, spelled_out=True)}")
    return found


def replaying(references: str | os.PathLike[str] | None) -> Any:
    return nullcontext() if references is None else rbridge.recording(references, "replay")


def check_timeout(timeout: float | None) -> None:
    if timeout is not None and not (isinstance(timeout, Real) and 0 < timeout < float("inf")):
        raise hp.InputError(f"The timeout must be a positive number of seconds: {timeout!r}.")


def choose(packages: Names, method: Names) -> tuple[list[str], list[str] | None]:
    """Give the packages to ask, and the methods to compare if not all."""
    methods = chosen("method", method, [*calls.METHODS]) if method else None
    default = [calls.METHODS[name] for name in methods] if methods else "mgcv"
    return chosen("package", packages or default, calls.PACKAGES), methods


def chosen(kind: str, given: str | Sequence[str], choices: Sequence[str]) -> list[str]:
    known = {name.lower(): name for name in choices}
    listed = given.split(",") if isinstance(given, str) else given
    names = list(known) if given == "all" else [str(name).strip().lower() for name in listed]
    if unknown := [name for name in names if name not in known]:
        raise hp.InputError(
            f"Unknown {kind} {unknown[0]!r}. Choose among {', '.join(known)}, or all."
        )
    return [known[name] for name in dict.fromkeys(names)]


def planned(case: Case, packages: Sequence[str], methods: Sequence[str] | None) -> list[Call]:
    found = [call for call in calls.plan(case) if call.package in packages]
    if not (found := [call for call in found if not methods or call.method in methods]):
        raise hp.InputError(NOTHING)
    return found
