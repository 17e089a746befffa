"""Log-likelihoods in the linear predictor eta, with their first three derivatives."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import digamma, expit, gammaln, xlogy

from hyperpar._support.types import Array


class Root:
    """A matrix R with R'R = W, minus the Hessian. This one is diagonal."""

    def __init__(self, weights: Array) -> None:
        self._root = np.sqrt(np.maximum(weights, 1e-30))

    def times(self, A: Array) -> Array:
        return (A.T * self._root).T

    def transposed_times(self, A: Array) -> Array:
        return self.times(A)

    def transposed_solve(self, vector: Array) -> Array:
        return vector / self._root

    def sandwich(self, K: Array, scale: float) -> Array:
        """Return scale R K R' as a new matrix."""
        product = K * (scale * self._root)
        product *= self._root[:, None]
        return product


class Family(ABC):
    """A response, and its log-likelihood as a function of eta."""

    h2_scale: str
    largest_variance = 1e6
    """The largest s tau2 that is searched."""
    mean: Any
    """The inverse link; None if the family predicts eta itself."""
    constant: float
    """The saturated log-likelihood, which `loglik` leaves out."""
    information: float
    """A bound on the trace of W at tau2 = 0."""

    @abstractmethod
    def loglik(self, eta: Array) -> float:
        """Minus half the deviance."""

    @abstractmethod
    def gradient(self, eta: Array) -> Array: ...

    @abstractmethod
    def root(self, eta: Array) -> Root: ...

    @abstractmethod
    def skew(self, eta: Array, variance: Array, covariance: Callable[[Array], Array]) -> Array:
        """The gradient of tr(C W) in eta, given the diagonal of C and its product."""

    @abstractmethod
    def latent_noise(self) -> float:
        """The variance that the sampling adds on the scale of eta."""

    @abstractmethod
    def subset(self, rows: Array) -> "Family": ...

    def guess(self) -> Array | None:
        """The response on the scale of eta, roughly."""
        return None

    def held_out(self, eta: Array, test: Array) -> float:
        """The share of `loglik` that the samples marked in `test` contribute."""
        return self.subset(test).loglik(eta[test])


def _stirling(x: Any) -> tuple[Array, Array]:
    """What Stirling's formula lacks of log Gamma(x), and its derivative.

    Differences of log Gamma itself lose their digits as the counts approach Poisson's.
    """
    u, log = 1 / x, np.log(x)
    rest = gammaln(x) - (x - 0.5) * log + x - np.log(2 * np.pi) / 2
    return (
        np.where(x < 100, rest, u / 12 - u**3 / 360 + u**5 / 1260),
        np.where(x < 100, digamma(x) - log + u / 2, -(u**2) / 12 + u**4 / 120 - u**6 / 252),
    )


