"""The solver for every response that is not linear."""

from collections.abc import Callable, Collection
from functools import partial

from hyperpar._data.kernel import Kernel
from hyperpar._data.record_kernel import RecordKernel
from hyperpar._model.families.family import Family, LatentFamily
from hyperpar._model.problem import Problem
from hyperpar._solvers.latent.ep import ExpectationPropagation
from hyperpar._solvers.latent.laplace import Laplace
from hyperpar._solvers.latent.overdispersion import Overdispersion
from hyperpar._solvers.latent.prediction_error import HeldOutDeviance, UnbiasedRisk
from hyperpar._solvers.latent.quasi import QuasiSeveral, QuasiSolution
from hyperpar._solvers.latent.restricted import RestrictedPropagation
from hyperpar._solvers.methods import Request
from hyperpar._solvers.solution import Solution
from hyperpar._solvers.solver import Solver
from hyperpar._solvers.variance.objective import Objective
from hyperpar._solvers.variance.several import SeveralSolution
from hyperpar._solvers.variance.single import ProfileSolution, SingleSolution
from hyperpar._solvers.variance.solver import interval_bytes
from hyperpar._solvers.variance.steps import counting
from hyperpar._support import memory
from hyperpar._support.errors import InputError

_WORKING_COPIES, _VECTORS = 10, 400  # measured by tracemalloc; counts and Cox take the most
_LIKELIHOODS: dict[str, Callable[..., Objective]] = {
    "reml": partial(Laplace, restricted=True),
    "quasi": partial(Laplace, restricted=True),
    "mml": partial(Laplace, restricted=False),
    "ep": ExpectationPropagation,
    "rep": RestrictedPropagation,
}
_OBJECTIVES = _LIKELIHOODS | {
    "gcv": UnbiasedRisk,
    "cv": HeldOutDeviance,
}
_EXPECTED = 16  # factorisations in a search for one variance


class Latent(Solver):
    @classmethod
    def supports(cls, family: type[Family], several: bool) -> Collection[str]:
        known = () if family.linear else _LIKELIHOODS if several else _OBJECTIVES
        return [method for method in family.methods if method in known]

    @classmethod
    def peak(cls, problem: Problem) -> float:
        """Copies of K, or of Z where that is narrower. Several terms need their K in any case."""
        n, side, k = problem.n, cls.side(problem), len(problem.terms)
        size = 8.0 * n * ((_WORKING_COPIES + k) * side + _VECTORS)
        if k == 1:
            return size
        return size + 8.0 * n * n * (k + 3) * (side < n) + interval_bytes(problem)

    def _require_folds(self, folds: int) -> None:
        """Each fold keeps its own part of K."""
        problem = self.problem
        size = self.peak(problem) + 8.0 * problem.n * self.side(problem) * folds
        memory.require(size, f"Cross-validation in {folds:,} folds", "Use fewer folds, or REML.")

    def _solve(self, request: Request, response: Family) -> Solution:
        assert isinstance(response, LatentFamily)
        if request.name == "quasi" and not response.may_be_overdispersed:
            raise InputError(
                "Method 'quasi' needs counts, or successes out of several trials without weights: "
                f"other responses say nothing of a dispersion. Use {response.default_method!r}."
            )
        own = [self.folds(request.options)] if request.options else []
        if own:
            self._require_folds(int(own[0].max()) + 1)
        objective = _OBJECTIVES[request.name](self.problem, response, *own)
        several = len(self.kernels) > 1
        with counting("Fitting the variances", None if several or own else _EXPECTED):
            solution = _solution(request, objective, several)
            if isinstance(objective, Laplace) and not solution.held:
                self._review(solution, objective)
        return solution

    def _review(self, solution: ProfileSolution, objective: Laplace) -> None:
        """Check counts and successes for overdispersion."""
        estimates, quasi = solution.estimates, isinstance(solution, QuasiSolution | QuasiSeveral)
        if objective.family.may_be_overdispersed and estimates.loglik is not None:
            check = (
                solution.overdispersion
                if isinstance(solution, QuasiSolution)
                else Overdispersion(objective, solution.theta, estimates.loglik)
            )
            solution.estimates = check.reviewed(estimates, quasi, self.problem.model.checks is True)


def _solution(request: Request, objective: Objective, several: bool) -> ProfileSolution:
    quasi = request.name == "quasi"
    if not several:
        kind = QuasiSolution if quasi else SingleSolution
        return kind(request.name, objective, request.penalty)
    terms = zip(objective.kernels, objective.parameters.heritable, strict=False)
    per_record = any(not heritable and _is_identity(kernel) for kernel, heritable in terms)
    solution = QuasiSeveral if quasi and not per_record else SeveralSolution
    return solution(request.name, objective, request.penalty, request.named)


def _is_identity(kernel: Kernel) -> bool:
    """A factor with a level per record, which is the overdispersion itself."""
    return isinstance(kernel, RecordKernel) and kernel.base is None and kernel.groups == kernel.n
