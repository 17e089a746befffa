"""`estimate_many`: many traits on one pass over X."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from hyperpar._api.compare import tabulate
from hyperpar._api.estimate import fit_analysis
from hyperpar._data.screening import CODES
from hyperpar._data.vectors import as_rows
from hyperpar._model.options import check_choice
from hyperpar._model.problem import Model, as_matrices, build_problem
from hyperpar._results.fit import DRAWS, Fit, numerics
from hyperpar._solvers.methods import Request, resolve
from hyperpar._solvers.solution import PARAMETERS, boundary_at, rival_note
from hyperpar._solvers.solver import Analysis
from hyperpar._solvers.spectral import criteria, signal_test, uncertainty
from hyperpar._solvers.spectral.basis import EigenBasis
from hyperpar._solvers.spectral.cutoffs import Cutoffs
from hyperpar._solvers.spectral.data import LinearData, fitted_exactly
from hyperpar._solvers.spectral.solutions import degeneracy_warning, design_notes
from hyperpar._support.errors import InputError
from hyperpar._support.progress import progress
from hyperpar._support.types import Array

_BATCH = 2**18  # samples times traits
_VECTORISED = {"reml": criteria.Restricted, "mml": criteria.Full}

Row = dict[str, Any]


def estimate_many(
    X: Any,
    Y: Any,
    *,
    method: Any = "auto",
    family: Any = "gaussian",
    fixed: Any = None,
    intercept: bool = True,
    standardize: bool = True,
    offset: Any = None,
    impute: str | None = None,
    solver: Any = "auto",
    intervals: Sequence[str] = ("h2",),
) -> pd.DataFrame:
    """Fit each column of Y as `estimate` would, with one Gram per pattern of missing values.

    Gaussian REML and ML are vectorised over the traits.

    Args:
        Y: A matrix or DataFrame with a column per trait.
        intervals: The parameters that get a standard error and a 95% interval, in the columns
            `h2_se`, `h2_lower`, `h2_upper` and so on.

    The other arguments are those of `estimate`.

    Returns:
        A row per trait, with the `pvalue` of the test of no signal. A trait that cannot be
        fitted has NaN and the reason in `note`. `attrs["notes"]` holds the notes on the data.
    """
    intervals = [intervals] if isinstance(intervals, str) else list(intervals)
    for name in intervals:
        check_choice("parameter", name, PARAMETERS)
    if family == "cox":
        raise InputError("Family 'cox' takes one outcome at a time. Use hp.estimate for each.")
    Y = pd.DataFrame(as_rows(Y, "Y"))
    if not Y.shape[1]:
        raise InputError("Y has no columns. Give one column per trait.")
    matrices = as_matrices(X)
    model = Model(family, fixed, intercept, standardize, offset, impute)
    job = _Job(matrices.get(None, matrices), Y, model, Request.parse(method), solver, intervals)

    patterns: dict[bytes, list[int]] = {}
    for trait, missing in enumerate(np.packbits(Y.isna().to_numpy(), axis=0).T):
        patterns.setdefault(missing.tobytes(), []).append(trait)
    rows: dict[int, Row] = {}
    with progress("Fitting the traits", Y.shape[1]) as advance:
        for traits in patterns.values():
            for trait, row in job.run(traits):
                rows[trait] = row
                advance(1)
    if not any("n" in row for row in rows.values()):
        raise InputError(rows[0]["note"])

    spread = [f"{name}_{part}" for name in intervals for part in ("se", "lower", "upper")]
    numbers = ["n", "p", *PARAMETERS, *spread, "pvalue", "loglik"]
    table = tabulate(dict(sorted(rows.items())), numbers, "trait")
    table = table.astype({"n": "Int64", "p": "Int64"}).set_axis(
        Y.columns.to_flat_index().rename("trait")
    )
    table.attrs = {"family": job.family, "notes": tuple(job.notes)}
    return table


class _Job:
    def __init__(
        self,
        X: Any,
        Y: pd.DataFrame,
        model: Model,
        request: Request,
        solver: Any,
        intervals: list[str],
    ) -> None:
        self.X, self.Y, self.model = X, Y, model
        self.request, self.solver, self.intervals = request, solver, intervals
        self.family = ""
        self.notes: dict[str, None] = {}

    def run(self, traits: list[int]) -> Iterator[tuple[int, Row]]:
        """Fit traits that have the same samples. The first that is valid pays for the Gram."""
        leader, waiting = None, traits[::-1]
        while waiting:
            trait = waiting.pop()
            try:
                problem = build_problem(
                    self.X, self.Y.iloc[:, trait], self.model, self.request.extras
                )
            except InputError as refusal:
                yield trait, {"converged": False, "note": str(refusal)}
                continue
            request = resolve(self.request, problem)
            if leader is None:
                analysis = leader = Analysis(problem, self.solver)
                self.family = problem.response.family
                self.notes |= dict.fromkeys(leader.notes)
                done = dict(self._together(leader, request, [trait, *waiting]))
                yield from done.items()
                waiting = [other for other in waiting if other not in done]
                if trait in done:
                    continue
            else:
                analysis = leader.sharing(problem)
            try:
                yield trait, self._row(fit_analysis(request, analysis))
            except InputError as refusal:
                yield trait, {"converged": False, "note": str(refusal)}

    def _row(self, fit: Fit) -> Row:
        row = {name: getattr(fit, name) for name in (*PARAMETERS, "n", "p", "loglik", "boundary")}
        with suppress(InputError):  # a method may lack any of these
            row["pvalue"] = fit.test().pvalue
        with suppress(InputError):
            row |= {f"{name}_se": fit.se[name] for name in self.intervals}
        with suppress(InputError):
            for name in self.intervals:
                row[f"{name}_lower"], row[f"{name}_upper"] = fit.confint().loc[name]
        own = [note for note in fit.notes if note not in self.notes]
        return row | {"converged": fit.converged, "note": " ".join(own)}

    def _together(
        self, analysis: Analysis, request: Request, traits: list[int]
    ) -> Iterator[tuple[int, Row]]:
        """Fit at once the traits that need no message of their own."""
        if not (analysis.is_linear and request.name in _VECTORISED):
            return
        if not isinstance(analysis.basis, EigenBasis):
            return
        problem, null = analysis.problem, None
        numeric = np.array([dtype.kind in "biuf" for dtype in self.Y.dtypes])
        chosen = np.array(traits)[numeric[traits]]
        size = max(_BATCH // problem.n, 16)
        for batch in np.split(chosen, range(size, len(chosen), size)):
            Y = self.Y.iloc[:, batch].to_numpy(dtype=np.float64)[problem.samples.rows["y"]]
            with np.errstate(invalid="ignore"):
                varies = np.ptp(Y, axis=0) > 1e-14 * np.abs(Y).max(axis=0)
                plain = varies & ~np.isin(Y.min(axis=0), CODES)
                Y = Y if problem.offset is None else Y - problem.offset[:, None]
                plain &= ~fitted_exactly(Y, problem.fixed)[1]
            if not plain.any():
                continue
            with numerics(problem.n):
                data = LinearData(analysis.basis, problem.fixed, Y[:, plain])
                if null is None:
                    self.notes |= dict.fromkeys(design_notes(data))
                    null = signal_test.simulate_null(data.spectrum, DRAWS, seed=0)
                    cutoffs = Cutoffs(data.spectrum, 0.95)
                columns, degenerate = self._columns(data, request, null, cutoffs)
            common = {"n": problem.n, "p": analysis.p, "converged": True}
            for j, trait in enumerate(batch[plain].tolist()):
                if not degenerate[j]:
                    yield trait, common | {name: values[j] for name, values in columns.items()}

    def _columns(
        self, data: LinearData, request: Request, null: Array, cutoffs: Cutoffs
    ) -> tuple[Row, Array]:
        likelihood = _VECTORISED[request.name](data)
        restricted = likelihood if request.name == "reml" else criteria.Restricted(data)
        x = likelihood.optimum.x
        columns: Row = uncertainty.point_estimates(likelihood, x)
        columns["boundary"] = [boundary_at(point) for point in x]
        columns["note"] = [
            " ".join(rival_note(likelihood.optimum, data.s, True, trait)) for trait in range(len(x))
        ]
        if (likelihood.degenerate & ~restricted.degenerate).any():
            self.notes[degeneracy_warning(likelihood, request.name)] = None
        columns["pvalue"] = signal_test.pvalues(signal_test.statistics(restricted), null)[0]
        if self.intervals:
            errors = uncertainty.standard_errors(likelihood)
            found = uncertainty.intervals(likelihood, cutoffs, self.intervals)
            for name, (low, high) in found.items():
                columns |= {f"{name}_se": errors[name], f"{name}_lower": low, f"{name}_upper": high}
        return columns, restricted.degenerate | np.isnan(columns["loglik"])
