"""The table of methods: what each applies to, and how it is solved."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from hyperpar._model.options import CV, PCR, Basic, Bayes, check_choice, check_number
from hyperpar._model.problem import Problem
from hyperpar._solvers.solution import Solution
from hyperpar._solvers.solver import Analysis
from hyperpar._solvers.spectral import criteria, crossvalidation, moments, solutions
from hyperpar._solvers.variance.objective import Objective
from hyperpar._solvers.variance.several import SeveralSolution
from hyperpar._solvers.variance.single import SingleSolution
from hyperpar._support.errors import InputError


@dataclass(frozen=True)
class Request:
    """A method's name and options, and a penalty to hold."""

    name: str
    options: Any = None
    penalty: Any = None

    @classmethod
    def parse(cls, method: Any, penalty: Any = None) -> "Request":
        name = next((n for n, m in METHODS.items() if type(method) is m.options), None)
        if name is None:
            check_choice("method", method, ("auto", *METHODS))
            default = METHODS[method].options if method != "auto" else None
            name, method = method, default and default()
        own = getattr(method, "penalty", None)
        if own is not None and penalty is not None:
            raise InputError(f"The penalty is given twice, as {own} and {penalty}. Give it once.")
        return cls(name, method, penalty if own is None else own)

    @property
    def extras(self) -> dict[str, Any]:
        """Fold labels are joined and dropped with their samples."""
        labelled = isinstance(self.options, CV) and np.ndim(self.options.folds)
        return {"folds": self.options.folds} if labelled else {}


@dataclass(frozen=True)
class Method:
    linear: Callable[[Analysis, Request], Solution] | None
    """Solves the Gaussian model with one component."""
    objective: Callable[[Analysis, Request], Objective] | None = None
    """Gives the criterion for everything else."""
    families: tuple[str, ...] = ("gaussian",)
    several: bool = False
    holds_penalty: bool = True
    options: type | None = None


def _on_curve(
    criterion: Callable[[Analysis, Request], criteria.Criterion],
    solution: type[solutions.CurveSolution] = solutions.CurveSolution,
) -> Callable[[Analysis, Request], Solution]:
    return lambda a, r: solution(r.name, criterion(a, r), r.penalty)


def _likelihood(analysis: Analysis, request: Request) -> Objective:
    problem, restricted = analysis.problem, request.name == "reml"
    if problem.response.family == "gaussian":
        from hyperpar._solvers.variance.gaussian import SeveralGaussian

        return SeveralGaussian(analysis.kernels, problem.fixed, analysis.target, restricted)
    from hyperpar._solvers.latent.laplace import Laplace

    return Laplace(problem, analysis.kernels, restricted)


def _prediction_error(analysis: Analysis, request: Request) -> Objective:
    from hyperpar._solvers.latent.prediction_error import HeldOutDeviance, UnbiasedRisk

    if request.name == "gcv":
        return UnbiasedRisk(analysis.problem, analysis.kernels)
    return HeldOutDeviance(analysis.problem, analysis.kernels, analysis.folds(request.options))


def _ep(analysis: Analysis, request: Request) -> Objective:
    from hyperpar._solvers.latent.ep import ExpectationPropagation

    return ExpectationPropagation(analysis.problem, analysis.kernels)


_ALL = ("gaussian", "poisson", "binomial", "negative_binomial", "cox")
_KNOWN_SCALE = ("gaussian", "poisson", "binomial")

METHODS: dict[str, Method] = {
    "reml": Method(
        _on_curve(lambda a, r: criteria.Restricted(a.linear), solutions.LikelihoodSolution),
        _likelihood,
        _ALL,
        several=True,
    ),
    "mml": Method(
        _on_curve(lambda a, r: criteria.Full(a.linear), solutions.LikelihoodSolution),
        _likelihood,
        _ALL,
        several=True,
    ),
    "ep": Method(None, _ep, ("binomial",), several=True),
    "bayes": Method(
        _on_curve(lambda a, r: criteria.Conjugate(a.linear, r.options), solutions.BayesSolution),
        options=Bayes,
    ),
    "mom": Method(lambda a, r: moments.method_of_moments(a.linear), holds_penalty=False),
    "he": Method(lambda a, r: moments.HasemanElston(a.linear), holds_penalty=False),
    "gcv": Method(_on_curve(lambda a, r: criteria.GCV(a.linear)), _prediction_error, _KNOWN_SCALE),
    "loocv": Method(_on_curve(lambda a, r: crossvalidation.LeaveOneOut(a.linear))),
    "cv": Method(
        _on_curve(lambda a, r: crossvalidation.KFold(a.linear, a.folds(r.options))),
        _prediction_error,
        (*_KNOWN_SCALE, "cox"),
        options=CV,
    ),
    "basic": Method(
        _on_curve(lambda a, r: criteria.GCV(a.linear), solutions.BasicSolution), options=Basic
    ),
    "pcr": Method(
        lambda a, r: moments.principal_components(a.linear, r.options),
        holds_penalty=False,
        options=PCR,
    ),
    "hilmm": Method(_on_curve(lambda a, r: criteria.Restricted(a.linear), solutions.HiLMMSolution)),
}


def for_family(family: str) -> list[str]:
    return [name for name, method in METHODS.items() if family in method.families]


def resolve(request: Request, problem: Problem) -> Request:
    """Settle "auto", and refuse a method that does not apply, naming those that do."""
    family, several = problem.response.family, len(problem.blocks) > 1
    if request.name == "auto":
        request = Request("ep" if problem.response.binary else "reml", None, request.penalty)
    name, method = request.name, METHODS[request.name]
    usable = [other for other in for_family(family) if METHODS[other].several or not several]
    if name not in usable:
        case = f"family {family!r}" if family not in method.families else "several components"
        hint = " For leave-one-out, give 'cv' one fold per sample." * (
            name == "loocv" and not several
        )
        raise InputError(
            f"Method {name!r} does not apply to {case}. Use {' or '.join(map(repr, usable))}.{hint}"
        )
    if name == "mom" and problem.fixed.names:
        raise InputError(
            "Method 'mom' takes no intercept or fixed effects: after centring, its equations say "
            "nothing of tau2. Use 'he', or intercept=False for the paper's estimator."
        )
    if request.penalty is not None and not method.holds_penalty:
        raise InputError(
            f"Method {name!r} cannot hold the penalty. Use 'reml' with a given penalty."
        )
    if request.penalty is None or several:
        return request
    penalty = request.penalty
    if isinstance(penalty, dict) and list(penalty) == [problem.blocks[0].name]:
        (penalty,) = penalty.values()
    check_number("penalty", penalty, 0, strict=False)
    return Request(name, request.options, float(penalty))


def solve(request: Request, analysis: Analysis) -> Solution:
    """Run a request that `resolve` has accepted."""
    method, blocks = METHODS[request.name], analysis.problem.blocks
    if analysis.solver == "iterative":
        return analysis.solve_iteratively(request.name, request.penalty)
    if method.linear and analysis.is_linear:
        return method.linear(analysis, request)
    assert method.objective is not None
    objective = method.objective(analysis, request)
    if len(blocks) == 1:
        return SingleSolution(request.name, objective, request.penalty)
    return SeveralSolution(request.name, objective, [b.name for b in blocks], request.penalty)
