"""The built-in cases. Only `record` draws them: everything else reads the stored copies."""

import zlib
from typing import Any

import numpy as np

from validation._agreement.case import Case

FOLDS = 5

# name: (family, n, p, what differs from `draw`'s defaults). A tuple p gives several penalties.
SETTINGS: dict[str, tuple[str, int, int | tuple[int, ...], dict[str, Any]]] = {
    "linear p>n": ("gaussian", 60, 100, {}),
    "linear p<n": ("gaussian", 80, 20, {}),
    "linear correlated": ("gaussian", 60, 100, {"correlation": 0.6}),
    "linear no intercept": ("gaussian", 50, 70, {"intercept": False}),
    "linear unscaled": ("gaussian", 40, 60, {"standardize": False, "offset": True}),
    "linear no signal": ("gaussian", 40, 80, {"signal": 0.0}),
    "linear no signal p<n": ("gaussian", 40, 25, {"signal": 0.0}),
    "linear little noise": ("gaussian", 40, 80, {"signal": 100.0}),
    "mixed p>n": ("gaussian", 60, 80, {"fixed": 3, "correlation": 0.4}),
    "mixed p<n": ("gaussian", 80, 15, {"fixed": 3}),
    "linear two blocks": ("gaussian", 60, (15, 70), {"signal": 3.0}),
    "poisson p>n": ("poisson", 50, 80, {"correlation": 0.4}),
    "poisson p<n": ("poisson", 70, 15, {"fixed": 2, "offset": True}),
    "poisson two blocks": ("poisson", 50, (15, 60), {}),
    "logistic p>n": ("binomial", 60, 80, {"correlation": 0.6, "signal": 6.0}),
    "logistic p<n": ("binomial", 100, 12, {"fixed": 1, "offset": True, "signal": 4.0}),
    "binomial p>n": ("binomial", 50, 70, {"trials": 5, "signal": 2.0}),
    "negbin p>n": ("negative_binomial", 60, 80, {"correlation": 0.6, "offset": True}),
    "negbin p<n": ("negative_binomial", 90, 15, {"fixed": 2}),
    "cox p>n ties": ("cox", 60, 80, {"correlation": 0.6, "signal": 2.0}),
    "cox p<n ties": ("cox", 80, 12, {"fixed": 2, "offset": True}),
    "linear weights": ("gaussian", 60, 80, {"weights": True, "fixed": 1, "correlation": 0.5}),
    "poisson weights": ("poisson", 50, 60, {"weights": True, "offset": True}),
    "logistic weights": ("binomial", 70, 20, {"weights": True, "signal": 3.0}),
    "linear factors": ("gaussian", 90, 100, {"factors": (6, 15), "signal": 3.0}),
    "linear factor, weights": ("gaussian", 80, 20, {"factors": (10,), "weights": True}),
    "poisson factor": ("poisson", 60, 70, {"factors": (10,)}),
    "linear repeated": ("gaussian", 40, 60, {"repeats": 3, "fixed": 1, "signal": 3.0}),
    "linear interaction": ("gaussian", 40, 25, {"repeats": 4, "interaction": True, "signal": 2.0}),
    "cox strata": ("cox", 90, 30, {"strata": 3, "fixed": 1, "signal": 2.0}),
}


def cases() -> list[Case]:
    return [draw(name, *setting[:3], **setting[3]) for name, setting in SETTINGS.items()]


