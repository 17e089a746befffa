"""Cox's partial likelihood, with Breslow's treatment of tied times."""

from collections.abc import Callable

import numpy as np

from hyperpar._model.families.family import Family, Root
from hyperpar._support.types import Array


def _from_here(A: Array) -> Array:
    """Sum each row with all later ones."""
    return np.cumsum(A[::-1], axis=0)[::-1]


class Cox(Family):
    h2_scale = "latent log hazard"
    largest_variance = 1e3  # beyond it, the hazards of one sample of patients underflow
    mean = None
    constant = 0.0

    def __init__(self, time: Array, event: Array) -> None:
        self.time, self.event = time, event
        self.order = np.argsort(time, kind="stable")
        # In time order, the risk set of an event is every sample from its first tie onward.
        first = np.searchsorted(time[self.order], time[event == 1])
        self._deaths = np.bincount(first, minlength=len(time)).astype(np.float64)
        self.information = float(event.sum())

    def loglik(self, eta: Array) -> float:
        log_risk = np.logaddexp.accumulate(eta[self.order][::-1])[::-1]
        return float(self.event @ eta - self._deaths @ log_risk)

    def hazards(self, eta: Array) -> tuple[Array, Array, Array]:
        """In time order: each hazard ratio, the sum at risk, and the cumulative baseline hazard."""
        ratio = np.exp(np.maximum(eta[self.order] - eta.max(), -600))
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
        pull = variance[:, None] - 2 * covariance(pi)
        return (pi * (pull - (pi * pull).sum(axis=0))) @ self._deaths[starts]

    def latent_noise(self) -> float:
        """The variance of the log of an exponential time."""
        return np.pi**2 / 6

    def subset(self, rows: Array) -> "Cox":
        return Cox(self.time[rows], self.event[rows])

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
