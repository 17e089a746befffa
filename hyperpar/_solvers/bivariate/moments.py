"""Genetic correlation by Haseman-Elston regression: two products with K for all traits together.

With M_a the projection on the contrasts of the samples that have trait a, the variances solve

    y_a'K y_b = G_ab tr(M_a K M_b K) + E_ab tr(M_a K M_b),
    y_a'y_b   = G_ab tr(M_a K M_b)   + E_ab tr(M_a M_b).

Each estimate is a quadratic form y'Ay. Its variance, 2 tr(AVAV), is estimated by 2 y'AVAy.
"""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np
import scipy.linalg

from hyperpar._solvers.bivariate.estimate import PairEstimate
from hyperpar._solvers.solution import drop_for
from hyperpar._support.types import Array

_PAIRS_AT_ONCE = 2**24  # elements of the vectors that one product takes


class _Trait:
    def __init__(self, y: Array, Q: Array) -> None:
        self.present = ~np.isnan(y)
        self._basis = scipy.linalg.orth(Q * self.present[:, None]) if Q.size else Q
        self.y = self.contrast(np.nan_to_num(y))

    def contrast(self, A: Array) -> Array:
        A = (A.T * self.present).T
        return A - self._basis @ (self._basis.T @ A)


def haseman_elston(
    times: Callable[[Array], Array],
    Q: Array,
    Y: Array,
    probes: Array,
    pairs: Sequence[tuple[int, int]],
) -> Iterator[PairEstimate]:
    """`times` multiplies by K / s, and probes @ probes.T is I, or is so on average."""
    traits = [_Trait(y, Q) for y in Y.T]
    keys = [trait.present.tobytes() for trait in traits]
    patterns = dict(zip(keys, traits, strict=True))
    starts = [trait.contrast(probes) for trait in patterns.values()]
    KY, KZ = np.hsplit(times(np.column_stack([t.y for t in traits] + starts)), [len(traits)])
    probed = dict(zip(patterns, zip(starts, np.hsplit(KZ, len(starts)), strict=True), strict=True))
    known: dict[tuple[bytes, bytes], Array] = {}

    def solver(a: int, b: int) -> Array:
        """The inverse of the equations' matrix. Without shared samples, E_ab drops out."""
        if (key := (keys[a], keys[b])) not in known:
            z, Kz = (traits[a].contrast(A).ravel() for A in probed[keys[b]])
            shared = (traits[a].present & traits[b].present).any()
            matrix = [[Kz @ Kz, Kz @ z], [Kz @ z, z @ z]]
            known[key] = np.linalg.inv(matrix) if shared else np.diag([1 / (Kz @ Kz), 0])
        return known[key]

    def half(a: int, b: int) -> Array:
        """The part of Ay that falls on trait a, for the form A of G_ab."""
        first, second = solver(*sorted((a, b)))[0]
        return traits[a].contrast(first * KY[:, b] + second * traits[b].y) / (1 + (a != b))

    inflation = 1 + (probes.shape[1] < len(Y)) / probes.shape[1]  # by the traces' own error
    size = max(_PAIRS_AT_ONCE // (4 * len(Y)), 1)
    for start in range(0, len(pairs), size):
        batch = pairs[start : start + size]
        halves = [half(*own) for a, b in batch for own in ((a, a), (a, b), (b, a), (b, b))]
        vectors = np.column_stack(halves)
        products = times(vectors)
        for j, (a, b) in enumerate(batch):
            genetic, residual = np.transpose(
                [
                    solver(s, t) @ (traits[s].y @ np.column_stack([KY[:, t], traits[t].y]))
                    for s, t in ((a, a), (a, b), (b, b))
                ]
            )
            v, Kv = vectors[:, 4 * j : 4 * j + 4], products[:, 4 * j : 4 * j + 4]
            products_of = 2 * inflation * np.array([v.T @ Kv, v.T @ v])
            null = 2 * (genetic + residual)[::2] ** 2 * [solver(t, t)[0, 0] for t in (a, b)]
            found = _estimate(
                genetic, residual, np.maximum(genetic[::2], 0) ** 2 / null, products_of
            )
            if not (traits[a].present & traits[b].present).any():
                found.residual[1] = np.nan
            yield found


def _estimate(genetic: Array, residual: Array, evidence: Array, products: Array) -> PairEstimate:
    """The interval holds each rg that a z test accepts, with the standard error at that rg.

    With population structure a few directions decide, and the se at an estimate near 1 is far
    too small for any other value. `products` are 2 v'Kv and 2 v'v, for the four halves v of Ay.
    """
    if genetic[::2].min() <= 0:
        return PairEstimate(genetic, residual, evidence, np.nan, np.nan, -1.0, 1.0, np.nan)
    product = math.sqrt(genetic[0] * genetic[2])
    raw = genetic[1] / product
    rg = float(np.clip(raw, -1, 1))
    tried = np.append(np.linspace(-1, 1, 2001), [rg, 0])
    one, trait = np.ones(len(tried)), np.array([0, 0, 1, 1])
    slopes = np.column_stack(
        [-tried / genetic[0] / 2, one / product, one / product, -tried / genetic[2] / 2]
    )
    G = np.column_stack([genetic[0] * one, tried * product, genetic[2] * one])
    entry = trait[:, None] + trait
    middle = G[:, entry] * products[0] + residual[entry] * products[1]
    variances = np.abs(np.einsum("ri,rij,rj->r", slopes, middle, slopes))
    squares = (raw - tried) ** 2 / variances
    accepted = tried[squares - squares[-2] <= 2 * drop_for(0.95)]
    pvalue, se = math.erfc(math.sqrt(squares[-1] / 2)), math.sqrt(variances[-2])
    return PairEstimate(genetic, residual, evidence, rg, se, accepted.min(), accepted.max(), pvalue)
