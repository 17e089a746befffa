"""The checks: each one's statistic, its limit, and what is said when it fails.

The limits let about 1.5% of fits to data from the model fail any check. In a large sample they stop
falling at what could still matter, since no real trait is exactly normal.
"""

from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from hyperpar._support.types import Array

OUTLIERS, TAILS, VARIANCES = "outliers", "heavy tails", "unequal variances"
TWICE, DOMINANT, DISPERSION = "samples entered twice", "dominating column", "overdispersion"

_OUTLIER_LEVEL = 0.005  # for all n samples together, by Bonferroni
_KURTOSIS_SES, _LEAST_KURTOSIS = 4.0, 0.6
_TREND_SES, _LEAST_TREND = 2.9, 0.03  # that correlation is 5% of the variance per sd of K_ii
_WINSOR = 2.5  # sds of K's diagonal, so that no single sample decides the trend
_CONSTANT = 1e-6  # a diagonal that varies by less, relatively, does so by rounding
_DWARFS, _MOST_DOMINANT = 25.0, 20  # times the others' mean variance; columns
_GROSS = 1.75  # times a limit: for an outlier or a trend, a chance below 1e-6
DOMINANT_SHARE = 0.1


@dataclass(frozen=True)
class Check:
    name: str
    statistic: float
    limit: float
    failed: bool
    samples: Array | None = None
    """The rows that it points at."""
    message: str = ""
    """The finding and its remedy, if it failed."""

    @property
    def gross(self) -> bool:
        """Whether it failed by more than chance gives in any number of traits."""
        return self.failed and self.name != TAILS and abs(self.statistic) > _GROSS * self.limit


def outlier_limit(n: int) -> float:
    """A residual r moves a variance by r^2 / sqrt(2 n) standard errors."""
    return max(-NormalDist().inv_cdf(_OUTLIER_LEVEL / (2 * n)), (n / 4) ** 0.25)


def outlying(residuals: Array, Q: Array) -> Array:
    """The sizes of least-squares residuals on Q, externally studentised, as normal deviates."""
    from scipy.linalg import orth
    from scipy.special import ndtri, stdtr

    Q = orth(Q) if Q.size else Q
    free, degrees = 1 - np.einsum("ij,ij->i", Q, Q), len(Q) - Q.shape[1] - 1
    own, total = residuals**2 / np.maximum(free, _CONSTANT), residuals @ residuals
    others = np.maximum(total - own, np.finfo(float).eps * total) / degrees
    return -ndtri(stdtr(degrees, -np.sqrt(own / others)))


def kurtosis_limit(n: int) -> float:
    return max(_KURTOSIS_SES * (24 / n) ** 0.5, _LEAST_KURTOSIS)


def trend_limit(n: int) -> float:
    return max(_TREND_SES / n**0.5, _LEAST_TREND)


def kurtosis(residuals: Array, counted: int) -> Array:
    """The excess kurtosis of each column, of which `counted` rows are not 0 by construction."""
    squares = residuals**2
    return counted * np.einsum("ij,ij->j", squares, squares) / squares.sum(axis=0) ** 2 - 3


def trend_axis(diagonal: Array, counted: Array) -> Array | None:
    """K's diagonal over the counted samples, centred and of length 1. None if it is constant."""
    size = int(counted.sum())  # no `@` here: it would wake NumPy's BLAS threads beside SciPy's
    centred = (diagonal - diagonal[counted].mean()) * counted
    if (sd := (np.square(centred).sum() / size) ** 0.5) <= _CONSTANT * diagonal[0]:
        return None
    centred = np.maximum(np.minimum(centred, _WINSOR * sd), -_WINSOR * sd)
    centred -= counted * (centred.sum() / size)
    return centred / np.square(centred).sum() ** 0.5


def trend(sizes: Array, axis: Array, counted: int) -> Array:
    """The correlation of each column of absolute residuals with the axis."""
    spread = np.einsum("ij,ij->j", sizes, sizes) - sizes.sum(axis=0) ** 2 / counted
    return np.einsum("i,ij->j", axis, sizes) / np.sqrt(np.maximum(spread, _CONSTANT))


def dominant_columns(variances: Array) -> tuple[Array, float]:
    """The few columns that each dwarf the rest, largest first, and their share of the total."""
    most, present = _MOST_DOMINANT, np.count_nonzero(variances)
    top = np.argpartition(-variances, most)[:most] if len(variances) > most else None
    top = np.argsort(-variances) if top is None else top[np.argsort(-variances[top])]
    top = top[: present // 2]
    rest = (variances.sum() - np.cumsum(variances[top])) / (present - 1 - np.arange(len(top)))
    found = top[: np.flatnonzero(variances[top] > _DWARFS * rest).max(initial=-1) + 1]
    return found, float(variances[found].sum() / variances.sum())


def on_outliers(names: str, largest: float, linear: bool) -> str:
    remedy = "use transform='log' or 'rank' (--transform)" if linear else "fit without them too"
    return (
        f"Outliers: y is up to {largest:.1f} standard deviations from what the other samples "
        f"predict, for {names}. One such value can decide the estimates and the test. Correct or "
        f"drop what is an error; otherwise {remedy}."
    )


def _remedies(robust: bool, *others: str) -> str:
    """The robust test is named only if the design allows it."""
    steps = ", and ".join(["use test(robust=True) (--robust)"] * robust + [*filter(None, others)])
    return f" {steps[0].upper()}{steps[1:]}." if steps else ""


def on_tails(excess: float, linear: bool, widened: bool, robust: bool) -> str:
    found = f"Heavy tails: the residuals have an excess kurtosis of {excess:.3g}"
    if not linear:
        return f"{found}, so the family does not fit.{_remedies(robust)}"
    effect = (
        "The intervals and the test allow for that, and the standard errors do not"
        if widened
        else "Standard errors and intervals that assume normal noise are too small"
    )
    remedy = "for a skewed y consider transform='log' or 'rank' (--transform)"
    return f"{found}. {effect}.{_remedies(robust, remedy)}"


def on_variances(correlation: float, linear: bool, robust: bool) -> str:
    way = "rises" if correlation > 0 else "falls"
    remedy = "give weights or fit the groups apart" if linear else ""
    return (
        f"Unequal variances: the residuals' spread {way} with K's diagonal (correlation "
        f"{correlation:.2f}), as when populations or batches differ in noise. That biases h2, its "
        f"interval and the test.{_remedies(robust, remedy)}"
    )


def on_copies(pairs: str, number: int) -> str:
    which = "1 pair has" if number == 1 else f"{number:,} pairs have"
    return (
        f"Samples entered twice: {which} nearly the same predictors and the same or a very close "
        f"response: {pairs}. Their shared noise passes for signal. Keep one of each pair, or "
        "give repeated records one ID and a random factor (--random)."
    )


def on_dominance(names: str, share: float, label: str) -> str:
    return (
        f"Dominating columns: {share:.0%} of the variance of {label} is in {names}, and h2 and the "
        "shared penalty depend on that scale. Standardise the columns, or rescale those, or make "
        "them fixed covariates."
    )


ON_DISPERSION = (
    "Overdispersion: y varies more than its family allows, and that passes for signal. The fit's "
    "notes give the remedy."
)