class Counts(Family):
    """Counts with the log link and variance mu + phi mu^2: Poisson at phi = 0."""

    h2_scale = "latent log"
    mean = staticmethod(np.exp)

    def __init__(self, y: Array, phi: float = 0.0) -> None:
        self.y, self.phi = y, phi
        self._positive = y > 0
        self._log_y = np.log(np.where(self._positive, y, 1))
        self.information = float(y.sum())

    @cached_property
    def constant(self) -> float:  # type: ignore[override]
        y, phi = self.y, self.phi
        terms = xlogy(y, y) - y - gammaln(y + 1)
        if phi:
            terms += _stirling(y + 1 / phi)[0] - _stirling(1 / phi)[0] - np.log1p(phi * y) / 2
        return float(terms.sum())

    def loglik(self, eta: Array) -> float:
        y, phi, gap = self.y, self.phi, eta - self._log_y
        excess = np.where(self._positive, y * np.expm1(gap), np.exp(gap))  # mu - y
        if phi:
            excess = (y + 1 / phi) * np.log1p(phi * excess / (1 + phi * y))
        return float((y * gap - excess).sum())

    def gradient(self, eta: Array) -> Array:
        mu = np.exp(eta)
        return (self.y - mu) / (1 + self.phi * mu) if self.phi else self.y - mu

    def _weights(self, mu: Array) -> Array:
        return mu * (1 + self.phi * self.y) / (1 + self.phi * mu) ** 2 if self.phi else mu

    def root(self, eta: Array) -> Root:
        return Root(self._weights(np.exp(eta)))

    def skew(self, eta: Array, variance: Array, covariance: Callable[[Array], Array]) -> Array:
        mu = np.exp(eta)
        return variance * self._weights(mu) * (1 - self.phi * mu) / (1 + self.phi * mu)

    def by_dispersion(self, eta: Array) -> tuple[float, Array, Array]:
        """The derivatives in phi of the log-likelihood, of its gradient and of the weights."""
        y, phi, mu = self.y, self.phi, np.exp(eta)
        ratio = 1 + phi * mu
        bend = y * mu**2 - 2 * mu**3 / 3 - (y - 1) * y * (2 * y - 1) / 6
        slope = ((y - mu) ** 2 - y) / 2 + phi * bend  # the series at 0, where the rest cancels
        if phi:
            gap = np.log1p(phi * (mu - y) / (1 + phi * y)) - phi**2 * y / (2 + 2 * phi * y)
            gap -= _stirling(y + 1 / phi)[1] - _stirling(1 / phi)[1]
            exact = gap / phi**2 + (y - mu) / (phi * ratio)
            slope = np.where(phi * np.maximum(y, mu) < 1e-4, slope, exact)
        return (
            float(slope.sum()),
            mu * (mu - y) / ratio**2,
            mu * (y - 2 * mu - phi * mu * y) / ratio**3,
        )

    def dispersion_information(self, eta: Array) -> float:
        """Roughly Fisher's information on phi, were eta known."""
        mu = np.exp(eta)
        return float(np.sum((mu / (1 + self.phi * mu)) ** 2) / 2)

    def latent_noise(self) -> float:
        """The variance of a lognormal with the counts' coefficient of variation at their mean."""
        return float(np.log1p(1 / self.y.mean() + self.phi))

    def subset(self, rows: Array) -> "Counts":
        return Counts(self.y[rows], self.phi)

    def guess(self) -> Array:
        return np.log(self.y + 0.5)


class Logistic(Family):
    """Successes and failures with the logit link."""

    h2_scale = "latent logit"
    mean = staticmethod(expit)

    def __init__(self, successes: Array, failures: Array) -> None:
        self.successes, self.failures = successes, failures
        self._trials = trials = successes + failures
        self._saturated = float(
            (xlogy(successes, successes / trials) + xlogy(failures, failures / trials)).sum()
        )
        ways = gammaln(trials + 1) - gammaln(successes + 1) - gammaln(failures + 1)
        self.log_ways = float(ways.sum())
        self.constant = self._saturated + self.log_ways
        self.information = float(trials.sum() / 4)

    def loglik(self, eta: Array) -> float:
        lost = self.successes @ np.logaddexp(0, -eta) + self.failures @ np.logaddexp(0, eta)
        return float(-lost - self._saturated)

    def gradient(self, eta: Array) -> Array:
        return self.successes * expit(-eta) - self.failures * expit(eta)

    def _weights(self, eta: Array) -> Array:
        return self._trials * expit(eta) * expit(-eta)

    def root(self, eta: Array) -> Root:
        return Root(self._weights(eta))

    def skew(self, eta: Array, variance: Array, covariance: Callable[[Array], Array]) -> Array:
        return -variance * self._weights(eta) * np.tanh(eta / 2)

    def latent_noise(self) -> float:
        return np.pi**2 / 3

    def subset(self, rows: Array) -> "Logistic":
        return Logistic(self.successes[rows], self.failures[rows])

    def guess(self) -> Array:
        return np.log((self.successes + 0.5) / (self.failures + 0.5))
