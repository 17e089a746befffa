"""The iterative solvers for a linear response: with one term, and with several."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np

from hyperpar._model.families.family import Family
from hyperpar._model.options import Iterative
from hyperpar._model.problem import Problem
from hyperpar._solvers.matrix_free.basis import MatrixFreeBasis, probe_count
from hyperpar._solvers.matrix_free.components import Components
from hyperpar._solvers.matrix_free.equations import StochasticEquations
from hyperpar._solvers.matrix_free.scoring import StochasticREML
from hyperpar._solvers.matrix_free.several import IterativeSeveral
from hyperpar._solvers.matrix_free.solutions import SOLUTIONS, each_trait
from hyperpar._solvers.methods import Request
from hyperpar._solvers.solution import Solution, numerics
from hyperpar._solvers.solver import FLOPS, Solver
from hyperpar._solvers.spectral.data import LinearData
from hyperpar._solvers.spectral.solver import Spectral
from hyperpar._solvers.variance.haseman_elston import SeveralHE
from hyperpar._support.errors import InputError

_READ = 4e-10  # seconds per cell and pass
_USUAL_PASSES, _PASSES_FOR_SEVERAL = 25, 60
_LEAST_PROBES = 26  # with several components: their control variates need about that many
_TRAIT_CELLS = 2**22  # samples times the traits that share their passes


def _cost(problem: Problem, probes: int, passes: int) -> tuple[float, float]:
    n, vectors = problem.n, 4 / 3 * probes
    cells = n * sum(term.width for term in problem.terms)
    return 64.0 * n * vectors, passes * cells * (_READ + 2 * vectors / FLOPS)


def _batch(n: int) -> int:
    return min(max(_TRAIT_CELLS // n, 16), 256)


def _refusal(problem: Problem, method: str) -> InputError:
    what = f"method {method!r}" if problem.family.linear else f"family {problem.family_name!r}"
    return InputError(
        f"The iterative solver cannot fit {what}. It has {' and '.join(map(repr, SOLUTIONS))}, for "
        "a Gaussian response with any components and fixed effects. For the rest, use "
        "solver='exact'."
    )


class MatrixFree(Spectral):
    name = "iterative"

    @classmethod
    def supports(cls, family: type[Family], several: bool) -> Collection[str]:
        return [method for method in super().supports(family, several) if method in SOLUTIONS]

    @classmethod
    def cost(cls, problem: Problem) -> tuple[float, float]:
        return _cost(problem, probe_count(Iterative(), problem.n), _USUAL_PASSES)

    def refusal(self, method: str) -> InputError:
        return _refusal(self.problem, method)

    @cached_property
    def basis(self) -> MatrixFreeBasis:
        options = self.options or Iterative()
        return MatrixFreeBasis(self.kernels[0], self.problem.fixed.basis, options)

    def _solve(self, request: Request, response: Family) -> Solution:
        return SOLUTIONS[request.name](self.data(response), request.penalty)

    @property
    def batch(self) -> int:
        return _batch(self.problem.n)

    def _together(self, request: Request, responses: Sequence[Family]) -> list[Solution]:
        with numerics(self.problem.n):
            Y = np.array([self.target(response) for response in responses]).T
            data = LinearData(self.basis, self.problem.fixed, Y)
            return [SOLUTIONS[request.name](one, request.penalty) for one in each_trait(data)]


class MatrixFreeSeveral(Solver):
    name = "iterative"

    @classmethod
    def supports(cls, family: type[Family], several: bool) -> Collection[str]:
        return tuple(SOLUTIONS) if family.linear and several else ()

    @classmethod
    def cost(cls, problem: Problem) -> tuple[float, float]:
        return _cost(problem, cls._settled(Iterative(), problem.n).probes or 0, _PASSES_FOR_SEVERAL)

    @staticmethod
    def _settled(options: Iterative, n: int) -> Iterative:
        return Iterative(
            options.probes or max(probe_count(options, n), _LEAST_PROBES), options.seed
        )

    def refusal(self, method: str) -> InputError:
        return _refusal(self.problem, method)

    @cached_property
    def _parts(self) -> Components:
        return Components(self.kernels, self.problem.fixed.basis)

    @cached_property
    def _equations(self) -> StochasticEquations:
        options = self._settled(self.options or Iterative(), self.problem.n)
        return StochasticEquations(self._parts, options)

    def _objective(self, response: Family) -> StochasticREML:
        options = self._settled(self.options or Iterative(), self.problem.n)
        return StochasticREML(self.problem, self._parts, self.target(response), options)

    def _solve(self, request: Request, response: Family) -> Solution:
        if request.name == "he":
            return self._regressions([response])[0]
        return IterativeSeveral(self._objective(response), request.penalty, request.named)

    def _regressions(self, responses: Sequence[Family]) -> list[SeveralHE]:
        objectives = [self._objective(response) for response in responses]
        equations, found = self._equations, []
        forms = equations.forms(np.array([objective.residual for objective in objectives]).T)
        for objective, own in zip(objectives, forms, strict=True):
            found.append(SeveralHE(equations, objective.parameters, own, objective.posterior))
            found[-1].estimates = equations.with_error(found[-1])
        return found

    def solve_many(
        self, request: Request, responses: Sequence[Family]
    ) -> Iterator[Solution | InputError]:
        """Haseman-Elston takes the traits through the same passes."""
        for start in range(0, len(responses), size := _batch(self.problem.n)):
            batch, found = responses[start : start + size], []
            with suppress(InputError):  # one by one, each learns whether it is at fault
                if self._resolved(request, batch[0]).name == "he":
                    with numerics(self.problem.n):
                        found = self._regressions(batch)
            yield from found or super().solve_many(request, batch)
