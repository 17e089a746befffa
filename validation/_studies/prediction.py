"""How well do the defaults predict held-out samples, beside scikit-learn and cv.glmnet?"""

import sys
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pandas as pd
from sklearn.model_selection import KFold, StratifiedKFold
from sklearn.preprocessing import StandardScaler

import hyperpar as hp
import rbridge
from validation._replicates import Job, Row, single_threaded
from validation._studies import predictors
from validation._studies.data import RealData
from validation._studies.predictors import FORMULA, GLMNET, PLAIN, RATIO, SKLEARN, WRONG, Split
from validation._studies.study import Resources, Study

Contest = Callable[[Split], Iterator[Row]]

_FOLDS, _NEW, _COVERED = 5, 1000, "covered %"
_OMICS, _SURVIVAL = ("alon", "gravier", "shipp", "golub"), ("nki70", "sorlie")
_MEASURED = ("wheat", "riboflavin", "gasoline", "rat_eye")
_REAL: dict[str, Contest] = {
    **dict.fromkeys((*_OMICS, "khan"), predictors.classes),
    **dict.fromkeys(_SURVIVAL, predictors.survival),
    **dict.fromkeys(_MEASURED, predictors.measurements),
}
# The family, its models, n, p, p tau2, and the data sets per replicate.
_SIMULATED: dict[str, tuple[str, Contest, int, int, float, int]] = {
    "standard": ("gaussian", predictors.measurements, 100, 1000, 10, 3),
    "simulated classes, 100 x 1,000": ("binomial", predictors.classes, 100, 1000, 3.3, 7),
    "simulated classes, 100 x 100": ("binomial", predictors.classes, 100, 100, 10, 7),
    "simulated counts, v = 1": ("poisson", predictors.counts, 100, 500, 1, 30),
    "simulated counts, v = 2": ("poisson", predictors.counts, 100, 500, 2, 30),
}
_INTERVALS = {"interval, h2 = 0.5": 0.5, "interval, h2 = 0.1": 0.1}
_SETS_PER_REPLICATE = 50


def _real(data: RealData, name: str, glmnet: bool, _: int, rng: np.random.Generator) -> list[Row]:
    """One round of cross-validation, with the classes or the events spread over the folds."""
    (X, y), contest = data.read(name), _REAL[name]
    kind = KFold if contest is predictors.measurements else StratifiedKFold
    folds = kind(_FOLDS, shuffle=True, random_state=int(rng.integers(2**31)))
    rows = []
    for part, (a, b) in enumerate(folds.split(X, y if y.ndim == 1 else y[:, 1])):
        scale = StandardScaler().fit(X[a]).transform
        split = Split(scale(X[a]), y[a], scale(X[b]), y[b], True, glmnet)
        rows += [{"data": name, "part": part, **row} for row in contest(split)]
    return rows


def _simulated(name: str, _: int, rng: np.random.Generator) -> list[Row]:
    family, contest, n, p, signal, sets = _SIMULATED[name]
    rows = []
    for part in range(sets):
        X, y = hp.simulate(n + _NEW, p, tau2=signal / p, family=family, seed=rng)
        split = Split(X[:n], y[:n], X[n:], y[n:], False, False)
        rows += [{"data": name, "part": part, **row} for row in contest(split)]
    return rows


def _intervals(name: str, _: int, rng: np.random.Generator) -> list[Row]:
    """How often does the prediction +- 1.96 sd hold a new sample's signal?"""
    rows = []
    for part in range(_SETS_PER_REPLICATE):
        drawn = hp.simulate(150, 1000, h2=_INTERVALS[name], seed=rng)
        fit, new = hp.estimate(drawn.X[:100], drawn.y[:100]), drawn.X[100:]
        for model, wide in {"unconditional": True, "conditional": False}.items():
            mean, sd = fit.predict(new, return_std=True, unconditional=wide)
            covered = 100 * np.mean(np.abs(new @ drawn.coef - mean) <= 1.96 * sd)
            rows.append({"data": name, "part": part, "model": model, _COVERED: covered})
    return rows


