"""Which solver to use: what each can do, what fits in memory, and what is faster."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hyperpar._data.kernel import square_bytes
from hyperpar._data.kinship import Gram
from hyperpar._model.options import Iterative, check_choice
from hyperpar._model.problem import Block, Problem
from hyperpar._solvers.matrix_free.basis import probe_count
from hyperpar._solvers.matrix_free.solutions import SOLUTIONS
from hyperpar._support import memory
from hyperpar._support.errors import InputError

# Costs on two Zen 3 cores. They are constants, so that a faster machine makes the same choice.
_FLOPS = {np.float64: 6e10, np.float32: 1.2e11}
_TRIDIAGONAL, _EIGENVECTORS = 4.7e-11, 1.1e-10  # seconds per cubed row
_READ = 4e-10  # seconds per cell and pass
_USUAL_PASSES = 25
_WORTH_WAITING = 30.0  # seconds, for an answer without Monte Carlo error


@dataclass(frozen=True)
class Choice:
    options: Iterative | None = None
    """None for the exact solver."""
    notes: tuple[str, ...] = ()


def choose(problem: Problem, solver: Any, method: str | None) -> Choice:
    """Settle `solver`. `method` is None if the work will serve several methods or traits."""
    if not isinstance(solver, Iterative):
        check_choice("solver", solver, ("auto", "exact", "iterative"))
    if solver == "exact":
        return Choice()
    refusal = obstacle(problem, method)
    if solver != "auto":
        if refusal:
            raise refusal
        return Choice(Iterative() if solver == "iterative" else solver)
    if refusal or not (reason := _against_exact(problem.blocks[0], lone=method is not None)):
        return Choice()
    return Choice(Iterative(), (f"Chose the iterative solver: an exact fit {reason}.",))


def obstacle(problem: Problem, method: str | None) -> InputError | None:
    """Say why the iterative solver cannot do this, if it cannot."""
    if problem.response.family != "gaussian":
        what = f"family {problem.response.family!r}"
    elif len(problem.blocks) > 1:
        what = "several components"
    elif method not in (None, "auto", *SOLUTIONS):
        what = f"method {method!r}"
    else:
        return None
    return InputError(
        f"The iterative solver cannot fit {what}. It has 'reml' and 'he', for a Gaussian response "
        "and one X, with any fixed effects. For the rest, use solver='exact'."
    )


def _against_exact(block: Block, lone: bool) -> str:
    n = len(block.rows)
    side = n if isinstance(block.data, Gram) else min(n, block.data.shape[1])
    if not memory.fits(size := square_bytes(side)):
        return f"needs about {size / 1e9:,.1f} GB of memory, more than is available"
    exact, iterative = _seconds(block, side)
    if lone and exact > max(_WORTH_WAITING, 2 * iterative):
        return f"should take about {exact / iterative:.0f} times as long (solver='exact' forces it)"
    return ""


def _seconds(block: Block, side: int) -> tuple[float, float]:
    """The expected times of the exact and the iterative solver."""
    n, data = len(block.rows), block.data
    exact = side**3 * (_TRIDIAGONAL if side == n else _EIGENVECTORS)
    cells = n * n
    if not isinstance(data, Gram):
        cells = n * data.shape[1]
        exact += side * cells / _FLOPS[data.precision if side == n else np.float64]
    vectors = 4 / 3 * probe_count(Iterative(), n)
    return exact, _USUAL_PASSES * cells * (_READ + 4 * vectors / _FLOPS[np.float32])
