"""The exact solver for a linear response and several terms."""

from collections.abc import Collection

from hyperpar._model.families.family import Family
from hyperpar._model.problem import Problem
from hyperpar._solvers.methods import Request
from hyperpar._solvers.solution import Solution
from hyperpar._solvers.solver import Solver
from hyperpar._solvers.variance.gaussian import SeveralGaussian
from hyperpar._solvers.variance.several import SeveralSolution


class Variance(Solver):
    @classmethod
    def supports(cls, family: type[Family], several: bool) -> Collection[str]:
        return ("reml", "mml") if family.linear and several else ()

    @classmethod
    def side(cls, problem: Problem) -> int:
        return problem.n

    def _solve(self, request: Request, response: Family) -> Solution:
        objective = SeveralGaussian(self.problem, self.target(response), request.name == "reml")
        return SeveralSolution(request.name, objective, request.penalty, request.named)
