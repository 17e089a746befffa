"""What the linear methods ask of K, answered by passes over X."""

from functools import cached_property

import numpy as np
import scipy.linalg

from hyperpar._data.kernel import Kernel, SquareKernel
from hyperpar._model.options import Iterative
from hyperpar._solvers.matrix_free.lanczos import Lanczos, conjugate_gradients
from hyperpar._solvers.matrix_free.quadrature import Quadrature, Totals, calibrated
from hyperpar._solvers.solution import shares
from hyperpar._solvers.spectral.basis import Basis
from hyperpar._support.errors import InputError
from hyperpar._support.progress import progress
from hyperpar._support.types import Array

TOP = 12.0
"""The x = logit(h2) that stands for no noise: float32 products resolve no smaller penalty."""
MOST_PASSES = 400

_GRID = np.linspace(-TOP, TOP, 481)
_LEAST_STEPS = 3  # exact for the first five moments, which is all that Haseman-Elston uses
_POWER_STEPS = 2  # they isolate population structure, which would dominate the noise in tr(KK)
_TOLERANCE = 0.01  # in log-likelihood
_SOLVED = 1e-6  # the least relative residual that float32 products can reach
_ABSORBED = 1e-5  # a share of the trace that float32 cannot tell from none
_FLOOR = 1e-7  # eigenvalues of K / s below this are zero, to rounding


def probe_count(options: Iterative, n: int) -> int:
    """The Monte Carlo error is at most about se / sqrt(probes), and the se falls with n."""
    return options.probes or min(max(200_000 // n, 17), 95)


class MatrixFreeBasis(Basis):
    """The probes' recurrence is shared by all responses, and advanced only as far as they need."""

    def __init__(self, kernel: Kernel, Q: Array, options: Iterative) -> None:
        super().__init__(kernel, Q)
        self.seed, self.probes = options.seed, probe_count(options, kernel.n)
        self.passes = 0
        self._leading = min(max(self.probes // 3, 5) + 1, self.size // 4)

    def _times(self, right: Array) -> Array:
        """One pass: K / s @ right."""
        self.passes += 1
        return self.kernel.fast_times(right) / self.kernel.s

    @cached_property
    def _start(self) -> tuple[Lanczos, float]:
        """The recurrence of the leading directions and the probes, and the contrasts' trace."""
        generator, q = np.random.default_rng(self.seed), self.Q.shape[1]
        shape = self._leading + self.probes, self.kernel.n
        signs = self.contrast(2.0 * generator.integers(0, 2, shape).T - 1)
        sketch, signs = np.hsplit(signs, [self._leading])
        along, sketch = np.hsplit(self._times(np.hstack([self.Q, sketch])), [q])
        whole = self.kernel.trace / self.kernel.s
        trace = whole - float(np.sum(self.Q * along))
        if trace <= _ABSORBED * whole:
            raise self.unidentified()
        leading = self._orthonormal(sketch)
        for _ in range(_POWER_STEPS if self._leading else 0):
            leading = self._orthonormal(self._times(leading))
        return Lanczos(np.hstack([leading, signs - leading @ (leading.T @ signs)])), trace

    def _orthonormal(self, vectors: Array) -> Array:
        """Contrasts, even where the vectors are dependent and QR has to invent directions."""
        axes = scipy.linalg.qr(np.hstack([self.Q, vectors]), mode="economic")[0]
        return axes[:, self.Q.shape[1] :]

    def spectrum(self, Y: Array) -> Quadrature:
        return self.resolved(Lanczos(self.contrast(Y)), -np.inf)

    def resolved(self, trait: Lanczos, x: float) -> Quadrature:
        """Make passes until the log-likelihood has converged up to x, or no more are allowed."""
        with progress("Passes over X", None) as advance:
            while runs := [run for run in (trait, self._start[0]) if self._lags(run, x)]:
                product = self.contrast(self._times(np.hstack([run.vectors for run in runs])))
                edges = np.cumsum([len(run.masses) for run in runs])[:-1]
                for run, part in zip(runs, np.hsplit(product, edges), strict=True):
                    run.absorb(part)
                advance(1)
        return self._quadrature(trait)

    def _lags(self, run: Lanczos, x: float) -> bool:
        return run.steps < _LEAST_STEPS or (run.steps < MOST_PASSES and self._reach(run) < x)

    def _reach(self, run: Lanczos) -> float:
        """A residual r leaves an error of at most r'r / (1 - h2) in a quadratic form."""
        error = self.size / 2 * run.residuals(np.exp(-_GRID)) / shares(_GRID)[1]
        converged = np.logical_and.accumulate(error <= _TOLERANCE)
        return float(_GRID[converged].max(initial=-np.inf))

    def _quadrature(self, trait: Lanczos) -> Quadrature:
        probes, trace = self._start
        (values, counts, owners), (own, squares, _) = probes.rules(), trait.rules()
        if isinstance(self.kernel, SquareKernel):
            self.kernel.require_semidefinite(values * self.kernel.s)
        random = owners >= self._leading
        totals = Totals(self.size - self._leading, trace - values[~random] @ counts[~random])
        return Quadrature(
            values=np.maximum(np.append(values, own), _FLOOR),
            counts=np.append(calibrated(values, counts, random, totals), np.zeros(len(own))),
            squares=np.append(np.zeros(len(values)), squares)[:, None],
            probes=np.append(np.where(random, owners - self._leading, -1), np.full(len(own), -1)),
            totals=totals,
            trait=trait,
            reach=min(self._reach(probes), self._reach(trait)),
        )

    def solve(self, x: float, A: Array) -> Array:
        signal, noise = shares(x)
        if signal == 0:
            return self.contrast(A)

        with progress("Solving for the coefficients", None) as advance:

            def times(right: Array) -> Array:
                advance(1)
                return signal * self.contrast(self._times(right)) + noise * right

            found = conjugate_gradients(times, self.contrast(A), _SOLVED, 2 * MOST_PASSES)
        if found is None:
            raise InputError(
                f"The coefficients did not converge in {2 * MOST_PASSES} passes over X: the "
                "penalty is too small for the iterative solver. Use solver='exact', or hold a "
                "larger penalty."
            )
        return found
