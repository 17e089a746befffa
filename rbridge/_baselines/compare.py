"""All the R baselines side by side, and beside hyperpar's own methods."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

import hyperpar as hp
from rbridge._baselines.glmnet import glmnet
from rbridge._baselines.hilmm import hilmm
from rbridge._baselines.job import checked_choice
from rbridge._baselines.mgcv import mgcv
from rbridge._baselines.penalized import penalized
from rbridge._baselines.result import RFit
from rbridge._baselines.ridge import ridge
from rbridge._errors import RError, RNotRecorded
from rbridge._recording.recording import current
from rbridge._setup.packages import require
from rbridge._types import (
    ColumnWeightsLike,
    FactorsLike,
    FamilyLike,
    FoldsLike,
    PredictorsLike,
    TableLike,
    VectorLike,
)

BASELINES: dict[str, Callable[..., RFit]] = {
    "mgcv_reml": partial(mgcv, method="REML"),
    "mgcv_ml": partial(mgcv, method="ML"),
    "mgcv_gcv": partial(mgcv, method="GCV.Cp"),
    "glmnet": glmnet,
    "penalized": penalized,
    "ridge": ridge,
    "hilmm": hilmm,
}
COUNTERPARTS = dict(zip(BASELINES, ["reml", "mml", "gcv", "cv", "cv", "pcr", "hilmm"], strict=True))
CROSS_VALIDATING = ("glmnet", "penalized")
ESTIMATES = ["tau2", "sigma2", "penalty", "h2"]


def compare(
    X: PredictorsLike,
    y: TableLike,
    methods: Sequence[str] | None = None,
    *,
    family: FamilyLike = "gaussian",
    fixed: TableLike | None = None,
    intercept: bool | None = None,
    standardize: bool = True,
    offset: VectorLike | None = None,
    folds: FoldsLike | None = None,
    impute: str | None = None,
    timeout: float | None = None,
    native: bool = False,
    weights: ArrayLike | None = None,
    random: FactorsLike | None = None,
    interaction: FactorsLike | None = None,
    strata: ArrayLike | None = None,
    column_weights: ColumnWeightsLike | None = None,
    alpha: float | None = None,
    transform: str | None = None,
) -> pd.DataFrame:
    """Run the baselines and give a row for each: tau2, sigma2, penalty, h2, version and note.

    Args:
        X: The n x p predictors, a `Gram`, or a dict of those.
        y: The n responses.
        methods: Among mgcv_reml, mgcv_ml, mgcv_gcv, glmnet, penalized, ridge and hilmm; by
            default all.
        intercept: None leaves each baseline its default.
        folds: For the two that cross-validate, as in `glmnet`.
        timeout: Seconds for each baseline.
        native: Put each baseline, now labelled "... (R)", under its counterpart from `hp.compare`.
            The column `source` tells them apart.

    The other arguments are those of `hyperpar.estimate`.

    Returns:
        A row per baseline, which `hp.plot_comparison` draws. One that does not apply, is not
        installed or fails has NaN and the reason.

    Examples:
        >>> import hyperpar as hp, rbridge
        >>> X, y = hp.simulate(60, 20, h2=0.8, seed=0)
        >>> rbridge.compare(X, y, ["mgcv_reml", "mgcv_gcv"])["penalty"].notna().tolist()
        [True, True]
    """
    names = [methods] if isinstance(methods, str) else list(methods or BASELINES)
    for name in names:
        checked_choice("Each method", name, list(BASELINES))
    options: dict[str, Any] = {
        "family": family,
        "fixed": fixed,
        "standardize": standardize,
        "offset": offset,
    }
    options |= {"impute": impute} | ({} if intercept is None else {"intercept": intercept})
    further = {"weights": weights, "random": random, "interaction": interaction, "strata": strata}
    further |= {"column_weights": column_weights, "alpha": alpha, "transform": transform}
    further = {name: value for name, value in further.items() if value is not None}
    options |= further
    # Bad data and a missing R are errors of the whole call, not reasons for one row.
    data = hp.prepare(X, y, folds=folds, **options)
    shared_notes = list(data.notes)
    about = {"n": data.n, "p": data.p, "family": data.family, "notes": shared_notes}
    del data
    if current() is None:
        require("base")
    rows, unrecorded = {}, []
    for name in names:
        own = {"folds": folds} if name in CROSS_VALIDATING else {}
        try:
            if further and not name.startswith("mgcv"):
                raise hp.InputError(f"rbridge.{name} takes no {', '.join(further)}. Use mgcv.")
            rows[name] = _row(
                BASELINES[name](X, y, timeout=timeout, **own, **options), shared_notes
            )
        except (hp.InputError, RError) as error:
            rows[name] = {"version": "", "note": " ".join(str(error).splitlines())}
            if isinstance(error, RNotRecorded):
                unrecorded.append(error)
    for missing in unrecorded:  # only a package that was never recorded may be left out
        if missing.outdated or not any(row["version"] for row in rows.values()):
            raise missing
    table = pd.DataFrame(list(rows.values()), list(rows), [*ESTIMATES, "version", "note"])
    table = table.astype(dict.fromkeys(ESTIMATES, float)).rename_axis("method")
    if native:
        table = _beside_native(table, X, y, folds, options)
    table.attrs = about
    return table


def _row(fit: RFit, shared_notes: list[str]) -> dict[str, Any]:
    values = {name: getattr(fit, name) for name in ESTIMATES}
    notes = [note for note in fit.notes if note not in shared_notes]
    if isinstance(fit.penalty, dict):
        notes.append(
            "Penalties: " + ", ".join(f"{k} {v:.6g}" for k, v in fit.penalty.items()) + "."
        )
    numbers = {name: value for name, value in values.items() if not isinstance(value, dict)}
    return numbers | {"version": fit.versions[fit.package], "note": " ".join(notes)}


def _beside_native(
    theirs: pd.DataFrame, X: Any, y: Any, folds: Any, options: Mapping[str, Any]
) -> pd.DataFrame:
    """The counterparts get the same folds and, as R's HiLMM has none, hilmm no intercept."""
    methods: dict[str, Any] = {COUNTERPARTS[name]: COUNTERPARTS[name] for name in theirs.index}
    if "cv" in methods and folds is not None:
        methods["cv"] = folds if isinstance(folds, hp.CV) else hp.CV(folds)
    tables = []
    if "hilmm" in methods and "intercept" not in options and options["family"] == "gaussian":
        tables.append(hp.compare(X, y, [methods.pop("hilmm")], intercept=False, **options))
    if methods:
        tables.append(hp.compare(X, y, methods, **options))
    ours = pd.concat(tables).assign(source="hyperpar", version=hp.__version__)
    order = [label for name in theirs.index for label in (COUNTERPARTS[name], f"{name} (R)")]
    theirs = theirs.assign(source="R", converged=theirs["version"] != "").rename("{} (R)".format)
    columns = ["source", *ESTIMATES, "converged", "version", "note"]
    return pd.concat([ours[columns], theirs[columns]]).loc[list(dict.fromkeys(order))]
