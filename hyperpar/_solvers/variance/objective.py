"""A criterion over the variances of k components, and its profile over their total."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from hyperpar._data.kernel import Kernel
from hyperpar._model.parameters import Parameters
from hyperpar._solvers.solution import Posterior
from hyperpar._solvers.variance.interpolation import Interpolated
from hyperpar._support import search
from hyperpar._support.ascent import ascend
from hyperpar._support.types import Array

_ALONG_PROFILE = 1e-5  # log-likelihood: far below what moves the end of an interval
_IN_TAIL = 0.01  # log-likelihood: the error allowed in a scan far below the optimum
_SOME_NOISE = 1e-9  # of the variance, so that a start has ratios at sigma2 = 0


class Objective(ABC):
    """A function of theta, which `parameters` lays out."""

    kernels: Sequence[Kernel]
    parameters: Parameters
    label = "minus log-likelihood"
    likelihood = True
    stretch = 1.0
    """By what factor a few columns of large scale can move an optimum beyond its usual place."""
    bartlett = 1.0
    """By what factor the likelihood ratio of several variances exceeds its large-sample law."""
    h2_scale: str
    scale_free = False
    """Whether the response says nothing of the size of signal plus noise, as with two classes."""
    accuracy = 1e-11
    """Of a value."""
    costly = False
    """Whether a value takes so long that a search should spare every one it can."""

    @abstractmethod
    def value(self, theta: Array) -> float:
        """The criterion, higher being better, in units of log-likelihood."""

    def loss(self, values: Array) -> Array:
        """The same values as the criterion is usually stated, lower being better."""
        return -values

    def derivatives(self, theta: Array) -> tuple[Array, Array]:
        """The gradient, and the average information matrix."""
        raise NotImplementedError(f"{type(self).__name__} is searched along one penalty only")

    def directions(self, theta: Array, information: Array) -> Array:
        """How each variance changes the covariance, as rows of weights on the kernels and on I.

        `information` is a linear model's for those. Where the response is `scale_free`, whatever
        that model would learn from the size of its covariance is projected out.
        """
        axes, scale = np.eye(len(theta), len(information)), np.append(theta, self.noise(theta))
        if not self.scale_free:
            return axes
        shared = information @ scale
        return axes - np.outer(axes @ shared, scale) / (scale @ shared)

    def complete(self, ratios: Array) -> Array:
        """Return the best theta that has these ratios s / penalty."""
        return ratios

    def noise(self, theta: Array) -> float:
        """The variance against which h2 is measured, over `parameters.unit`."""
        return 1.0

    @abstractmethod
    def points(self) -> tuple[Array, int]:
        """Points x = log(total ratio) that span the whole range, and the one to start from."""

    @abstractmethod
    def posterior(self, theta: Array) -> Posterior: ...

    def starts(self) -> list[Array]:
        """Moment estimates of theta."""
        return []

    def remarks(self, theta: Array) -> tuple[str, ...]:
        """Notes on the optimum."""
        return ()

    def unbounded(self, theta: Array) -> bool:
        """Whether the value at this optimum is only where a limitless rise was cut off."""
        return False


class Profile:
    """The objective along x = log(total ratio) with the proportions `mix`, as a curve to search."""

    def __init__(self, objective: Objective, mix: Array) -> None:
        self.objective, self.mix = objective, mix
        self._known: dict[float, tuple[Array, float]] = {}
        self.curve = Interpolated(self.value, objective.accuracy)

    def point(self, x: float) -> tuple[Array, float]:
        """Return theta and the value at x."""
        key = round(x, 12)
        if key not in self._known:
            self._known[key] = self._evaluate(x)
        return self._known[key]

    def _evaluate(self, x: float) -> tuple[Array, float]:
        theta = self.objective.complete(self.mix / self.mix.sum() * np.exp(x))
        return theta, self.objective.value(theta)

    def value(self, x: float) -> float:
        return self.point(x)[1]

    def __call__(self, x: Array, traits: Array) -> Array:
        return each(self.value, x)

    def scan(self, drop: float) -> search.Scan:
        points, start = self.objective.points()
        through = points[start] + np.log(self.objective.stretch)
        if not (self.objective.costly and self.objective.likelihood):
            return search.walk(self.curve.exact, points, start, drop, through)
        return search.walk(lambda x: self.curve.tail(x, _IN_TAIL), points, start, drop, through)


class FreeProfile(Profile):
    """The best value at each h2 = exp(x) / (exp(x) + noise). `mix` is the theta to start from."""

    def _evaluate(self, x: float) -> tuple[Array, float]:
        objective, parameters, theta = self.objective, self.objective.parameters, self.mix
        other = (parameters.of_terms - parameters.heritable) / objective.noise(theta)
        if self._known:
            theta = self._known[min(self._known, key=lambda known: abs(known - x))][0]
        own = parameters.heritable * theta
        own = own if own.any() else parameters.heritable
        rest = (other > 0) * theta / (parameters.unit(theta) + _SOME_NOISE * theta.sum())
        room = max(parameters.largest - np.exp(x), 0)
        if (taken := rest.sum() + np.exp(x) * (other @ rest)) > room:
            rest = rest * room / taken  # the start must lie within the range that is searched
        ratios = rest + own / own.sum() * np.exp(x) * (1 + other @ rest)
        level = parameters.heritable - np.exp(x) * (parameters.of_noise + other)
        start = objective.complete(parameters.variances(ratios))
        maximum = ascend(objective, start, level=level, tolerance=_ALONG_PROFILE)
        return maximum.theta, maximum.value


def each(function: Callable[[float], float], x: Array) -> Array:
    """Apply a costly function to an array of points."""
    return np.array([function(float(point)) for point in np.ravel(x)]).reshape(np.shape(x))