def draw(
    name: str,
    family: str,
    n: int,
    p: int | tuple[int, ...],
    *,
    signal: float = 1.0,
    correlation: float = 0.0,
    fixed: int = 0,
    offset: bool = False,
    trials: int | None = None,
    intercept: bool = True,
    standardize: bool = True,
    **design: Any,
) -> Case:
    """Draw a case whose columns explain the variance `signal`. Its name is its seed.

    The columns have their own means and scales, and two decimals, which keeps the record small.
    """
    rng = np.random.default_rng(zlib.crc32(name.encode()))
    sizes = p if isinstance(p, tuple) else (p,)
    eta, blocks = np.full(n, 0.7 * intercept), {}
    for label, size in zip("ABC", sizes, strict=False):
        Z = _correlated(rng, n, size, correlation)
        eta += Z @ rng.normal(0, np.sqrt(signal / len(sizes) / size), size)
        blocks[label] = np.round(Z * rng.uniform(0.5, 2, size) + rng.normal(0, 1, size), 2)
    eta, further, samples = _design(rng, eta, Z * np.sqrt(signal / sizes[-1]), **design)
    n, weights = len(eta), further.get("weights", 1.0)
    covariates, shift = rng.normal(size=(n, fixed)).round(2), rng.normal(0, 0.4, n).round(2)
    eta += covariates @ rng.normal(0, 0.5, fixed) + shift * offset
    return Case(
        name,
        family,
        blocks if len(sizes) > 1 else blocks["A"],
        _response(rng, family, eta, trials or 1, weights),
        rng.permutation(n) % FOLDS,
        fixed=covariates if fixed else None,
        offset=shift if offset else None,
        trials=np.full(n, trials) if trials else None,
        intercept=intercept,
        standardize=standardize,
        further=further,
        samples=samples,
    )


def _design(
    rng: np.random.Generator,
    eta: np.ndarray,
    Z: np.ndarray,
    *,
    weights: bool = False,
    factors: tuple[int, ...] = (),
    repeats: int = 0,
    interaction: bool = False,
    strata: int = 0,
) -> tuple[np.ndarray, dict[str, Any], np.ndarray | None]:
    """Give each record's linear predictor, the keywords of its design, and its sample.

    With `repeats`, each sample is seen on that many occasions, less a fifth of the records.
    """
    further: dict[str, Any] = {}
    samples, random = None, {}
    if repeats:
        kept = np.flatnonzero(rng.random(len(eta) * repeats) < 0.8)
        samples, occasion = np.divmod(kept, repeats)
        eta, random["sample"] = eta[samples], samples
        if interaction:
            eta = eta + (Z @ rng.normal(size=(Z.shape[1], repeats)))[samples, occasion]
            further["interaction"] = random["occasion"] = occasion
    n = len(eta)
    random |= {f"group{k}": rng.integers(levels, size=n) for k, levels in enumerate(factors, 1)}
    for labels in random.values():
        eta = eta + rng.normal(size=labels.max() + 1)[labels]
    further |= {"random": random} if random else {}
    if weights:
        further["weights"] = rng.uniform(0.3, 3, n).round(2)
    if strata:
        further["strata"] = rng.integers(strata, size=n)
        eta = eta + further["strata"] - 1
    return eta, further, samples


def _correlated(rng: np.random.Generator, n: int, p: int, correlation: float) -> np.ndarray:
    """Unit-variance columns, equally correlated within runs of ten."""
    shared = rng.normal(size=(n, p // 10 + 1))[:, np.arange(p) // 10]
    return np.sqrt(correlation) * shared + np.sqrt(1 - correlation) * rng.normal(size=(n, p))


def _response(
    rng: np.random.Generator, family: str, eta: np.ndarray, trials: int, weights: Any
) -> np.ndarray:
    if family == "gaussian":
        return np.round(eta + rng.normal(size=len(eta)) / np.sqrt(weights), 3)
    if family == "binomial":
        return rng.binomial(trials, 1 / (1 + np.exp(-eta)))
    if family == "cox":
        # Visits every 90 days tie the times, the censored ones with the events too.
        event, censoring = rng.exponential(np.exp(-eta)), rng.exponential(3, len(eta))
        return np.column_stack([90 * np.ceil(8 * np.minimum(event, censoring)), event <= censoring])
    spread = rng.gamma(2, 1 / 2, len(eta)) if family == "negative_binomial" else 1
    counts = rng.poisson(3 * np.exp(eta) * spread * weights)
    return np.round(counts / weights, 2) if np.ndim(weights) else counts
