"""Survival, two classes and counts: with covariates, strata, ties and overdispersion."""

from functools import partial
from typing import Any

import numpy as np

import hyperpar as hp
from validation._studies.stress.setting import Answer, Setting, answer


def _response(rng: np.random.Generator, family: Any, eta: np.ndarray, theta: float) -> np.ndarray:
    n = len(eta)
    if family == "cox":
        time, censoring = rng.exponential(np.exp(-eta)), rng.exponential(3, n)
        return np.column_stack([np.minimum(time, censoring), time <= censoring])
    if family in ("poisson", "negative_binomial"):
        extra = rng.gamma(theta, 1 / theta, n) if theta else 1
        return rng.poisson(5 * np.exp(eta - eta.var() / 2) * extra)
    chance = 1 / (1 + np.exp(-eta))
    chance = rng.beta(theta * chance, theta * (1 - chance)) if theta else chance
    return rng.binomial(getattr(family, "trials", 1), chance)


def _trial(
    rng: np.random.Generator,
    family: Any,
    p: int,
    v: float,
    q: int,
    *,
    frailty: float = 0.0,
    theta: float = 0.0,
    strata: int = 0,
    times: int = 0,
    parts: int = 1,
    n: int = 100,
) -> Answer:
    """v is p tau2. The q covariates add a variance of 1 to eta, and `frailty` its own."""
    X, F = rng.normal(size=(n, p)), rng.normal(size=(n, q))
    eta = X @ rng.normal(0, np.sqrt(v / p), p) + F.sum(axis=1) / np.sqrt(max(q, 1))
    y = _response(rng, family, eta + rng.normal(0, np.sqrt(frailty), n), theta)
    if times:
        y[:, 0] = y[:, 0].argsort().argsort() * times // n
    options: dict[str, Any] = {"strata": np.arange(n) % strata} if strata else {}
    data = X if parts == 1 else {f"part{k}": part for k, part in enumerate(np.hsplit(X, parts))}
    fit = hp.estimate(data, y, family=family, fixed=F if q else None, **options)
    if parts == 1:
        return answer(fit, "tau2", v / p)
    if family == "poisson":
        return answer(fit, "h2", v / (v + np.log1p(1 / 5)))
    return answer(fit, "h2", v / (v + np.pi**2 / (6 if family == "cox" else 3)))


def _setting(
    name: str, family: Any, p: int, v: float, q: int, replicates: int = 400, **options: Any
) -> Setting:
    label = f"{name}, {options.get('n', 100)} x {p:,}, v = {v:g}, q = {q}"
    holds = not (options.get("frailty") or (options.get("theta") and family != "negative_binomial"))
    close = 0.15 if family == "cox" and v and "parts" not in options else None
    trial = partial(_trial, family=family, p=p, v=v, q=q, **options)
    return Setting(label, trial, replicates, from_model=holds, median_ratio=close)


SETTINGS = [
    _setting("Cox", "cox", 200, 0, 10, 1000),
    _setting("Cox", "cox", 1000, 0, 5, 1000),
    _setting("Cox", "cox", 200, 1, 10, 2000),
    _setting("Cox", "cox", 150, 1.5, 0),
    _setting("Cox", "cox", 150, 4, 0),
    _setting("Cox, an omitted frailty", "cox", 200, 0, 10, 1000, frailty=1.0),
    _setting("Cox, 50 matched pairs", "cox", 200, 0, 2, strata=50),
    _setting("Cox, 15 distinct times", "cox", 150, 1.5, 0, 1000, times=15),
    _setting("Cox, 3 components", "cox", 150, 1.5, 5, parts=3),
    _setting("Two classes", "binomial", 200, 0, 10),
    _setting("Two classes", "binomial", 100, 2, 10),
    _setting("Two classes, 3 components", "binomial", 150, 0, 10, parts=3),
    _setting("Binomial, 5 trials", hp.Binomial(5), 200, 0, 10),
    _setting("Binomial, 5 trials", hp.Binomial(5), 200, 1, 10),
    _setting("Binomial, 10 trials, overdispersed", hp.Binomial(10), 500, 0, 0, 3000, frailty=1.0),
    _setting("Binomial, 10 trials, overdispersed", hp.Binomial(10), 200, 0.5, 5, frailty=0.5),
    _setting("Binomial, 10 trials, a beta's chances", hp.Binomial(10), 500, 0, 0, 1000, theta=4.0),
    _setting("Binomial, 2 trials, overdispersed", hp.Binomial(2), 500, 0, 0, 1000, frailty=2.0),
    _setting("Poisson, overdispersed", "poisson", 1000, 0, 0, theta=4.0),
    _setting("Poisson, overdispersed, 3 parts", "poisson", 600, 0, 0, theta=4.0, parts=3),
    _setting("Binomial, overdispersed, 3 parts", hp.Binomial(10), 600, 0, 0, frailty=1.0, parts=3),
    _setting("Poisson, 3 parts", "poisson", 150, 0.3, 0, parts=3),
    _setting("Poisson", "poisson", 1000, 0.3, 0),
    _setting("Poisson", "poisson", 200, 0, 10),
    _setting("Poisson", "poisson", 200, 0.3, 10, 2000),
    _setting("Negative binomial", "negative_binomial", 200, 0, 10, theta=4.0),
    _setting("Negative binomial", "negative_binomial", 200, 0.3, 10, theta=4.0),
]
