"""`genetic_correlation`: how far the effects on two traits are the same."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any, Literal

import numpy as np
import pandas as pd

from hyperpar._data.column_weights import ColumnWeightsLike
from hyperpar._data.vectors import as_rows
from hyperpar._model.arguments import MatrixLike, TableLike
from hyperpar._model.options import Iterative, check_choice
from hyperpar._model.problem import Model, Problem
from hyperpar._model.terms import as_terms
from hyperpar._solvers.bivariate.estimate import DETECTED, PairEstimate
from hyperpar._solvers.bivariate.likelihood import PairLikelihood, rotate
from hyperpar._solvers.bivariate.moments import haseman_elston
from hyperpar._solvers.bivariate.reml import reml
from hyperpar._solvers.checks.rules import outlier_limit, outlying
from hyperpar._solvers.matrix_free.basis import probe_count
from hyperpar._solvers.solution import numerics
from hyperpar._solvers.solver import Solver
from hyperpar._solvers.spectral.basis import decompose
from hyperpar._solvers.table import choose
from hyperpar._support import memory
from hyperpar._support.errors import InputError, examples, warn
from hyperpar._support.progress import progress
from hyperpar._support.types import Array

_NUMBERS = (
    *("rg", "rg_se", "rg_lower", "rg_upper", "pvalue", "re", "h2_1", "h2_2"),
    *("variance_1", "covariance", "variance_2", "loglik"),
)
_NO_EVIDENCE = 1e-3  # a statistic this small is a variance of 0, to the optimiser's tolerance
_SAME = 1e-8  # a share or a squared correlation this close to 1 is 1, to rounding
_EXACT_TRACES = 2000  # samples, up to which the moments' traces need no random probes

Pair = tuple[int, int]


def genetic_correlation(
    X: MatrixLike,
    Y: TableLike,
    *,
    method: Literal["auto", "reml", "he"] = "auto",
    fixed: TableLike | None = None,
    intercept: bool = True,
    standardize: bool = True,
    impute: str | None = None,
    solver: str | Iterative = "auto",
    column_weights: ColumnWeightsLike = None,
    alpha: float | None = None,
) -> pd.DataFrame:
    """Estimate the correlation rg of the columns' effects on each pair of Gaussian traits.

    A pair has the covariance G (x) K + E (x) I, and rg and re are the correlations in G and E.
    It is fitted on the samples that have either trait, so the two need share none.

    Args:
        X: n x p predictors or a `Gram`, as in `estimate`, but one component only.
        Y: An n x T matrix or DataFrame with a column per trait, and NaN where one is missing.
        method: "reml" for bivariate REML with a profile interval, or "he" for Haseman-Elston
            regression, which is less precise and needs only products with X. "auto" is REML
            unless the iterative solver is used.
        fixed: Covariates, n x q. Each trait gets coefficients of its own.
        intercept: Whether each trait has a constant.
        standardize: Whether to scale the columns, over the samples that are analysed.
        impute: "mean" sets missing values of X to their column's mean.
        solver: "exact", or "iterative" or an `Iterative`. "auto" is exact if that fits in memory.
        column_weights: Relative prior variances of the p columns.
        alpha: For genotypes, the power of the heterozygosity in those variances.

    Returns:
        A row per pair, indexed by `trait_1` and `trait_2`: `rg` with `rg_se`, its 95% interval
        `rg_lower` to `rg_upper`, the `pvalue` of the test of rg = 0, `re`, each trait's `h2`, the
        entries of G (`variance_1`, `covariance`, `variance_2`), `loglik`, the numbers of samples,
        and a `note`. rg is NaN, with a warning, if a trait shows no signal, and re if no sample
        has both traits. `attrs` holds the `method` and the `notes` on the data.

    Examples:
        >>> import numpy as np, hyperpar as hp
        >>> one, other = hp.simulate(300, 100, h2=0.6, seed=1), np.random.default_rng(2)
        >>> second = one.X @ (one.coef + other.normal(0, 0.1, 100)) + other.normal(size=300)
        >>> row = hp.genetic_correlation(one.X, np.column_stack([one.y, second])).iloc[0]
        >>> bool(row["rg_lower"] < 0.5**0.5 < row["rg_upper"])
        True
    """
    check_choice("method", method, ("auto", "reml", "he"))
    terms, Y = as_terms(X), pd.DataFrame(as_rows(Y, "Y"))
    if len(terms) > 1:
        raise InputError("A genetic correlation takes one X or kinship. Join the components.")
    if Y.shape[1] < 2 or not Y.columns.is_unique:
        raise InputError(
            f"A correlation needs two or more distinct traits, and Y has {examples(Y.columns)}. "
            "Give a column for each (--response A,B)."
        )
    if not Y.index.is_unique:
        raise InputError(
            f"Y has duplicate sample IDs: {examples(Y.index[Y.index.duplicated()].unique())}. A "
            "genetic correlation takes one row per sample: average its records, or make each "
            "environment a trait."
        )
    model = Model("gaussian", fixed, intercept, standardize, None, impute)
    model = replace(model, column_weights=column_weights, alpha=alpha)
    present, pairs = Y.notna().to_numpy(), list(combinations(range(Y.shape[1]), 2))

    def solver_for(samples: Array) -> Solver:
        problem = Problem(terms, pd.Series(np.where(samples, 0, np.nan), Y.index), model)
        return choose(problem, "exact" if (method, solver) == ("reml", "auto") else solver, None)

    everyone = solver_for(present.any(axis=1))
    if everyone.name == "iterative" and method == "reml":
        raise InputError("Bivariate REML needs solver='exact'. The iterative one has method='he'.")
    by_moments = method == "he" or everyone.name == "iterative"
    groups: dict[bytes, list[Pair]] = defaultdict(list)
    for pair in pairs:
        groups[present[:, slice(None) if by_moments else list(pair)].any(axis=1).tobytes()].append(
            pair
        )

    rows: dict[Pair, dict[str, Any]] = {}
    notes: dict[str, None] = {}
    with progress("Fitting the pairs", len(pairs)) as advance:
        for key, group in groups.items():
            samples = np.frombuffer(key, dtype=bool)
            chosen = everyone if (samples == present.any(axis=1)).all() else solver_for(samples)
            for pair, row in _rows(chosen, Y, group, by_moments, notes):
                rows[pair] = row
                advance(1)
    if not any("n_1" in row for row in rows.values()):
        raise InputError(rows[pairs[0]]["note"])
    names = [tuple(Y.columns[list(pair)]) for pair in pairs]
    index = pd.MultiIndex.from_tuples(names, names=["trait_1", "trait_2"])
    counts = ["n_1", "n_2", "n_both"]
    table = pd.DataFrame(
        [rows[pair] for pair in pairs], index, [*_NUMBERS, *counts, "converged", "note"]
    )
    table = table.astype(dict.fromkeys(_NUMBERS, float) | dict.fromkeys(counts, "Int64"))
    table.attrs = {"method": "he" if by_moments else "reml", "notes": tuple(notes)}
    return table


def _rows(
    solver: Solver, Y: pd.DataFrame, pairs: list[Pair], by_moments: bool, notes: dict[str, None]
) -> Iterator[tuple[Pair, dict[str, Any]]]:
    """Fit pairs that have the same samples, and add the notes on their data to `notes`."""
    problem, faults = solver.problem, {}
    notes |= dict.fromkeys(solver.notes)
    values = np.full((problem.n, Y.shape[1]), np.nan)
    for trait in sorted(set().union(*pairs)):
        try:
            values[:, trait] = _checked(problem, Y.iloc[problem.samples.rows["y"], trait], notes)
        except InputError as refusal:
            faults[trait] = f"{Y.columns[trait]}: {refusal}"
    for pair in pairs:
        if reasons := [faults[trait] for trait in pair if trait in faults]:
            yield pair, {"converged": False, "note": " ".join(reasons)}
    if not (pairs := [pair for pair in pairs if not faults.keys() & pair]):
        return
    used = sorted(set().union(*pairs))
    own = [(used.index(a), used.index(b)) for a, b in pairs]
    kernel, present = solver.kernels[0], ~np.isnan(values)
    with numerics(problem.n):
        estimates = (_moments if by_moments else _reml)(solver, values[:, used], own)
        for (a, b), found in zip(pairs, estimates, strict=True):
            sizes = present[:, a].sum(), present[:, b].sum(), (present[:, a] & present[:, b]).sum()
            row = _row(found, Y.columns[[a, b]], 1 if kernel.p else kernel.s)
            yield (a, b), row | dict(zip(("n_1", "n_2", "n_both"), sizes, strict=True))


def _checked(problem: Problem, trait: pd.Series, notes: dict[str, None]) -> Array:
    """A trait less its fixed effects, with NaN for its gaps."""
    present, Q = trait.notna().to_numpy(), problem.fixed.basis
    if present.sum() < Q.shape[1] + 3:
        raise InputError(f"Too few samples have a value: {present.sum()}. Leave this trait out.")
    response = problem.response(trait[present])
    notes |= dict.fromkeys(f"{trait.name}: {note}" for note in response.notes)
    y = response.values - response.values.mean() * problem.fixed.intercept
    left = y - Q[present] @ np.linalg.lstsq(Q[present], y)[0]
    if left @ left <= np.finfo(float).eps * (y @ y):
        raise InputError("The fixed effects fit it exactly. Is it among the covariates?")
    values = np.full(problem.n, np.nan)
    values[present] = left
    if not response.two_valued:
        deviates = outlying(left, Q[present])
        if len(far := np.flatnonzero(deviates > outlier_limit(len(left)))):
            names = problem.samples.names(np.flatnonzero(present)[far[np.argsort(-deviates[far])]])
            message = (
                f"Outliers: {trait.name} is far from the other samples' values for {names}. One "
                "such value can decide rg and h2. Correct or drop what is an error; otherwise "
                "transform the trait."
            )
            if message not in notes:
                notes[warn(message)] = None
    return values


def _reml(solver: Solver, Y: Array, pairs: Sequence[Pair]) -> Iterator[PairEstimate]:
    basis, absent = decompose(solver.kernels[0], solver.problem.fixed.basis), np.isnan(Y)
    basis.require_identifiable(basis.spectrum(np.zeros((len(Y), 1))))
    gaps = int(absent.any(axis=1).sum())
    memory.require(64.0 * len(Y) * gaps, f"REML with {gaps:,} missing values", "Use method='he'.")
    values, counts, traits = rotate(basis, Y)
    for a, b in pairs:
        both = ~(absent[:, a] | absent[:, b])
        if both.sum() > basis.Q.shape[1] + 2 and _proportional(basis.Q[both], Y[both][:, [a, b]]):
            raise InputError(
                "Two of the traits are the same but for their units, so their likelihood has no "
                "maximum. Leave one of them out."
            )
        likelihood = PairLikelihood(values, counts, [traits[a], traits[b]])
        yield reml(likelihood, np.array([traits[a].scale, traits[b].scale]), bool(both.any()))


def _proportional(Q: Array, Y: Array) -> bool:
    left = Y - Q @ np.linalg.lstsq(Q, Y)[0]
    cross = left.T @ left
    return bool(cross[0, 1] ** 2 > (1 - _SAME) * cross[0, 0] * cross[1, 1])


def _moments(solver: Solver, Y: Array, pairs: Sequence[Pair]) -> Iterator[PairEstimate]:
    kernel, n, options = solver.kernels[0], len(Y), solver.options or Iterative()
    if solver.name == "exact" and n <= _EXACT_TRACES:
        times, probes = kernel.times, np.eye(n)
    else:
        count = probe_count(options, n)
        signs = np.random.default_rng(options.seed).choice([-1.0, 1.0], (n, count))
        times, probes = kernel.fast_times, signs / np.sqrt(count)
    Q = solver.problem.fixed.basis
    return haseman_elston(lambda A: times(A) / kernel.s, Q, Y, probes, pairs)


def _row(found: PairEstimate, names: pd.Index, unit: float) -> dict[str, Any]:
    """`unit` takes G from s tau2 to the tau2 of a kinship as it was given."""
    row, genetic, residual = vars(found).copy(), found.genetic, found.residual
    row |= dict(zip(("variance_1", "covariance", "variance_2"), genetic / unit, strict=True))
    row["h2_1"], row["h2_2"] = np.clip(genetic[::2] / (genetic + residual)[::2], 0, 1)
    if max(row["h2_1"], row["h2_2"]) < 1 - _SAME:  # without noise, re is undefined
        row["re"] = np.clip(residual[1] / np.sqrt(residual[0] * residual[2]), -1, 1)
    notes, pair = [], f"of {names[0]} and {names[1]}"
    if len(weak := names[found.evidence < DETECTED]):
        if found.evidence.min() < _NO_EVIDENCE or found.rg_upper - found.rg_lower == 2:
            row |= {"rg": np.nan, "rg_se": np.nan, "rg_lower": -1, "rg_upper": 1}
            notes.append(f"rg {pair} is undefined: {examples(weak)} shows no signal.")
        else:
            notes.append(
                f"rg {pair} may be undefined: the signal in {examples(weak)} is not significant."
            )
    if not found.converged:
        notes.append(f"The fit {pair} did not converge. Compare it with method='he'.")
    return row | {"note": " ".join(map(warn, notes))}
