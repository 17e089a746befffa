"""One checked problem, from everything that the user passed."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hyperpar._data.arrays import as_source
from hyperpar._data.kinship import Gram
from hyperpar._data.samples import Samples, as_text, extent, join
from hyperpar._data.screening import screen_columns, screen_gaussian, screen_values
from hyperpar._data.source import Source
from hyperpar._data.vectors import as_numbers, as_vector, is_missing, take
from hyperpar._model.fixed import Fixed, as_covariates
from hyperpar._model.options import Binomial, check_choice
from hyperpar._model.response import FAMILIES, Response, family_name, shape_response
from hyperpar._support.errors import InputError, examples
from hyperpar._support.types import Array


@dataclass(frozen=True)
class Model:
    """The options that say which model is fitted, as `estimate` takes them."""

    family: Any = "gaussian"
    fixed: Any = None
    intercept: bool = True
    standardize: bool = True
    offset: Any = None
    impute: str | None = None


@dataclass(frozen=True)
class Block:
    """One variance component: its matrix, the rows to analyse, and how to treat its columns."""

    name: Any
    """The key in a dict X; None for a lone X."""
    data: Source | Gram
    rows: Array
    centre: bool
    standardize: bool
    impute: bool

    @property
    def label(self) -> str:
        return block_label(self.name)


@dataclass(frozen=True)
class Problem:
    blocks: tuple[Block, ...]
    response: Response
    fixed: Fixed
    offset: Array | None
    samples: Samples
    extras: dict[str, Any]
    """Further per-sample values, such as fold labels, for the analysed samples."""
    notes: tuple[str, ...]
    weights: Array | None = None
    """How many times each sample's log-likelihood counts; not for the Gaussian family."""

    @property
    def n(self) -> int:
        return len(self.samples)


def block_label(name: Any) -> str:
    return "X" if name is None else f"X[{name!r}]"


def as_matrices(X: Any) -> dict[Any, Source | Gram]:
    """Return the sources or kinships by name, which is None unless X is a dict."""
    named = X if isinstance(X, Mapping) and not hasattr(X, "shape") else {None: X}
    if not named:
        raise InputError("X is an empty dict. Give at least one block of columns or kinship.")
    matrices = {
        name: value if isinstance(value, Gram) else as_source(value, block_label(name))
        for name, value in named.items()
    }
    _require_same_samples(matrices)
    return matrices


def _require_same_samples(matrices: dict[Any, Source | Gram]) -> None:
    (first, (n, ids)), *others = ((name, extent(value)) for name, value in matrices.items())
    for name, (length, theirs) in others:
        odd: Any = []
        named = [i for i in (ids, theirs) if i is not None and not isinstance(i, pd.RangeIndex)]
        if len(named) == 2 and not named[0].equals(named[1]):
            odd = as_text(named[0]).symmetric_difference(as_text(named[1]))
        if length != n or len(odd):
            raise InputError(
                f"{block_label(first)} and {block_label(name)} hold different samples ({n:,} and "
                f"{length:,} rows{f'; only one has {examples(odd)}' if len(odd) else ''}). "
                "Restrict all blocks to the samples that they share."
            )


def build_problem(X: Any, y: Any, model: Model, extras: dict[str, Any] | None = None) -> Problem:
    """Join the inputs, drop incomplete samples, and check what is left."""
    family = family_name(model.family)
    matrices = as_matrices(X)
    values = {"y": shape_response(y, family), **per_sample(model, extras)}
    samples, values = _complete(matrices, values)

    n = len(samples)
    fixed = Fixed.build(values.get("fixed"), n, model.intercept, absorbed=family == "cox")
    trials = values.get("trials")
    if trials is None and isinstance(model.family, Binomial):
        trials = np.full(n, model.family.trials)
    notes = list(samples.notes)
    response = FAMILIES[family](values["y"], trials)
    notes += response.notes
    plain = None if family == "cox" else response.values
    if plain is not None:
        notes += screen_values(plain, "y")
    for name, column in zip(fixed.names, fixed.columns.T, strict=True):
        notes += screen_values(column, f"The covariate {name!r}")

    blocks = _blocks(matrices, samples, model)
    for block in blocks:
        if isinstance(block.data, Source):
            notes += screen_columns(block.data, block.rows, plain, block.label)
    if family == "gaussian":
        columns = getattr(blocks[0].data, "columns", None)
        notes += screen_gaussian(values["y"], response.values, "offset" in values, columns)
    offset = as_numbers(values["offset"], "offset") if "offset" in values else None
    kept = {label: values[label] for label in extras or ()}
    return Problem(blocks, response, fixed, offset, samples, kept, tuple(notes))


def build_design(X: Any, model: Model) -> tuple[tuple[Block, ...], Fixed]:
    """The part of a problem that needs no response."""
    matrices = as_matrices(X)
    samples, values = _complete(matrices, per_sample(model))
    fixed = Fixed.build(values.get("fixed"), len(samples), model.intercept)
    return _blocks(matrices, samples, model), fixed


def per_sample(model: Model, extras: dict[str, Any] | None = None) -> dict[str, Any]:
    """The inputs other than X and y that have a row per sample."""
    values = {label: as_vector(value, label) for label, value in (extras or {}).items()}
    if model.fixed is not None:
        values["fixed"] = as_covariates(model.fixed)
    if model.offset is not None:
        values["offset"] = as_vector(model.offset, "offset")
    if isinstance(model.family, Binomial) and np.ndim(model.family.trials):
        values["trials"] = as_vector(model.family.trials, "trials")
    return values


def _complete(
    matrices: dict[Any, Source | Gram], values: dict[str, Any]
) -> tuple[Samples, dict[str, Any]]:
    """Return the samples that have everything, and the values for them."""
    samples = join({block_label(name): value for name, value in matrices.items()} | values)
    for label, value in values.items():
        what = {"y": "a response", "fixed": "a covariate"}.get(label, f"a value of {label}")
        present = ~is_missing(value)[samples.rows[label]]
        if not present.any():
            raise InputError(f"Every sample lacks {what}. Check the column and its missing values.")
        samples = samples.keep(present, f"without {what}")
    return samples, {label: take(value, samples.rows[label]) for label, value in values.items()}


def _blocks(
    matrices: dict[Any, Source | Gram], samples: Samples, model: Model
) -> tuple[Block, ...]:
    check_choice("impute", model.impute, (None, "mean"))
    for name in ("intercept", "standardize"):
        if not isinstance(getattr(model, name), bool | np.bool_):
            raise InputError(f"{name} must be True or False, got {getattr(model, name)!r}.")
    # Where the model has a constant, centring changes no prediction and saves precision.
    centre = model.standardize or model.intercept or model.family == "cox"
    return tuple(
        Block(
            name,
            data,
            samples.rows[block_label(name)],
            centre,
            model.standardize,
            bool(model.impute),
        )
        for name, data in matrices.items()
    )