def _jobs(names: tuple[str, ...], given: Resources) -> list[Job]:
    names = tuple(name for name in names if given.only in name)
    real = given.data.among(*(name for name in names if name in _REAL))
    glmnet = any(name in _OMICS + _SURVIVAL for name in real) and _has_glmnet()
    work = {name: partial(_real, given.data, name, glmnet) for name in real}
    work |= {name: partial(_simulated, name) for name in names if name in _SIMULATED}
    work |= {name: partial(_intervals, name) for name in names if name in _INTERVALS}
    return [Job(f"{name}, held out", run, given.replicates) for name, run in work.items()]


def _has_glmnet() -> bool:
    with single_threaded():  # this starts R
        found = rbridge.available()["glmnet"] is not None
    if not found:
        print("Note: R's glmnet is missing, so nothing is judged against it.", file=sys.stderr)
    return found


def _summarise(rows: pd.DataFrame) -> pd.DataFrame:
    """Each model's mean loss, and its paired difference from the first model's, which is ours."""
    rows = rows.assign(loss=rows.get("loss", np.nan), part=rows.get("part", 0))
    ours = rows.groupby(["data", "replicate", "part"])["loss"].transform("first")
    groups = rows.assign(excess=rows["loss"] - ours).groupby(["data", "model"], sort=False)
    table = groups.agg(loss=("loss", "mean"), excess=("excess", "mean"), se=("excess", "sem"))
    # The folds of one data set overlap, so more rounds do not take the se to 0 (Nadeau and Bengio,
    # 2003, Machine Learning 52).
    real = table.index.get_level_values("data").isin(list(_REAL))
    table["se"] *= np.sqrt(1 + real * groups.size() / (_FOLDS - 1))
    for name in (name for name in (WRONG, RATIO, _COVERED) if name in rows):
        table[name] = groups[name].mean()
        if name != WRONG:
            table[f"{name} se"] = groups[name].sem()
    return table


def _requirements(table: pd.DataFrame) -> dict[str, bool]:
    """Only those whose data and peers were at hand. An excess above 0 is in our favour."""
    excess, se = (table[name].unstack() for name in ("excess", "se"))
    found = {}

    def have(names: tuple[str, ...], *models: str) -> bool:
        return all((name, model) in table.index for name in names for model in models)

    if have(_OMICS, SKLEARN, GLMNET):
        peers = excess.loc[list(_OMICS), [SKLEARN, GLMNET]]
        found["Over four sets, mean log loss is below both peers'."] = (peers.mean() > 0).all()
        found["On none is it over 0.04 above the better peer's."] = peers.min().min() >= -0.04
    if have(_OMICS, FORMULA):
        lost = excess.loc[list(_OMICS), FORMULA].mean()
        found["The formula alone loses at most 0.03 in mean log loss."] = lost <= 0.03
    for name in excess.index:
        own = table.loc[name]
        if name == "khan":
            found[f"khan is within 0.04 of {SKLEARN}."] = excess.loc[name, SKLEARN] >= -0.04
        elif name in _SURVIVAL and GLMNET in own.index:
            holds = excess.loc[name, GLMNET] >= -se.loc[name, GLMNET]
            found[f"{name}: the deviance is no worse than {GLMNET}'s, within its se."] = holds
        elif name in _MEASURED:
            holds = own["loss"].iloc[0] <= 1.001 * own.loc[predictors.REML, "loss"]
            found[f"{name}: the error is no larger than plain REML's."] = holds
        elif name.startswith("simulated classes"):
            found[f"{name}: calibration costs at most 0.005."] = excess.loc[name, PLAIN] >= -0.005
        elif name.startswith("simulated counts"):
            found[f"{name}: {RATIO} is 0.93 to 1.07."] = abs(own[RATIO].iloc[0] - 1) <= 0.07
        elif name in _INTERVALS:
            found[f"{name}: it covers at least 92%."] = own.loc["unconditional", _COVERED] >= 92
    return {sentence: bool(holds) for sentence, holds in found.items()}


_ALL = (*_REAL, *_SIMULATED, *_INTERVALS)
PREDICTION = {
    "held-out": Study("Held-out loss", 3, partial(_jobs, _ALL), _summarise, _requirements),
    "golub": Study("Held-out log loss", 3, partial(_jobs, ("golub",)), _summarise),
}
