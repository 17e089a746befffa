"""The restricted likelihood of several components, from passes over X.

With P the inverse of V = sum of theta_i V_i on the contrasts, c = Py and w_i = P V_i c:

    gradient_i = (c'V_i c - tr(P V_i)) / 2,   AI[i, j] = c'V_i w_j / 2,   T[i, j, k] = w_i'V_j w_k.

Each trace is the mean of (Pz)'V_i z over the same random signs z (Hutchinson, 1990), so one run of
conjugate gradients serves all components, and a second gives every w_i.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import cast

import numpy as np

from hyperpar._model.options import Iterative
from hyperpar._model.parameters import Parameters
from hyperpar._model.problem import Problem
from hyperpar._solvers.matrix_free.basis import TOP, MatrixFreeBasis, solved
from hyperpar._solvers.matrix_free.components import Components, Mixture
from hyperpar._solvers.matrix_free.solutions import likelihood_to, resolved_at
from hyperpar._solvers.solution import Memo, Posterior, shares
from hyperpar._solvers.spectral.data import LinearData
from hyperpar._solvers.variance.moments import require_distinct
from hyperpar._solvers.variance.objective import Objective
from hyperpar._support.ascent import Maximum, bounded_step
from hyperpar._support.progress import progress
from hyperpar._support.types import Array

_FOR_GRADIENT = 1e-4  # a relative residual: it moves h2 by about as much
_FOR_INFORMATION = 1e-2  # its square is the relative error of a quadratic form
_LAST_GAIN = 0.05  # in log-likelihood: a last step of a third of an se needs no check,
_LAST_CHANGE = 0.02  # if it changes the information by less than this share
_NO_GAIN = 1e-4  # a seventieth of an se
_MOST_STEPS = 40
_NOISE_KEPT, _LITTLE_NOISE = 0.2, 0.01  # a step keeps a share of sigma2, until little is left
_LEAST_INFORMATION = 0.1  # of the average one, in any direction, if a correction is to be trusted
_OVERSHOT = 0.5  # of the slope before a step: falling faster after it, the step is taken back
_SAME_MIX = 12  # digits


@dataclass(frozen=True)
class Point:
    gradient: Array
    average: Array
    """The average information."""
    cubes: Array
    jackknife: Array
    """The change in the gradient without each probe in turn."""

    @cached_property
    def information(self) -> Array:
        """The expected information. Where the truth is theta + d, AI exceeds it by T d / 2."""
        unit = np.sqrt(self.average.diagonal())
        average = self.average / np.outer(unit, unit)
        step = np.linalg.lstsq(average, self.gradient / unit)[0] / unit
        found = self.average - np.tensordot(step, self.cubes, 1) / 2
        margin = found / np.outer(unit, unit) - _LEAST_INFORMATION * average
        return found if np.linalg.eigvalsh(margin)[0] > 0 else self.average


def controlled(values: Array, controls: Array) -> Array:
    """Per component, the mean over probes less its regression on controls whose mean is 0.

    `values` is components by probes, and `controls` has a further axis.
    """
    design = np.concatenate([np.ones((*values.shape, 1)), controls], axis=2)
    return np.einsum("kb,kb->k", np.linalg.pinv(design, rtol=1e-9)[:, 0], values)


class StochasticREML(Objective):
    """Values come from a Lanczos quadrature of the mixed kernel, with the same seed for all."""

    h2_scale = "observed"

    def __init__(self, problem: Problem, parts: Components, y: Array, options: Iterative) -> None:
        self.parts, self.kernels, self.options = parts, parts.kernels, options
        self.parameters, self._fixed = Parameters(problem.terms, "sigma2"), problem.fixed
        self._y, self.residual = y[:, None], problem.fixed.residuals(y[:, None])[:, 0]
        self._logdet, self._once = problem.noise.logdet(parts.Q, True), Memo()
        self._last: tuple[Array, LinearData] | None = None

    def points(self) -> tuple[Array, int]:
        return np.array([-TOP, 0, TOP]), 1

    def _along(self, variances: Array) -> LinearData:
        """The one-component problem whose kernel has these proportions."""
        mix = variances / variances.sum()
        if self._last is None or not np.allclose(self._last[0], mix, 10**-_SAME_MIX, 0):
            basis = MatrixFreeBasis(Mixture(self.parts, mix), self.parts.Q, self.options)
            self._last = mix, LinearData(basis, self._fixed, self._y)
        return self._last[1]

    def _terms(self, theta: Array) -> tuple[float, float]:
        """log|V| and y'Py, for V scaled to variances that add up to 1."""
        mix = theta / theta.sum()

        def compute() -> tuple[float, float]:
            if not mix[:-1].any():
                return 0.0, float(self.residual @ self.residual)
            x = min(_logit(mix), TOP)
            spectrum = resolved_at(self._along(mix[:-1]), x)
            spread = (1 - mix[-1]) * spectrum.values + mix[-1]
            return spectrum.counts @ np.log(spread), spectrum.squares[:, 0] @ (1 / spread)

        return self._once(("terms", mix.round(_SAME_MIX).tobytes()), compute)

    def value(self, theta: Array) -> float:
        (logdet, quadratic), scale = self._terms(theta), theta.sum()
        constant = self._logdet + self.parts.size * np.log(2 * np.pi * scale)
        return float(-(constant + logdet + quadratic / scale) / 2)

    def complete(self, ratios: Array) -> Array:
        mix = np.append(ratios, 1) / (ratios.sum() + 1)
        return mix * self._terms(mix)[1] / self.parts.size

    def best_along(self, mix: Array) -> Array:
        """The best theta whose components have these proportions."""
        x = likelihood_to(self._along(mix), 0.0, drop=0.5).optimum.x[0]
        return self.complete(np.exp(min(x, TOP)) * mix / mix.sum())

    def posterior(self, theta: Array) -> Posterior:
        variances, x = theta[:-1] + (not theta[:-1].any()), _logit(theta)
        found = self._along(variances).posterior(x, float(theta.sum()), 0)
        weights = shares(x)[0] * variances / variances.sum() / self.parts.s
        return replace(found, weights=weights, direct=False)

    def at(self, theta: Array) -> Point:
        return self._once(theta.tobytes(), lambda: self._evaluate(theta))

    def derivatives(self, theta: Array) -> tuple[Array, Array]:
        return self.at(theta).gradient, self.at(theta).average

    def _evaluate(self, theta: Array) -> Point:
        parts, probes = self.parts, cast(int, self.options.probes)
        theta = np.append(theta[:-1], max(theta[-1], np.exp(-TOP) * theta.sum()))
        times, z = partial(parts.times, theta), parts.signs(probes, self.options.seed)
        solutions = solved(times, np.column_stack([self.residual, z]), _FOR_GRADIENT, "variances")
        dual, Pz = solutions[:, 0], solutions[:, 1:]
        variates = np.empty((parts.n, len(theta)))
        values, plain = np.empty((2, len(theta), probes))
        for i, product in enumerate(parts.each_times(np.column_stack([dual, z]))):
            variates[:, i] = product[:, 0]
            values[i], plain[i] = (np.einsum("ij,ij->j", A, product[:, 1:]) for A in (Pz, z))
        overlaps = variates.T @ variates * (parts.size / (dual @ dual))
        require_distinct(overlaps, self.kernels, with_noise=True)
        w = solved(times, variates, _FOR_INFORMATION, "standard errors")
        cubes = parts.forms(w)
        cross = variates.T @ w  # the next line errs only by the square of w's error
        average = (cross + cross.T - np.tensordot(theta, cubes, 1)) / 2
        traces = self._traces(theta, values, plain)
        gradient = (dual @ variates - traces[0]) / 2
        return Point(gradient, average, cubes, (traces[0] - traces[1:]) / 2)

    def _traces(self, theta: Array, values: Array, plain: Array) -> Array:
        """tr(P V_i) from all probes, and then without each in turn.

        z'V_i z and z'Vz have known means, and as control variates they take out most of the
        error when V is near a multiple of I. Lastly tr(PV) is made the number of contrasts.
        """
        own = plain / self.parts.traces[:, None] - 1
        total = np.broadcast_to(theta @ plain / (theta @ self.parts.traces) - 1, own.shape)
        own[-1], probes = 0, own.shape[1]
        controls = np.stack([own, total], axis=2)[:, :, : probes // 6]  # each needs its probes
        kept = [np.arange(probes) != left_out for left_out in range(-1, probes)]
        found = np.array([controlled(values[:, some], controls[:, some]) for some in kept])
        return found * (self.parts.size / (found @ theta))[:, None]

    def climb(self, theta: Array, free: Array | None = None) -> Maximum:
        """Fisher scoring within theta >= 0. A value costs as much as a step, so slopes guard it."""
        free = np.ones(len(theta), dtype=bool) if free is None else free
        step, slope, converged = np.zeros(len(theta)), 0.0, False
        with progress("Fitting the variances", None, "steps") as job:
            job.expect(3)
            for _ in range(_MOST_STEPS):
                point = self.at(theta)
                job()
                if (after := float(point.gradient @ step)) < -_OVERSHOT * slope:
                    back = after / (after - slope)
                    theta, step, slope = theta - back * step, (1 - back) * step, (1 - back) * slope
                    continue
                step = _step(theta, point, free)
                slope, bend = float(point.gradient @ step), point.information @ step
                gain = slope - float(step @ bend) / 2
                change = np.tensordot(step, point.cubes, 1).diagonal() / point.average.diagonal()
                theta = np.maximum(theta + step, 0)
                if gain < (_LAST_GAIN if np.abs(change).max() < _LAST_CHANGE else _NO_GAIN):
                    self._once[theta.tobytes()] = replace(point, gradient=point.gradient - bend)
                    converged = True
                    break
                job.converging(gain, _LAST_GAIN)
        return Maximum(theta, self.value(theta), converged)


def _step(theta: Array, point: Point, free: Array) -> Array:
    """The passes grow as sigma2 falls, so it is approached with care."""
    step = np.zeros(len(theta))
    information = point.information[np.ix_(free, free)]
    step[free] = bounded_step(theta[free], point.gradient[free], information, None)
    if theta[-1] > _LITTLE_NOISE * theta.sum() and -step[-1] > (1 - _NOISE_KEPT) * theta[-1]:
        step *= (1 - _NOISE_KEPT) * theta[-1] / -step[-1]
    return step


def _logit(theta: Array) -> float:
    with np.errstate(divide="ignore"):
        return float(np.log(theta[:-1].sum()) - np.log(theta[-1]))
