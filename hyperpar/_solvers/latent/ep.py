"""Expectation propagation for the logit link.

Each trial's likelihood is replaced by a Gaussian site exp(shift eta - precision eta^2 / 2), tuned
until the approximate posterior of its eta has the mean and variance that the true likelihood
would give it. Equal trials of a sample share one site. The fixed effects are maximised over: under
a flat prior the likelihood of separable classes would grow without bound in tau2.

With Z_i the integral of a trial's likelihood against its cavity N(m_i, v_i), and r_i the slope of
its log site at the posterior mean (Rasmussen and Williams, 2006, section 3.6, rearranged):

    log p(y) = sum of (log Z_i + r_i^2 v_i / 2 + log(1 + precision_i v_i) / 2) - (c'Sc + log|B|) / 2
"""

from dataclasses import dataclass, replace

import numpy as np

from hyperpar._model.families.binomial import Logistic
from hyperpar._model.families.family import Root
from hyperpar._model.families.tilted import averaged_probability, tilted
from hyperpar._model.problem import Problem
from hyperpar._solvers.latent.objective import LatentObjective
from hyperpar._solvers.latent.system import Prior, System
from hyperpar._solvers.solution import Posterior
from hyperpar._support.types import Array

_TOLERANCE = 1e-6  # on the sites; the value is stationary, so its error is the square of that
_FLAT = 1e-14  # the least precision of a site, which keeps its root invertible
_DEPENDENT = 1e-10  # past errors this nearly dependent add nothing to an extrapolation
_MEMORY = 5


@dataclass(frozen=True)
class _State:
    key: tuple[float, ...]
    system: System
    fixed: Array
    dual: Array
    value: float


class ExpectationPropagation(LatentObjective):
    family: Logistic

    def __init__(self, problem: Problem, family: Logistic) -> None:
        super().__init__(problem, family)
        self.parameters.largest = 1e4 * self.stretch  # h2 = 0.9997
        counts = np.concatenate([self.family.successes, self.family.failures])
        present = np.flatnonzero(counts)
        self._rows, self._signs = present % problem.n, np.where(present < problem.n, 1.0, -1.0)
        self._copies = np.ceil(counts[present])
        self._power = counts[present] / self._copies  # below 1 only for fractional weights
        self._known: dict[float, Array] = {}
        self._last: _State | None = None

    def _matched(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        """The sites (precision and shift) that match these cavities, and each log Z."""
        log_z, slope, bend = tilted(self._signs * mean, variance, self._power)
        sites = np.array([bend, self._signs * slope + bend * mean]) / (1 - bend * variance)
        sites[0] = np.maximum(sites[0], _FLAT)
        return sites, log_z

    @staticmethod
    def _units(total: float) -> Array:
        """The sizes that precisions and shifts shrink to as the prior widens."""
        return (1 + total / 3) ** np.array([[-1.0], [-0.5]])

    def _start(self, total: float) -> Array:
        """Interpolate the sites from the nearest variances, or match them to the prior."""
        if not self._known:
            mean = self.path.null.eta[self._rows] * np.sqrt(1 + total / 3)
            return self._matched(mean, np.full(len(mean), total))[0]
        x, points = np.log1p(total), np.array(list(self._known))
        near = points[np.argsort(np.abs(points - x))]
        sites = self._known[near[0]]
        opposite = near[(near - x) * (near[0] - x) < 0]
        if len(opposite):
            sites = sites + (self._known[opposite[0]] - sites) * (x - near[0]) / (
                opposite[0] - near[0]
            )
        return sites * self._units(total)

    def _sweep(self, prior: Prior, sites: Array) -> tuple[_State, Array, Array]:
        """Return the state under these sites, the sites that match it, and their natural scale."""
        Q, rows = self.fixed.basis, self._rows
        precision, shift = (np.bincount(rows, self._copies * part) for part in sites)
        system = prior.system(Root(precision), Q)
        a, c = system.step(system.root.transposed_solve(shift - precision * self.offset))
        f = prior.times(c)
        mean, variance = (self.offset + Q @ a + f)[rows], np.maximum(system.variance(), 0)[rows]
        left, slope = 1 - sites[0] * variance, sites[1] - sites[0] * mean
        cavity = variance / left
        matched, log_z = self._matched(mean - cavity * slope, cavity)
        value = self._copies @ (log_z + (slope**2 * cavity - np.log(left)) / 2)
        value += self.family.log_ways - (c @ f + system.logdet) / 2
        return _State((), system, a, c, float(value)), matched, 1 + variance

    def _state(self, theta: Array, tolerance: float = _TOLERANCE) -> _State:
        """Update all sites at once until none moves, with Anderson's acceleration.

        The sites of similar samples overshoot together, so each setback shortens the step.
        """
        self.require_in_range(theta)
        last, total = self._last, float(theta.sum())
        if last is not None and last.key == (*theta, tolerance):
            return last
        prior, sites = Prior.mixed(self.path.parts, theta), self._start(total)
        targets: list[Array] = []
        errors: list[Array] = []
        step = 1.0
        for _ in range(500):
            state, matched, spread = self._sweep(prior, sites)
            error = ((matched - sites) * [spread, np.sqrt(spread)]).ravel()
            if np.abs(error).max() < tolerance:
                self._known[float(np.log1p(total))] = matched / self._units(total)
                self._last = state = replace(state, key=(*theta, tolerance))
                return state
            if errors and error @ error > errors[-1] @ errors[-1]:
                targets, errors, step = [], [], max(0.7 * step, 1 / 32)
            targets = [*targets[-_MEMORY:], sites + step * (matched - sites)]
            errors = [*errors[-_MEMORY:], error]
            sites = _extrapolate(targets, errors)
        raise np.linalg.LinAlgError(f"EP did not converge at s tau2 = {total:.3g}")

    def value(self, theta: Array) -> float:
        return self._state(theta).value

    def derivatives(self, theta: Array) -> tuple[Array, Array]:
        """The value is stationary in the sites, so its gradient is the Gaussian one."""
        state, parts = self._state(theta), self.path.parts
        variates = np.column_stack([part.times(state.dual) for part in parts])
        traces = np.array([state.system.trace(part) for part in parts])
        return (state.dual @ variates - traces) / 2, variates.T @ state.system.precision(
            variates
        ) / 2

    def remarks(self, theta: Array) -> tuple[str, ...]:
        if theta.sum() < 0.99 * self.parameters.largest:
            return ()
        return (
            "The classes are separable and the likelihood levels off as tau2 grows. Coefficients "
            f"are those at s tau2 = {self.parameters.largest:,.0f}, and probabilities "
            "average over their posterior.",
        )

    def posterior(self, theta: Array) -> Posterior:
        state = self._state(theta, _TOLERANCE / 100)  # unlike the value, it is not stationary
        plain = state.system.posterior(self.weights(theta), state.fixed, state.dual)
        return replace(plain, averaged_mean=averaged_probability)


def _extrapolate(targets: list[Array], errors: list[Array]) -> Array:
    """Combine the last updates so that their errors cancel, keeping the precisions positive."""
    if len(targets) == 1:
        return targets[0]
    weights = np.linalg.lstsq(np.diff(errors, axis=0).T, errors[-1], rcond=_DEPENDENT)[0]
    sites = targets[-1] - np.tensordot(weights, np.diff(targets, axis=0), axes=1)
    return np.where(sites[0] > targets[-1][0] / 4, sites, targets[-1])
