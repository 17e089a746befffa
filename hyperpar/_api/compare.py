"""`compare`: many methods on one pass over X."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from hyperpar._api.estimate import fit_analysis
from hyperpar._model.problem import Model, build_problem
from hyperpar._results.fit import Fit, numerics
from hyperpar._solvers.methods import Request, for_family
from hyperpar._solvers.solution import PARAMETERS
from hyperpar._solvers.solver import Analysis
from hyperpar._support.errors import InputError


def compare(
    X: Any,
    y: Any,
    methods: Any = None,
    *,
    family: Any = "gaussian",
    fixed: Any = None,
    intercept: bool = True,
    standardize: bool = True,
    offset: Any = None,
    impute: str | None = None,
    solver: Any = "auto",
    intervals: bool = False,
) -> pd.DataFrame:
    """Run several methods on the same data, forming and decomposing K once.

    Args:
        methods: A list of methods as `estimate` takes them, or a dict from row label to method.
            By default, every method of the family.
        intervals: Whether to add h2's 95% interval, as `h2_lower` and `h2_upper`.

    The other arguments are those of `estimate`.

    Returns:
        A row per method. What a method does not define is NaN; one that does not apply has the
        reason in `note`. `attrs` holds `n`, `p`, `family` and the `notes` on the data.
    """
    requests = None if methods is None else _requests(methods)
    model = Model(family, fixed, intercept, standardize, offset, impute)
    problem = build_problem(X, y, model, _fold_labels(requests or {}))
    analysis = Analysis(problem, solver)
    shared = analysis.notes
    if analysis.is_linear:  # a fault of the data is an error, not a reason for one row
        with numerics(problem.n):
            _ = analysis.linear

    rows = {}
    for label, request in (requests or _requests(for_family(problem.response.family))).items():
        try:
            rows[label] = _row(fit_analysis(request, analysis), len(shared), intervals)
        except InputError as refusal:
            rows[label] = {"converged": False, "note": str(refusal)}
    numbers = [*PARAMETERS, *["h2_lower", "h2_upper"] * intervals, "loglik"]
    table = tabulate(rows, numbers, "method")
    table.attrs = {
        "n": problem.n,
        "p": analysis.p,
        "family": problem.response.family,
        "notes": shared,
    }
    return table


def tabulate(rows: dict[Any, dict[str, Any]], numbers: list[str], name: str) -> pd.DataFrame:
    """Lay out rows of results; a number that a row lacks is NaN, and no boundary is None."""
    values = list(rows.values())
    columns: dict[str, Any] = {
        column: np.array([row.get(column) for row in values], dtype=float) for column in numbers
    }
    columns["boundary"] = pd.Series([row.get("boundary") for row in values], dtype=object)
    columns |= {column: [row[column] for row in values] for column in ("converged", "note")}
    return pd.DataFrame(columns).set_axis(pd.Index(list(rows), name=name))


def _row(fit: Fit, shared_notes: int, intervals: bool) -> dict[str, Any]:
    row = {name: getattr(fit, name) for name in (*PARAMETERS, "loglik", "boundary", "converged")}
    if intervals:
        with suppress(InputError):  # the method has none
            row["h2_lower"], row["h2_upper"] = fit.confint().loc["h2"]
    return row | {"note": " ".join(fit.notes[shared_notes:])}


def _requests(methods: Any) -> dict[Any, Request]:
    if isinstance(methods, Mapping):
        requests = {label: Request.parse(method) for label, method in methods.items()}
    else:
        requests = {}
        lone = isinstance(methods, str) or not hasattr(methods, "__iter__")
        for request in map(Request.parse, [methods] if lone else methods):
            repeats = sum(other.name == request.name for other in requests.values())
            requests[f"{request.name} ({repeats + 1})" if repeats else request.name] = request
    if not requests:
        raise InputError("methods is empty. Name at least one, or leave it out to run them all.")
    return requests


def _fold_labels(requests: dict[Any, Request]) -> dict[str, Any]:
    given = [request.extras for request in requests.values() if request.extras]
    if any(not np.array_equal(other["folds"], given[0]["folds"]) for other in given[1:]):
        raise InputError("One comparison takes one set of fold labels. Call compare once for each.")
    return given[0] if given else {}
