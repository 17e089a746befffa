"""A criterion over the variances of k components, and its profile over their total."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from hyperpar._data.kernel import Kernel
from hyperpar._solvers.solution import Posterior
from hyperpar._support import search
from hyperpar._support.ascent import ascend
from hyperpar._support.types import Array


class Objective(ABC):
    """theta[:k] holds s tau2 per component; sigma2 or a dispersion may follow."""

    kernels: Sequence[Kernel]
    label = "minus log-likelihood"
    likelihood = True
    gaussian = False
    """Whether theta ends in sigma2, so that a penalty is sigma2 / tau2 and not 1 / tau2."""
    dispersed = False
    """Whether theta ends in a dispersion."""
    largest = np.inf
    """The greatest total ratio that `points` reaches."""
    stretch = 1.0
    """By what factor a few columns of large scale can move an optimum beyond its usual place."""
    h2_scale: str

    @property
    def k(self) -> int:
        return len(self.kernels)

    @abstractmethod
    def value(self, theta: Array) -> float:
        """The criterion, higher being better, in units of log-likelihood."""

    def loss(self, values: Array) -> Array:
        """The same values as the criterion is usually stated, lower being better."""
        return -values

    def derivatives(self, theta: Array) -> tuple[Array, Array]:
        """The gradient, and the average information matrix."""
        raise NotImplementedError(f"{type(self).__name__} is searched along one penalty only")

    def complete(self, ratios: Array) -> Array:
        """Return the best theta that has these ratios s / penalty."""
        return ratios

    @abstractmethod
    def noise(self, theta: Array) -> float:
        """The variance against which h2 is measured."""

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

    def dispersion(self, theta: Array) -> float | None:
        return None

    def ratios(self, theta: Array) -> Array:
        """Return s / penalty per component."""
        if not self.gaussian:
            return theta[: self.k]
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(theta[:-1] > 0, theta[:-1] / theta[-1], 0)


class Profile:
    """The objective along x = log(total ratio), as a curve for `search`.

    The components keep the proportions `mix`, or, with `free`, take their best proportions.
    """

    def __init__(self, objective: Objective, mix: Array, free: bool = False) -> None:
        self.objective, self.mix, self.free = objective, mix / mix.sum(), free
        self._known: dict[float, tuple[Array, float]] = {}

    def point(self, x: float) -> tuple[Array, float]:
        """Return theta and the value at x."""
        key = round(x, 12)
        if key not in self._known:
            self._known[key] = self._evaluate(x)
        return self._known[key]

    def _evaluate(self, x: float) -> tuple[Array, float]:
        objective, k, mix = self.objective, self.objective.k, self.mix
        if self.free and self._known:
            mix = self._known[min(self._known, key=lambda known: abs(known - x))][0][:k]
        theta = objective.complete(mix / mix.sum() * np.exp(x))
        if not self.free:
            return theta, objective.value(theta)
        level = np.zeros(len(theta))
        level[:k] = 1
        if objective.gaussian:
            level[-1] = -np.exp(x)
        maximum = ascend(objective, theta, level=level, tolerance=1e-5)
        return maximum.theta, maximum.value

    def value(self, x: float) -> float:
        return self.point(x)[1]

    def __call__(self, x: Array, traits: Array) -> Array:
        return each(self.value, x)

    def scan(self, drop: float) -> search.Scan:
        points, start = self.objective.points()
        through = points[start] + np.log(self.objective.stretch)
        return search.walk(self.value, points, start, drop, through)


def each(function: Callable[[float], float], x: Array) -> Array:
    """Apply a costly function to an array of points."""
    return np.array([function(float(point)) for point in np.ravel(x)]).reshape(np.shape(x))
