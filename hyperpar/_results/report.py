"""A Fit as text, as tables and as plain data."""

import math
import textwrap
from typing import Any

import numpy as np
import pandas as pd

from hyperpar._results.inference import Inference, offered
from hyperpar._results.means import h2_of_mean, meaning_of_h2
from hyperpar._solvers.checks.rules import DISPERSION
from hyperpar._solvers.solution import PARAMETERS, SignalTest
from hyperpar._support.errors import count

FORMAT = 1
_PLAIN = (
    *("method", "family", "solver", "n", "p", *PARAMETERS, "h2_scale", "theta"),
    *("loglik", "converged", "boundary", "notes", "details"),
)
_BOUNDARIES = {
    "no_signal": "Boundary no_signal: the best fit has tau2 = 0 and an infinite penalty.",
    "no_noise": "Boundary no_noise: the best fit has a penalty of 0.",
}
_UNINFORMED = 0.6  # an interval for h2 this wide says little


def number(value: Any, digits: int = 4) -> str:
    if value is None or math.isnan(value):
        return ""
    return f"{value:.0f}" if 10**digits <= abs(value) < 1e7 else f"{value:.{digits}g}"


def aligned(rows: list[list[str]]) -> list[str]:
    """Align the columns, leaving out those with nothing under their heading."""
    columns = [column for column in zip(*rows, strict=True) if any(column[1:])]
    widths = [max(map(len, column)) for column in columns]
    return [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
        for row in zip(*columns, strict=True)
    ]


def _span(lower: float, upper: float) -> str:
    return "" if math.isnan(lower) else f"{number(lower)} to {number(upper)}"


def _row(name: str, value: float, se: float, lower: float, upper: float) -> list[str]:
    return [name, number(value), number(se, 3), _span(lower, upper)]


def summary(fit: Inference, prevalence: float | None, notes: bool, robust: bool) -> str:
    se, (interval, no_interval) = offered(lambda: fit.se)[0], offered(fit.confint)
    rows = [["", "estimate", "se", "95% interval"]]
    for name in PARAMETERS:
        if (value := getattr(fit, name)) is not None:
            ends = (np.nan, np.nan) if interval is None else interval.loc[name]
            rows.append(_row(name, value, np.nan if se is None else se[name], *ends))
    if "h2_mc_se" in fit.details:
        rows.append(["h2, Monte Carlo", "", number(fit.details["h2_mc_se"], 2), ""])
    if (of_mean := offered(lambda: h2_of_mean(fit, 0.95))[0]) is not None:
        rows += [_row(f"h2 of a sample's mean, {name}", *row) for name, row in of_mean.iterrows()]
    if fit.theta is not None:
        rows.append(_row("theta", fit.theta, np.nan, np.nan, np.nan))
    sentences = [f"h2 is on the {fit.h2_scale} scale."] if fit.h2 is not None else []
    if prevalence is not None:
        liability = fit.liability_h2(prevalence)
        rows.append(_row("liability h2", *liability))
        sentences.append(
            f"The liability h2 is by PCGC regression, at a prevalence of {prevalence:g}."
        )
        if liability["lower"] > 1:
            sentences.append("A liability h2 above 1 means that the threshold model fits poorly.")
        elif not 0 <= liability["h2"] <= 1:
            sentences.append("PCGC is not held within 0 and 1, which keeps it unbiased.")

    size = f"n = {fit.n:,}" + ("" if fit.p is None else f", p = {fit.p:,}")
    if "events" in fit.details:
        size += f", {count(fit.details['events'], 'event')}"
    lines = [
        f"{fit.method} fit, {fit.family} response, {size}, {fit.solver} solver",
        *aligned(rows),
    ]
    sentences += meaning_of_h2(fit._effects.problem) * (fit.h2 is not None)
    if any(term.factor for term in fit._effects.problem.terms):
        lines += ["", *aligned(_shares(fit)), ""]
    elif len(fit._effects.problem.terms) > 1:
        order = ["tau2", "tau2_se", "penalty", "h2", "h2_se"]
        body = [
            [str(name), *map(number, row[order]), _span(row["h2_lower"], row["h2_upper"])]
            for name, row in fit.components.iterrows()
        ]
        lines += ["", *aligned([["component", *order, "95% interval of h2"], *body]), ""]
    lines += _enrichments(fit.components) if len(fit._effects.problem.terms) > 1 else []
    sentences += _verdicts(fit, interval, _robust(fit, robust))
    sentences += [no_interval] * bool(no_interval) + [f"Note: {note}" for note in fit.notes * notes]
    for sentence in sentences:
        lines += textwrap.wrap(sentence, 96, subsequent_indent="  ", break_on_hyphens=False)
    return "\n".join(lines)


