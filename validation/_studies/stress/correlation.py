"""Genetic correlation: near its boundary, with relatives, and with traits in disjoint samples."""

from functools import partial
from typing import Literal

import numpy as np
from numpy.typing import NDArray

import hyperpar as hp
from validation._studies.stress.setting import Answer, Setting

_PAIRS = 5  # of each trial, which share their X


def _pairs(
    rng: np.random.Generator,
    X: NDArray[np.float64],
    rg: float,
    method: Literal["reml", "he"] = "reml",
    disjoint: bool = False,
) -> list[Answer]:
    """Both traits have an h2 of 0.5, and their noise has a correlation of 0.3."""
    Z = hp.prepare(X, rng.normal(size=len(X))).X
    (n, p), kinship, answers = Z.shape, hp.Gram(Z @ Z.T), []
    for _ in range(_PAIRS):
        effects = rng.multivariate_normal([0, 0], [[1, rg], [rg, 1]], p) / np.sqrt(p)
        Y = Z @ effects + rng.multivariate_normal([0, 0], [[1, 0.3], [0.3, 1]], n)
        if disjoint:
            Y[: n // 2, 0] = Y[n // 2 :, 1] = np.nan
        row = hp.genetic_correlation(kinship, Y, method=method).iloc[0]
        found, lower, upper, pvalue = row[["rg", "rg_lower", "rg_upper", "pvalue"]]
        answers.append(Answer("rg", rg, found, lower, upper, pvalue, warned=bool(row["note"])))
    return answers


def unrelated(rng: np.random.Generator, n: int, p: int, rg: float, **how: object) -> list[Answer]:
    return _pairs(rng, rng.normal(size=(n, p)), rg, **how)  # type: ignore[arg-type]


def wheat(
    rng: np.random.Generator, X: NDArray[np.float64], _: object, rg: float, **how: object
) -> list[Answer]:
    return _pairs(rng, np.asarray(X)[::2], rg, **how)  # type: ignore[arg-type]


SETTINGS = [
    *(
        Setting(
            f"rg {rg}, {method}, 300 x 200",
            partial(unrelated, n=300, p=200, rg=rg, method=method),
            1000,
            _PAIRS,
        )
        for method in ("reml", "he")
        for rg in (0, 0.5, 0.95)
    ),
    *(
        Setting(
            f"rg {rg}, {method}, half of wheat",
            partial(wheat, rg=rg, method=method),
            500,
            _PAIRS,
            "wheat",
        )
        for method in ("reml", "he")
        for rg in (0, 0.95)
    ),
    Setting(
        "rg 0, reml, disjoint samples, 200 x 30",
        partial(unrelated, n=200, p=30, rg=0, disjoint=True),
        500,
        _PAIRS,
    ),
]
