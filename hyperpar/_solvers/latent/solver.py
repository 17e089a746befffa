"""The solver for every response that is not linear."""

from collections.abc import Callable, Collection
from functools import partial

from hyperpar._model.families.family import Family
from hyperpar._solvers.latent.ep import ExpectationPropagation, RestrictedPropagation
from hyperpar._solvers.latent.laplace import Laplace
from hyperpar._solvers.latent.prediction_error import HeldOutDeviance, UnbiasedRisk
from hyperpar._solvers.methods import Request
from hyperpar._solvers.solution import Solution
from hyperpar._solvers.solver import Solver
from hyperpar._solvers.variance.objective import Objective
from hyperpar._solvers.variance.several import SeveralSolution
from hyperpar._solvers.variance.single import SingleSolution

_LIKELIHOODS: dict[str, Callable[..., Objective]] = {
    "reml": partial(Laplace, restricted=True),
    "mml": partial(Laplace, restricted=False),
    "ep": ExpectationPropagation,
    "rep": RestrictedPropagation,
}
_OBJECTIVES = _LIKELIHOODS | {"gcv": UnbiasedRisk, "cv": HeldOutDeviance}


class Latent(Solver):
    @classmethod
    def supports(cls, family: type[Family], several: bool) -> Collection[str]:
        known = () if family.linear else _LIKELIHOODS if several else _OBJECTIVES
        return [method for method in family.methods if method in known]

    def _solve(self, request: Request, response: Family) -> Solution:
        own = [self.folds(request.options)] if request.options else []
        objective = _OBJECTIVES[request.name](self.problem, response, *own)
        if len(self.kernels) > 1:
            return SeveralSolution(request.name, objective, request.penalty, request.named)
        return SingleSolution(request.name, objective, request.penalty)
