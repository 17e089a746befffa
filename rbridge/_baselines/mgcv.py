"""mgcv: marginal likelihood and GCV, with each block of X as a penalised parametric term."""

from collections.abc import Mapping
from typing import Any

import numpy as np

import hyperpar as hp
from rbridge._baselines.job import Job, checked_choice, checked_penalty
from rbridge._baselines.result import RFit

METHODS = ("REML", "ML", "GCV.Cp")
ONLY = {"negative_binomial": ("REML", "ML"), "cox": ("REML",)}  # gam() would switch in silence
NO_SIGNAL = 1e-4  # tr(K) / penalty, per sample, below which mgcv is on its way to infinity
NO_NOISE = 1e8  # and above which it is on its way to 0


def mgcv(
    X: Any,
    y: Any,
    *,
    method: str = "REML",
    family: Any = "gaussian",
    fixed: Any = None,
    intercept: bool = True,
    standardize: bool = True,
    offset: Any = None,
    folds: Any = None,
    penalty: float | Mapping[str, float] | None = None,
    impute: str | None = None,
    timeout: float | None = None,
) -> RFit:
    """Estimate the penalty with `mgcv::gam`, or fit at a given one. mgcv's `sp` is our penalty.

    `method` is "REML", "ML" or "GCV.Cp": hyperpar's "reml", "mml" and "gcv". A dict X has one
    penalty for each entry. With X = U diag(g) V', mgcv gets U diag(g) and an identity penalty:
    the same model in at most n columns. The other options are those of `hyperpar.estimate`.
    """
    checked_choice("method", method, METHODS)
    options = {"intercept": intercept, "standardize": standardize, "impute": impute}
    job = Job("mgcv", X, y, family=family, fixed=fixed, offset=offset, **options)
    job.refuse(folds is not None, "folds", "it does not cross-validate. Use rbridge.glmnet")
    allowed = ONLY.get(job.family, METHODS)
    job.refuse(
        method not in allowed, f"method={method!r}", f"for {job.family} it has {', '.join(allowed)}"
    )
    names = list(job.data.X) if isinstance(job.data.X, dict) else None
    blocks = [_rotate(block) for block in (job.data.X.values() if names else [job.data.X])]
    response, shift = job.response()
    ends = np.cumsum([job.unpenalized.shape[1], *(len(axes) for _, axes in blocks)])

    def unrotate(raw: dict[str, Any]) -> dict[str, Any]:
        _, *rotated = np.split(np.atleast_1d(raw["coefficients"]), ends[:-1])
        return {"unrotated": [part @ axes for part, (_, axes) in zip(rotated, blocks, strict=True)]}

    raw = job.run(
        "fit_gam",
        timeout,
        unrotate,
        y=response,
        blocks=[scores for scores, _ in blocks],
        unpenalized=job.unpenalized,
        offset=shift,
        trials=job.trials,
        family=job.family,
        method=method,
        sp=_given(penalty, names),
    )
    penalties = np.atleast_1d(raw["sp"]).tolist()
    if penalty is None:
        job.notes += _doubts(raw["conv"], penalties, [scores for scores, _ in blocks])
    coefs = [np.atleast_1d(part) for part in raw.pop("unrotated", ())]
    return job.result(
        method,
        _per_block(penalties, names),
        sigma2=raw["sig2"] if method == "GCV.Cp" else raw["reml.scale"],
        theta=raw["theta"],
        coef=_per_block(coefs, names) if coefs else None,
        fixed_coef=np.atleast_1d(raw["coefficients"])[: ends[0]],
    )


def _rotate(X: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Give U diag(g) and V', without the null directions."""
    U, g, axes = np.linalg.svd(X, full_matrices=False)
    kept = g > g[0] * max(X.shape) * np.finfo(float).eps
    return U[:, kept] * g[kept], axes[kept]


def _given(penalty: Any, names: list[str] | None) -> list[float] | None:
    if penalty is None:
        return None
    if names is None:
        return [checked_penalty(penalty)]
    if not isinstance(penalty, Mapping) or set(penalty) != set(names):
        raise hp.InputError(f"For a dict X, penalty must be a dict with the keys {names}.")
    return [checked_penalty(penalty[name]) for name in names]


def _per_block(values: list[Any], names: list[str] | None) -> Any:
    return values[0] if names is None else dict(zip(names, values, strict=True))


def _doubts(state: str | None, penalties: list[float], blocks: list[np.ndarray]) -> list[str]:
    notes = []
    if state not in (None, "full convergence"):
        notes.append(f"mgcv's search for the penalty ended with: {state}.")
    for penalty, block in zip(penalties, blocks, strict=True):
        size, stopped = np.sum(block**2) / len(block), f"mgcv stopped at the penalty {penalty:.3g}"
        if size < NO_SIGNAL * penalty:
            notes.append(f"{stopped}, which leaves almost no signal. It cannot return infinity.")
        elif size > NO_NOISE * penalty:
            notes.append(f"{stopped}, which leaves almost no noise. It cannot return 0.")
    return notes
