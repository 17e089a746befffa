"""How close do the estimates come for counts, classes, survival times and several components?"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import hyperpar as hp
import rbridge
from validation._replicates import Job, Row
from validation._studies.study import Resources, Study

_BLOCKS = {"strong": (100, 0.3), "weak": (400, 0.2), "null": (400, 0.0)}  # columns, h2


def _row(method: str, quantity: str, truth: float, estimate: Any, ends: Any = None) -> Row:
    covered = None if ends is None else float(ends[0] <= truth <= ends[1])
    row = {"method": method, "quantity": quantity, "truth": truth, "estimate": estimate}
    return row | {"covered": covered}


def _scored(method: str, fit: hp.Fit, name: str, truth: float, times_p: bool = False) -> Row:
    assert fit.p is not None
    unit, ends = (fit.p if times_p else 1), None
    with suppress(hp.InputError):  # cross-validation has no interval
        ends = unit * fit.confint().loc[name].to_numpy()
    return _row(method, "p " * times_p + name, unit * truth, unit * getattr(fit, name), ends)


def _poisson(_: int, rng: np.random.Generator) -> list[Row]:
    drawn = hp.simulate(100, 1000, tau2=0.01, family="poisson", seed=rng)
    return [
        _scored(
            "reml", hp.estimate(*drawn, family="poisson", method="reml"), "penalty", drawn.penalty
        )
    ]


def _binary(_: int, rng: np.random.Generator) -> list[Row]:
    drawn = hp.simulate(300, 600, tau2=4 / 600, family="binomial", seed=rng)
    fit = partial(hp.estimate, *drawn, family="binomial")
    return [
        _scored(label, fit(method=method), "tau2", drawn.tau2, times_p=True)
        for label, method in {"ep": "ep", "Laplace (reml)": "reml", "cv": "cv"}.items()
    ]


def _cox(with_r: bool, _: int, rng: np.random.Generator) -> list[Row]:
    drawn = hp.simulate(100, 150, tau2=0.01, family="cox", seed=rng)
    rows = [
        _scored(method, hp.estimate(*drawn, family="cox", method=method), "penalty", drawn.penalty)
        for method in ("reml", "cv")
    ]
    if with_r:
        penalty = rbridge.penalized(*drawn, family="cox").penalty
        rows.append(_row("penalized's CV", "penalty", drawn.penalty, penalty))
    return rows


def _overdispersed(_: int, rng: np.random.Generator) -> list[Row]:
    family, theta = "negative_binomial", 2.0
    drawn = hp.simulate(200, 300, tau2=0.5 / 300, family=family, theta=theta, intercept=2, seed=rng)
    fits = {name: hp.estimate(*drawn, family=name, method="reml") for name in ("poisson", family)}
    rows = [_scored(name, fit, "tau2", drawn.tau2, times_p=True) for name, fit in fits.items()]
    return [*rows, _row(family, "theta", theta, fits[family].theta)]


def _components(_: int, rng: np.random.Generator) -> list[Row]:
    n, total = 300, sum(h2 for _, h2 in _BLOCKS.values())
    X, y = {}, np.sqrt(1 - total) * rng.standard_normal(n)
    for name, (p, h2) in _BLOCKS.items():
        drawn = hp.simulate(n, p, tau2=h2 / p, seed=rng)
        X[name], y = drawn.X, y + drawn.X @ drawn.coef
    fit = hp.estimate(X, y)
    shares = fit.components["h2"]
    rows = [_row("reml", f"h2 of {name}", h2, shares[name]) for name, (_, h2) in _BLOCKS.items()]
    return [*rows, _scored("reml", fit, "h2", total)]


def _summarise(rows: pd.DataFrame) -> pd.DataFrame:
    """Quantiles that are observed values, since an estimate may be infinite."""
    groups = rows.astype({"covered": float}).groupby(["method", "quantity"], sort=False)
    table = groups[["truth"]].first()
    for name, share in {"lower quartile": 0.25, "median": 0.5, "upper quartile": 0.75}.items():
        table[name] = groups["estimate"].agg(np.quantile, share, method="inverted_cdf")
    table["at 0 or inf %"] = 100 * groups["estimate"].agg(lambda x: x.isin([0, np.inf]).mean())
    table["coverage %"] = 100 * groups["covered"].mean()
    return table


def _ep_is_close(table: pd.DataFrame) -> dict[str, bool]:
    row = table.loc["ep"].iloc[0]
    return {"EP's median is within 30% of the truth.": abs(row["median"] / row["truth"] - 1) <= 0.3}


def _alone(name: str, function: Callable[..., list[Row]]) -> Callable[[Resources], list[Job]]:
    return lambda given: [Job(name, function, given.replicates)]


ESTIMATION = {
    "poisson": Study("Poisson, n = 100, p = 1000", 500, _alone("poisson", _poisson), _summarise),
    "binary": Study(
        "Two classes, n = 300, p = 600", 100, _alone("binary", _binary), _summarise, _ep_is_close
    ),
    "cox": Study(
        "Cox, n = 100, p = 150",
        100,
        lambda given: [Job("cox", partial(_cox, given.with_r), given.replicates)],
        _summarise,
    ),
    "overdispersed": Study(
        "Negative binomial counts, n = 200, p = 300",
        100,
        _alone("overdispersed", _overdispersed),
        _summarise,
    ),
    "components": Study(
        "Three blocks of 100, 400 and 400 columns, n = 300",
        100,
        _alone("components", _components),
        _summarise,
    ),
}
