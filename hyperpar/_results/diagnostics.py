"""The checks of a fit as a table, and its residuals as a table and a picture."""

from typing import Any

import numpy as np
import pandas as pd

from hyperpar._solvers.checks import rules
from hyperpar._solvers.checks.checked import Checked
from hyperpar._solvers.checks.rules import Check
from hyperpar._solvers.solution import numerics
from hyperpar._support.errors import InputError
from hyperpar._support.types import Array

_POINT, _MARK, _FAINT = "#1f4e79", "#c0392b", "0.45"
_NAMED = 5  # outliers that get their ID in the picture
_RASTER_FROM = 5000  # points, beyond which a vector file grows too large


def table(checked: Checked, details: dict[str, Any]) -> pd.DataFrame:
    checks, labels = checked.findings.complete(checked.trait), checked.findings.labels
    if found := details.get(rules.DISPERSION):
        failed = bool(found["warned"])
        message = rules.ON_DISPERSION * failed
        checks.append(Check(rules.DISPERSION, found["statistic"], np.nan, failed, None, message))

    def named(rows: Array | None) -> list[Any]:
        listed = [] if rows is None else labels(rows).tolist()
        return [tuple(each) if isinstance(each, list) else each for each in listed]

    rows = [
        (check.statistic, check.limit, not check.failed, named(check.samples), check.message)
        for check in checks
    ]
    index = pd.Index([check.name for check in checks], name="check")
    return pd.DataFrame(rows, index, ["statistic", "limit", "passed", "samples", "message"])


def residuals(checked: Checked) -> pd.DataFrame:
    findings = checked.findings
    if findings.fits_exactly(checked.trait):
        raise InputError("X fits y exactly, so there are no residuals. See the fit's notes.")
    problem, held_out = findings.problem, findings.held_out
    with numerics(problem.n):
        found = held_out.residuals(np.array([checked.trait]))
    far = np.abs(held_out.extremes(found)[:, 0]) > findings.limits[0]
    columns = {
        "residual": np.where(findings.counted, found[:, 0], np.nan),
        "diagonal": findings.review.plain_diagonal,
        "outlier": far & findings.has_residuals(checked.trait),
    }
    index = pd.Index(findings.labels(np.arange(problem.n)), tupleize_cols=False)
    return pd.DataFrame(columns, index.rename("row" if problem.samples.ids is None else "id"))


def plot(found: pd.DataFrame, title: str, axes: Any) -> Any:
    from scipy.special import ndtri

    if axes is None:
        from matplotlib import pyplot

        figure, axes = pyplot.subplots(1, 2, figsize=(9, 4), layout="constrained", sharey=True)
        figure.suptitle(title, fontsize="medium")
    elif np.shape(axes) != (2,):
        raise InputError("plot_residuals draws two panels. Give two Axes, or none.")
    found = found.dropna().sort_values("residual")
    n, r, far = len(found), found["residual"].to_numpy(), found["outlier"].to_numpy()
    expected = ndtri((np.arange(n) + 5 / 8) / (n + 1 / 4))
    largest = np.flatnonzero(far)[np.argsort(-np.abs(r[far]))][:_NAMED]
    for ax, x in zip(axes, (expected, found["diagonal"].to_numpy()), strict=True):
        ax.scatter(x[~far], r[~far], 9, _POINT, alpha=0.6, lw=0, rasterized=n > _RASTER_FROM)
        ax.scatter(x[far], r[far], 16, _MARK, lw=0)
    for i in largest:
        side = -1 if r[i] > 0 else 1
        place = {"xytext": (5 * side, 0), "ha": "right" if side < 0 else "left", "va": "center"}
        style = {"textcoords": "offset points", "color": _MARK, "fontsize": "small"}
        axes[0].annotate(str(found.index[i]), (expected[i], r[i]), **place, **style)
    axes[0].plot(expected[[0, -1]], expected[[0, -1]], color=_FAINT, lw=1)
    axes[0].set(xlabel="normal quantile", ylabel="standardised leave-one-out residual")
    _spread(axes[1], found)
    return axes


def _spread(ax: Any, found: pd.DataFrame) -> None:
    """Lines at two root mean squares, in up to eight groups along the diagonal."""
    ordered = found.sort_values("diagonal")[["diagonal", "residual"]].to_numpy()
    groups = np.array_split(ordered, int(np.clip(len(ordered) // 25, 2, 8)))
    x = [np.median(group[:, 0]) for group in groups]
    band = np.array([2 * np.sqrt(np.mean(group[:, 1] ** 2)) for group in groups])
    ax.plot(x, band, x, -band, color=_FAINT, lw=1, marker=".")
    ax.lines[-1].set_label("2 sd, by group")
    ax.set(xlabel="K's diagonal, relative to its mean")
    ax.legend(fontsize="small")
