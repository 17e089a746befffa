"""Cox's partial likelihood, with Breslow's treatment of tied times."""

from collections.abc import Callable, Iterable
from typing import Any, Self

import numpy as np
import pandas as pd

from hyperpar._data.vectors import as_numbers, as_rows
from hyperpar._model.families.family import LatentFamily, Root, Truth, rates
from hyperpar._support.errors import InputError, examples
from hyperpar._support.types import Array

_UNDERFLOW = -600  # exp of less would be 0, and a risk set empty


def _from_here(A: Array) -> Array:
    """Sum each row with all later ones."""
    return np.cumsum(A[::-1], axis=0)[::-1]


class Cox(LatentFamily):
    """l = the sum over events of eta_i - log(sum of exp(eta) over those at risk)."""

    h2_scale = "latent log hazard"
    largest_variance = 1e3  # beyond it, the hazards of one sample of patients underflow
    methods = ("reml", "mml", "cv")
    tools = ("glmnet", "penalized", "mgcv", "lasso")
    width, has_intercept, takes_case_control = 2, False, True
    fixed_noise = np.pi**2 / 6  # the variance of the log of an exponential time
    constant = 0.0

    def __init__(self, values: Array) -> None:
        self.values, (time, self.event) = values, values.T
        self.order = np.argsort(time, kind="stable")
        # In time order, the risk set of an event is every sample from its first tie onward.
        first = np.searchsorted(time[self.order], time[self.event == 1])
        self._deaths = np.bincount(first, minlength=len(time)).astype(np.float64)
        self.information = float(self.event.sum())

    @classmethod
    def shaped(cls, y: Any) -> Any:
        y = as_rows(y, "y")
        if y.ndim != 2 or y.shape[1] != 2:
            raise InputError(
                f"For family 'cox', y needs the two columns time and event, got shape {y.shape} "
                "(--response time,event)."
            )
        if isinstance(y, pd.DataFrame):
            first, second = (str(name).lower() for name in y.columns)
            if first in ("event", "status") or second == "time":
                return y.iloc[:, ::-1]
        return y

    @classmethod
    def checked(cls, y: Any, trials: Any, weights: Array | None) -> Self:
        values = as_numbers(y, "y (time, event)", "Code an event as 1 and censoring as 0.")
        time, event = values.T
        if (time < 0).any():
            raise InputError(
                f"y has negative times: {examples(time[time < 0], 3)}. Give the time since entry."
            )
        if not np.isin(event, (0, 1)).all():
            raise InputError(
                f"The second column of y must be 1 for an event and 0 for censoring, but has "
                f"{examples(np.setdiff1d(event, (0, 1)), 3)}. The order is time, event."
            )
        if not event.any():
            raise InputError("y has no events: every time is censored. Code an event as 1.")
        if (time >= time[event == 1].min()).sum() < 2:
            raise InputError(
                "The only event comes when nobody else is at risk. More events are needed."
            )
        return cls(values)

    def screen(self, y: Any, has_offset: bool, columns: Any) -> Iterable[str]:
        return ()

    def loglik(self, eta: Array) -> float:
        log_risk = np.logaddexp.accumulate(eta[self.order][::-1])[::-1]
        return float(self.event @ eta - self._deaths @ log_risk)

    def hazards(self, eta: Array) -> tuple[Array, Array, Array]:
        """In time order: each hazard ratio, the sum at risk, and the cumulative baseline hazard."""
        ratio = np.exp(np.maximum(eta[self.order] - eta.max(), _UNDERFLOW))
        at_risk = _from_here(ratio)
        return ratio, at_risk, np.cumsum(self._deaths / at_risk)

    def unsorted(self, A: Array) -> Array:
        result = np.empty_like(A)
        result[self.order] = A
        return result

    def gradient(self, eta: Array) -> Array:
        ratio, _, baseline = self.hazards(eta)
        return self.event - self.unsorted(ratio * baseline)

    def root(self, eta: Array) -> Root:
        return _RiskSetRoot(self, eta)

    def skew(self, eta: Array, variance: Array, covariance: Callable[[Array], Array]) -> Array:
        """W sums diag(pi) - pi pi' over the events, pi being each risk set's probabilities."""
        ratio, at_risk, _ = self.hazards(eta)
        starts = np.flatnonzero(self._deaths)
        inside = np.arange(len(eta))[:, None] >= starts
        pi = self.unsorted(np.where(inside, ratio[:, None], 0) / at_risk[starts])
        spread = variance[:, None] - 2 * covariance(pi)
        return (pi * (spread - (pi * spread).sum(axis=0))) @ self._deaths[starts]

    @classmethod
    def draw(cls, eta: Array, truth: Truth, rng: np.random.Generator) -> Array:
        """Exponential times, of which about a third are censored."""
        event = rng.exponential(1 / rates(eta))
        censoring = rng.exponential(3 * np.exp(-eta.mean()), len(eta))
        return np.column_stack([np.minimum(event, censoring), event <= censoring])

    def subset(self, rows: Array) -> "Cox":
        return Cox(self.values[rows])

    def held_out(self, eta: Array, test: Array) -> float:
        """What the fold adds to the partial likelihood (Verweij and van Houwelingen, 1993)."""
        return self.loglik(eta) - self.subset(~test).loglik(eta[~test])


class _RiskSetRoot(Root):
    """W is dense, but has a root that costs O(n) per vector.

    u'Wu sums the weighted variance of u over nested risk sets. Adding samples one at a time, as
    in Welford's update, makes that a sum of squares (a_i (u_i - mean of u after i))^2.
    """

    def __init__(self, cox: Cox, eta: Array) -> None:
        self._cox = cox
        self._ratio, self._at_risk, baseline = cox.hazards(eta)
        later = np.append(self._at_risk[1:], 0)
        self._scale = np.sqrt(baseline * self._ratio * (later / self._at_risk))
        self._later = np.append(self._at_risk[1:], 1)

    def times(self, A: Array) -> Array:
        ordered = A[self._cox.order]
        after = np.zeros_like(ordered)
        after[:-1] = _from_here((ordered.T * self._ratio).T)[1:]
        return ((ordered.T - after.T / self._later) * self._scale).T

    def transposed_times(self, A: Array) -> Array:
        scaled = A.T * self._scale
        scaled[..., 1:] -= self._ratio[1:] * np.cumsum(scaled / self._later, axis=-1)[..., :-1]
        return self._cox.unsorted(scaled.T)

    def transposed_solve(self, vector: Array) -> Array:
        """For a vector in the range of W, as every gradient is."""
        ordered = vector[self._cox.order]
        scaled = ordered - self._ratio / self._at_risk * _from_here(ordered)
        return np.divide(scaled, self._scale, out=np.zeros_like(scaled), where=self._scale > 0)

    def sandwich(self, K: Array, scale: float) -> Array:
        return np.ascontiguousarray(scale * self.times(self.times(K).T))
