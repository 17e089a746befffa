"""One response's share of the checks, as a fit or a row of a table needs it."""

from collections.abc import Sequence
from dataclasses import dataclass

from hyperpar._model.families.family import Family
from hyperpar._solvers.checks.review import Findings, Review
from hyperpar._solvers.checks.rules import Check
from hyperpar._solvers.checks.widening import Widening
from hyperpar._solvers.solution import Ends, SignalTest, Solution
from hyperpar._support.errors import InputError, warn


@dataclass(frozen=True)
class Checked:
    findings: Findings
    widening: Widening
    trait: int

    @property
    def own_failures(self) -> list[Check]:
        return self.findings.failed.get(self.trait, [])

    @property
    def failures(self) -> list[Check]:
        return self.findings.of_problem + self.own_failures

    def warn(self) -> tuple[str, ...]:
        """Warn of each failure, and return the notes."""
        return tuple(warn(check.message) for check in self.failures)

    def interval(
        self, solution: Solution, level: float, names: Sequence[str], robust: bool | None = None
    ) -> Ends:
        """Widened for heavy tails if `robust`; by default, if they failed their check."""
        if robust is None:
            return self.widening.interval(solution, self.trait, level, names)
        if not robust:
            return solution.interval(level, names)
        if not self.findings.widens(solution):
            raise InputError(
                "Intervals allow for heavy tails in Gaussian fits by 'reml' or 'mml'. Use one of "
                "those, or leave out robust."
            )
        return Widening(self.findings, always=True).interval(solution, self.trait, level, names)

    def test(self, solution: Solution, draws: int, seed: int) -> SignalTest:
        return self.widening.test(solution, self.trait, draws, seed)


def run_checks(
    review: Review, responses: Sequence[Family], solutions: Sequence[Solution]
) -> list[Checked]:
    """Check responses whose solutions share `review.batch_of`."""
    findings = Findings(review, responses, solutions)
    widening = Widening(findings)
    return [Checked(findings, widening, trait) for trait in range(len(responses))]
