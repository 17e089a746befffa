"""Intervals and a test that allow for heavy tails: the log-likelihood may fall further, by the
factor by which the tails raise the estimate's variance.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from statistics import NormalDist

import numpy as np

from hyperpar._solvers.checks import rules
from hyperpar._solvers.checks.review import Findings
from hyperpar._solvers.solution import Ends, Memo, SignalTest, Solution, numerics
from hyperpar._solvers.spectral.solutions import LikelihoodSolution
from hyperpar._support.types import Array

_HIGHEST = 1 - 1e-15  # the highest level that a double can tell from 1
_LEAST_P = 1e-300


class Widening:
    """For the traits of `findings`; unless `always`, only those whose tails failed their check."""

    def __init__(self, findings: Findings, always: bool = False) -> None:
        self._findings, self._once = findings, Memo()
        failed = findings.failed.items()
        heavy = [j for j, found in failed if any(check.name == rules.TAILS for check in found)]
        self._traits = np.arange(len(findings.responses)) if always else np.array(heavy, dtype=int)
        self._place = {trait: j for j, trait in enumerate(self._traits.tolist())}

    def _factors(self) -> dict[str, Array]:
        """Per parameter, a factor for each of the chosen traits."""
        held_out, problem = self._findings.held_out, self._findings.problem
        with numerics(problem.n):
            influence, residuals = (
                held_out.influence(self._traits),
                held_out.residuals(self._traits),
            )
        signal = np.array([*(term.heritable for term in problem.terms), 0], dtype=np.float64)
        h2 = influence.variances @ signal / influence.variances.sum(axis=1)
        every = np.ones((len(h2), 1))
        gradients = {
            "h2": signal - h2[:, None],
            "tau2": every * signal,
            "sigma2": every * np.eye(len(signal))[-1],
        }
        found = {name: influence.inflation(g, residuals) for name, g in gradients.items()}
        return found | {"penalty": found["h2"]}

    def interval(self, solution: Solution, trait: int, level: float, names: Sequence[str]) -> Ends:
        """`solution` is the trait's own, or another method's for the same response."""
        if trait not in self._place or not self._findings.widens(solution):
            return solution.interval(level, names)
        factors = self._once("factors", self._factors)
        if isinstance(solution, LikelihoodSolution):
            return solution.interval(
                level, names, self._once("all", lambda: self._padded(solution))
            )
        found = {}
        for name in solution.interval(level, names):
            reach = NormalDist().inv_cdf((1 + level) / 2) * factors[name][self._place[trait]] ** 0.5
            wider = min(2 * NormalDist().cdf(reach) - 1, _HIGHEST)
            found[name] = solution.interval(wider, (name,))[name]
        return found

    def test(self, solution: Solution, trait: int, draws: int, seed: int) -> SignalTest:
        """The p-value's normal deviate shrinks by as much as the interval of h2 grows."""
        found = solution.test(draws, seed)
        if trait not in self._place or not self._findings.widens(solution) or found.pvalue >= 0.5:
            return found
        factor = self._once("factors", self._factors)["h2"][self._place[trait]]
        deviate = -NormalDist().inv_cdf(max(found.pvalue, _LEAST_P)) / factor**0.5
        pvalue = math.erfc(deviate / 2**0.5) / 2
        return replace(found, pvalue=pvalue, null=f"{found.null}, widened for heavy tails")

    def _padded(self, solution: LikelihoodSolution) -> dict[str, Array]:
        """A likelihood finds the intervals of all its traits at once."""
        columns = [self._findings.solutions[j].trait for j in self._place]  # type: ignore[attr-defined]
        padded = {}
        for name, factors in self._once["factors"].items():
            padded[name] = np.ones(solution.criterion.spectrum.squares.shape[1])
            padded[name][columns] = factors
        return padded
