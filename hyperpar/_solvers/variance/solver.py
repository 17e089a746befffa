"""The exact solver for a linear response and several terms."""

from collections.abc import Collection
from functools import cached_property, partial

from hyperpar._model.families.family import Family
from hyperpar._model.parameters import Parameters
from hyperpar._model.problem import Problem
from hyperpar._solvers.methods import Request
from hyperpar._solvers.solution import Posterior, Solution
from hyperpar._solvers.solver import Solver
from hyperpar._solvers.variance.gaussian import SeveralGaussian
from hyperpar._solvers.variance.haseman_elston import ExactEquations, SeveralHE
from hyperpar._solvers.variance.several import SeveralSolution
from hyperpar._support.types import Array

_PROBE_CELLS = 2**22
_WORKING_COPIES = 8  # n x n matrices beside the kernels, while the intervals are profiled


def _posterior(problem: Problem, y: Array, theta: Array) -> Posterior:
    return SeveralGaussian(problem, y, restricted=True).posterior(theta)


def interval_bytes(problem: Problem) -> float:
    """What the intervals of several components hold: a few batches of probes, of bounded size."""
    return 48.0 * min((len(problem.terms) + 1) * problem.n**2, _PROBE_CELLS)


class Variance(Solver):
    @classmethod
    def supports(cls, family: type[Family], several: bool) -> Collection[str]:
        return ("reml", "mml", "he") if family.linear and several else ()

    @classmethod
    def side(cls, problem: Problem) -> int:
        return problem.n

    @classmethod
    def peak(cls, problem: Problem) -> float:
        """Unscaled columns have a second kernel, without centring, for the full likelihood."""
        kernels = len(problem.terms) * (1 if problem.model.standardize else 2)
        return 8.0 * problem.n**2 * (_WORKING_COPIES + kernels) + interval_bytes(problem)

    @cached_property
    def _equations(self) -> ExactEquations:
        return ExactEquations(self.kernels, self.problem.fixed.basis)

    def _solve(self, request: Request, response: Family) -> Solution:
        problem, y = self.problem, self.target(response)
        if request.name == "he":
            (forms,) = self._equations.forms(problem.fixed.residuals(y[:, None]))
            parameters = Parameters(problem.terms, "sigma2")
            return SeveralHE(self._equations, parameters, forms, partial(_posterior, problem, y))
        objective = SeveralGaussian(problem, y, request.name == "reml")
        return SeveralSolution(request.name, objective, request.penalty, request.named)
