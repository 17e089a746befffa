"""Several components: many of them, correlated ones, and one that has all the signal."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray

import hyperpar as hp
from validation._studies.stress.setting import Answer, Setting, answer

Matrix = NDArray[np.float64]


def _answers(
    rng: np.random.Generator, blocks: Sequence[Matrix], shares: Sequence[float]
) -> list[Answer]:
    signal = sum(
        Z @ rng.normal(0, np.sqrt(share / Z.shape[1]), Z.shape[1])
        for Z, share in zip(blocks, shares, strict=True)
    )
    y = signal + rng.normal(0, np.sqrt(1 - sum(shares)), len(blocks[0]))
    fit = hp.estimate({j: hp.Gram(Z @ Z.T / Z.shape[1]) for j, Z in enumerate(blocks)}, y)
    if not any(shares):
        return [Answer("test", 0, pvalue=fit.test().pvalue)]
    first = fit.components.iloc[0]
    share = Answer("first share", shares[0], first["h2"], first["h2_lower"], first["h2_upper"])
    return [answer(fit, "h2", sum(shares)), share]


def _scaled(X: Matrix) -> Matrix:
    return (X - X.mean(axis=0)) / X.std(axis=0, ddof=1)


def independent(rng: np.random.Generator, n: int, p: int, shares: Sequence[float]) -> list[Answer]:
    return _answers(rng, [_scaled(rng.normal(size=(n, p))) for _ in shares], shares)


def thirds(rng: np.random.Generator, X: Matrix, _: Matrix, shares: Sequence[float]) -> list[Answer]:
    return _answers(rng, np.array_split(_scaled(np.asarray(X)), 3, axis=1), shares)


SETTINGS = [
    Setting(
        "22 components, n = 300, h2 0.1",
        partial(independent, n=300, p=100, shares=[0.1 / 22] * 22),
        200,
    ),
    Setting(
        "22 components, n = 300, no signal",
        partial(independent, n=300, p=100, shares=[0] * 22),
        200,
    ),
    Setting(
        "8 components, n = 200, h2 0.4 in one",
        partial(independent, n=200, p=60, shares=[0.4] + [0] * 7),
        1200,
    ),
    Setting(
        "3 correlated components, h2 0.5", partial(thirds, shares=[0.2, 0.2, 0.1]), data="rat_eye"
    ),
    Setting(
        "3 correlated components, no signal",
        partial(thirds, shares=[0, 0, 0]),
        1000,
        data="rat_eye",
    ),
]
