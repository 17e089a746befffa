"""Method `quasi`: REML's estimates, with the test and the lower ends of the wider model."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from hyperpar._solvers.latent.laplace import Laplace
from hyperpar._solvers.latent.overdispersion import ROUGHLY, Overdispersion
from hyperpar._solvers.solution import SignalTest
from hyperpar._solvers.variance.several import SeveralSolution
from hyperpar._solvers.variance.single import SingleSolution, mixture_pvalue
from hyperpar._solvers.variance.steps import counting

_WIDER = ", with overdispersion"


class QuasiSolution(SingleSolution):
    """For one component, whose lower end needs only a few steps in the wider model."""

    objective: Laplace

    @cached_property
    def overdispersion(self) -> Overdispersion:
        return Overdispersion(self.objective, self.theta, self.objective.value(self.theta))

    def test(self, draws: int, seed: int) -> SignalTest:
        self._require_likelihood("test")
        gain = 0.0 if self.x == -np.inf else self.overdispersion.top - self.overdispersion.null
        statistic = 2 * gain if gain > ROUGHLY else 0.0
        return SignalTest(statistic, mixture_pvalue(statistic, 1), f"chi-squared mixture{_WIDER}")

    def se(self) -> dict[str, float]:
        """Inflated by the share of the variance's information that phi takes."""
        if not (own := super().se()):
            return own
        (first, shared), (_, second) = self.overdispersion.information
        inflation = max(1 - shared**2 / (first * second), np.finfo(float).eps) ** -0.5
        return {name: se * inflation for name, se in own.items()}

    def _ends(self, drop: float) -> Sequence[float]:
        low, high = super()._ends(drop)
        with counting("Allowing for overdispersion", 6):
            lowest = self.overdispersion.lowest(drop, float(np.exp(self._capped(low))))
        return math.log(lowest) if lowest else -np.inf, high


class QuasiSeveral(SeveralSolution):
    """For several, the wider model is fitted whole. Each interval is stretched over its own."""

    objective: Laplace

    @cached_property
    def _wider(self) -> SeveralSolution:
        with counting("Allowing for overdispersion", None):
            return SeveralSolution(self.method, self.objective.with_dispersion(), None, False)

    def test(self, draws: int, seed: int) -> SignalTest:
        self._require_likelihood("test")
        if self.x == -np.inf:
            return super().test(draws, seed)
        found = self._wider.test(draws, seed)
        return replace(found, null=found.null + _WIDER)

    def se(self) -> dict[str, float]:
        own = super().se()
        return {name: max(se, self._wider.se().get(name, 0)) for name, se in own.items()}

    def interval(self, level: float, names: Sequence[str]) -> dict[str, tuple[float, float]]:
        low, high = super().interval(level, names)["h2"]
        return {"h2": (low and min(low, self._wider.interval(level, names)["h2"][0]), high)}

    def components(self) -> list[dict[str, float]]:
        rows = super().components()
        return list(map(_stretched, rows, self._wider.components())) if self._has_spread else rows

    def share(self, chosen: Sequence[float], total: Sequence[float], level: float) -> list[float]:
        share, se, low, high = own = super().share(chosen, total, level)
        if not (self._has_spread and np.dot(total, self._wider.theta[: len(total)])):
            return own
        _, wider_se, wider_low, _ = self._wider.share([*chosen, 0], [*total, 0], level)
        return [share, float(np.fmax(se, wider_se)), min(low, wider_low), high]


def _stretched(own: dict[str, float], wider: dict[str, float]) -> dict[str, float]:
    """The own estimates, with the larger of two errors and the outer of two ends."""

    def of(name: str) -> float:
        outer = np.fmin if name.endswith("_lower") else np.fmax
        spread = name.endswith(("_lower", "_upper", "_se"))
        return float(outer(own[name], wider.get(name, np.nan))) if spread else own[name]

    return {name: of(name) for name in own}