def _enrichments(parts: pd.DataFrame) -> list[str]:
    if "enrichment" not in parts or parts["enrichment"].isna().all():
        return []
    rows = [["component", "columns", "enrichment", "se", "95% interval"]]
    for name, row in parts.dropna(subset="p").iterrows():
        label, *values = _row(str(name), *row.filter(like="enrichment"))
        rows.append([label, f"{row['p']:,.0f}", *values])
    return [*aligned(rows), ""]


def _shares(fit: Inference) -> list[list[str]]:
    """A design's table: each term's variance and share."""
    rows = [["component", "tau2", "variance", "se", "95% interval", "share", "se", "95% interval"]]
    for name, row in fit.components.iterrows():
        variance, share = (
            _row("", *(row[column + part] for part in ("", "_se", "_lower", "_upper")))[1:]
            for column in ("variance", "h2")
        )
        rows.append([str(name), number(row["tau2"]), *variance, *share])
    if fit.sigma2 is not None:
        total = (1.0,) * len(rows)
        share = _row("", *fit._ask("share", (0.0,) * (len(rows) - 1) + (1.0,), total, 0.95))[1:]
        se = offered(lambda: fit.se["sigma2"])[0]
        rows.append(["noise", "", number(fit.sigma2), number(se, 3), "", *share])
    return rows


def _failed(fit: Inference) -> list[str]:
    """The names of the checks that warned."""
    overdispersed = fit.details.get(DISPERSION, {}).get("warned", False)
    return [check.name for check in fit._checked.failures] + [DISPERSION] * bool(overdispersed)


def _robust(fit: Inference, asked: bool) -> SignalTest | None:
    """The robust test, if it was asked for or a check failed."""
    if asked:
        return fit.test(robust=True)
    return offered(lambda: fit.test(robust=True))[0] if _failed(fit) else None


def _tested(title: str, symbol: str, test: SignalTest) -> str:
    pvalue = "p < 1e-300" if test.pvalue < 1e-300 else f"p = {test.pvalue:.2g}"
    return f"{title}: {symbol} = {number(test.statistic)}, {pvalue} ({test.null})."


def _verdicts(
    fit: Inference, interval: pd.DataFrame | None, robust: SignalTest | None
) -> list[str]:
    sentences = []
    if (test := offered(fit.test)[0]) is not None:
        sentences.append(_tested("Test of no signal", "LR", test))
    if robust is not None:
        sentences.append(_tested("Robust test of no signal", "z", robust))
    if failed := _failed(fit):
        sentences.append(f"Failed checks of the model: {', '.join(failed)}.")
    if fit.boundary:
        sentences.append(_BOUNDARIES[fit.boundary])
    if interval is not None:
        low, high = interval.loc["h2"]
        if high - low > _UNINFORMED:
            sentences.append(
                f"The data hardly inform the answer: any h2 from {low:.2f} to {high:.2f} fits them."
            )
    return sentences


def as_dict(fit: Inference, prevalence: float | None, robust: bool) -> dict[str, Any]:
    se, interval, test = (
        offered(question)[0] for question in (lambda: fit.se, fit.confint, fit.test)
    )
    liability, of_mean = None, offered(lambda: h2_of_mean(fit, 0.95))[0]
    if prevalence is not None:
        found = fit.liability_h2(prevalence)
        liability = {"prevalence": prevalence, **found, **found.attrs}
    return _plain(
        {
            "format": FORMAT,
            **{name: getattr(fit, name) for name in _PLAIN},
            "se": None if se is None else se.to_dict(),
            "confint": None if interval is None else {"level": 0.95, **interval.to_dict("index")},
            "test": test and vars(test),
            "robust_test": (permuted := _robust(fit, robust)) and vars(permuted),
            "failed_checks": _failed(fit),
            "transform": fit._effects.problem.model.transform,
            "components": fit.components.to_dict("index"),
            "liability_h2": liability,
            "h2_of_mean": None if of_mean is None else of_mean.to_dict("index"),
        }
    )


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value
