"""The marginal likelihood by expectation propagation, plain and restricted."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from hyperpar._model.families.family import LatentFamily
from hyperpar._model.families.tilted import averaged_probability
from hyperpar._model.problem import Problem
from hyperpar._solvers.latent.attenuation import Attenuation, Unexplained
from hyperpar._solvers.latent.objective import LatentObjective
from hyperpar._solvers.latent.sites import Propagation, State
from hyperpar._solvers.latent.system import Prior
from hyperpar._solvers.solution import Posterior
from hyperpar._solvers.variance.interpolation import lagrange
from hyperpar._support.types import Array

# On the sum of the sites' squared errors. The value is stationary in the sites, and errs by less.
_TOLERANCE = 1e-11
_RESTRICTED_TOLERANCE = 1e-9
_COSTLY_TOLERANCE = 1e-7  # for each sample: the information on tau2 grows at least as fast
_FOR_POSTERIOR = 1e-4  # of those: unlike the value, the posterior is not stationary
_LEAP = 2.5  # in log(1 + variance): sites are not carried further in one step
_KEY_DIGITS = 7  # of K's diagonal, which orders ties: fewer than rounding can change


class ExpectationPropagation(LatentObjective):
    """The fixed effects are maximised over."""

    restricted = False

    def __init__(self, problem: Problem, family: LatentFamily) -> None:
        super().__init__(problem, family)
        self.parameters.largest = min(1e4, family.largest_variance) * self.stretch  # h2 > 0.998
        key = sum(part.diagonal() for part in self.path.parts)
        self.factors = family.factors(np.round(key / np.mean(key), _KEY_DIGITS))
        rough = self.costly and len(self.kernels) == 1  # an ascent needs exact slopes
        self._tolerance = _COSTLY_TOLERANCE * problem.n if rough else _TOLERANCE
        self.accuracy = self._tolerance / 10 if rough else 10 * _TOLERANCE
        self._known: dict[tuple[float, ...], Array] = {}
        self._values: dict[tuple[float, ...], float] = {}
        self._last: tuple[tuple[float, ...], State] | None = None

    def _units(self, total: float) -> Array:
        """The sizes that precisions and shifts shrink to as the prior widens."""
        return (1 + total / 3) ** (np.array([[-1.0], [-0.5]]) * self.factors.shrinks)

    def _start(self, theta: Array) -> Array:
        """Interpolate the sites from the nearest variances, or match them to the prior."""
        total = float(theta.sum())
        reached = max(map(sum, self._known), default=0.0)
        if np.log1p(total) - np.log1p(reached) > _LEAP and self.restricted:
            self._state(theta * np.exp(-_LEAP + 0.5))
        if not self._known:
            return self.factors.start(self.path.null.eta, total)
        points, known = np.log1p(list(self._known)), list(self._known.values())
        sites = known[np.square(points - np.log1p(theta)).sum(axis=1).argmin()]
        if len(theta) == 1:
            near, weights = lagrange(points[:, 0], np.log1p(total))
            blend = np.tensordot(weights, [known[j] for j in near], axes=1)
            sites = np.where((blend[0] > sites[0] / 2) & (blend[0] < 2 * sites[0]), blend, sites)
        return sites * self._units(total)

    def _converged(self, theta: Array, restricted: bool, tolerance: float) -> State:
        sites, prior = self._start(theta), Prior.mixed(self.path.parts, theta)
        self._last = None  # its factor, before others are made
        propagation = Propagation(self.factors, prior, self.fixed.basis, self.offset, restricted)
        return propagation.converge(sites, tolerance)

    def _state(self, theta: Array) -> State:
        self.require_in_range(theta)
        if self._last is None or self._last[0] != tuple(theta):
            state = self._converged(theta, self.restricted, self._tolerance)
            self._known[tuple(theta)] = state.matched / self._units(float(theta.sum()))
            self._last = tuple(theta), state
        return self._last[1]

    def _value(self, theta: Array) -> float:
        return self._state(theta).value

    def value(self, theta: Array) -> float:
        if (key := tuple(theta)) not in self._values:
            self._values[key] = self._value(theta)
        return self._values[key]

    def derivatives(self, theta: Array) -> tuple[Array, Array]:
        """The value is stationary in the sites, so its gradient is the Gaussian one."""
        state, parts = self._state(theta), self.path.parts
        variates = np.column_stack([part.times(state.dual) for part in parts])
        traces = state.system.traces(parts, self.restricted)
        information = variates.T @ state.system.precision(variates) / 2
        return (state.dual @ variates - traces) / 2, information

    def remarks(self, theta: Array) -> tuple[str, ...]:
        if theta.sum() < 0.99 * self.parameters.largest or self.family.trials is None:
            return ()
        return (
            "The classes are separable and the likelihood levels off as tau2 grows. Coefficients "
            f"are those at s tau2 = {self.parameters.largest:,.0f}, and probabilities "
            "average over their posterior.",
        )

    def posterior(self, theta: Array) -> Posterior:
        """That of a given penalty is the same whether or not the search was restricted."""
        if self.family.trials is None:
            return super().posterior(theta)
        state = self._converged(theta, False, self._tolerance * _FOR_POSTERIOR)
        plain = state.system.posterior(self.weights(theta), state.fixed, state.dual)
        return replace(plain, averaged_mean=averaged_probability)


class RestrictedPropagation(ExpectationPropagation):
    """The fixed effects are integrated over, flat on the scale on which the data fix them."""

    restricted = True

    def __init__(self, problem: Problem, family: LatentFamily) -> None:
        super().__init__(problem, family)
        self._q = self.fixed.basis.shape[1]
        if len(self.kernels) == 1:  # the cavities, unlike the value, err as much as the sites
            self._tolerance = max(self._tolerance, _RESTRICTED_TOLERANCE)
            self.accuracy += (1 + self._q) * np.sqrt(self._tolerance / problem.n) / 50

    def _cavity(self, theta: Array) -> float:
        """A typical variance of the cavities, some of which may be infinite."""
        noise, cavity = self.family.fixed_noise, self._state(theta).cavity
        return float(1 / np.mean(1 / (noise + cavity[self.factors.informative])) - noise)

    def _measured(self, theta: Array) -> float:
        """The variance of eta that the other samples cannot predict, net of the fixed effects'."""
        noise, base = self.family.fixed_noise, self._base
        return max(noise * (self._cavity(theta) - base) / (noise + base), 0.0)

    @cached_property
    def _base(self) -> float:
        return self._cavity(np.zeros(len(self.kernels)))

    @cached_property
    def _unexplained(self) -> Unexplained:
        return Unexplained(self.kernels, self.family.fixed_noise, self._measured)

    @cached_property
    def _attenuation(self) -> Attenuation:
        return Attenuation(self.factors, self.path.null.eta, self._q)

    @cached_property
    def _shortfall(self) -> float:
        """What EP lacks of the likelihood of the fixed effects alone, where that is known."""
        eta, none = self.path.null.eta, Prior.mixed(self.path.parts, np.zeros(len(self.kernels)))
        if (exact := self.factors.exact(eta)) is None:
            return 0.0
        propagation = Propagation(self.factors, none, np.empty((len(eta), 0)), eta, False)
        return exact - propagation.converge(self.factors.start(eta, 0.0), self._tolerance).value

    def _adjustment(self, variance: float) -> tuple[float, float]:
        """The terms that are added to EP's value, and their slope in the unexplained variance.

        EP falls short by up to 0.06 for each small stratum, whose samples are tied together by its
        baseline. Noise loosens them: under K = I the shortfall follows (1 + v / noise)^-2.
        """
        noise = self.family.fixed_noise
        value = self._shortfall / (1 + variance / noise) ** 2
        slope = -2 * value / (noise + variance)
        if self._q:
            widening = 1 + self._base / noise
            term, by_cavity = self._attenuation(self._base + widening * variance)
            value += term - self._attenuation(self._base)[0]
            value += np.linalg.slogdet(self.fixed.to_user)[1]
            slope += widening * by_cavity
        return value, slope

    def _value(self, theta: Array) -> float:
        variance = self._measured(theta) if len(theta) == 1 else self._unexplained(theta)[0]
        return float(self._adjustment(variance)[0] + self._state(theta).value)

    def derivatives(self, theta: Array) -> tuple[Array, Array]:
        variance, slopes = self._unexplained(theta)
        gradient, information = super().derivatives(theta)
        return gradient + self._adjustment(variance)[1] * slopes, information
