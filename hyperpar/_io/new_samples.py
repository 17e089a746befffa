"""Read the samples to predict, with the predictors and covariates of the training set."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from hyperpar._data.kinship import Gram
from hyperpar._data.names import Names
from hyperpar._io import roles
from hyperpar._io.collection import Part, open_data, open_kinship, settle
from hyperpar._io.dataset import Dataset
from hyperpar._io.files import PathLike
from hyperpar._io.groups import take_columns
from hyperpar._io.tables.grid import Reading
from hyperpar._support.errors import InputError, count, examples


def read_new_samples(
    files: Sequence[PathLike],
    training: Dataset,
    pheno: Sequence[PathLike],
    covar: Sequence[PathLike],
    reading: Reading,
    kinship_ids: PathLike | None,
) -> Dataset:
    """Covariates come from the new files or, where those lack them, by ID from the others."""
    trained = training.X if isinstance(training.X, dict) else {None: training.X}
    if len(files) != (expected := max(training._origins.values()) + 1):
        raise InputError(f"The fit has {count(expected, 'data file')}. Give --predict for each.")
    kinships = {training._origins[name] for name, b in trained.items() if isinstance(b, Gram)}
    parts = [
        open_kinship(name, kinship_ids) if k in kinships else open_data(name, reading, None)
        for k, name in enumerate(files)
    ]
    models = [] if training.fixed is None else [column for _, column in training.fixed.items()]
    models += [] if training.offset is None else [training.offset]
    responses = list(pd.DataFrame(training.y).columns)
    taken = [*responses, *(column.name for column in models)]
    _, notes = settle(parts, (), reading, taken, must_have_id=False)
    own = roles.Columns([part for part in parts if part.is_table], ())
    tables = [block for block in trained.values() if isinstance(block, pd.DataFrame)]

    def is_own(name: str) -> bool:
        """A new file's V1 is no covariate if the training data had a predictor of that name."""
        return own.has(name) and not any(name in table for table in tables)

    phenotypes: list[Part] = []
    if (pheno or covar) and not all(is_own(column.name) for column in models):
        if parts[0].ids is None:
            raise InputError(f"{parts[0]} needs sample IDs or the covariates, and has neither.")
        phenotypes, _ = settle(parts, pheno, reading, taken, covar=covar, must_have_id=False)
    every = roles.Columns(parts, phenotypes)
    found = [_like(own if is_own(m.name) else every, m, parts[0]) for m in models]
    offset = None if training.offset is None else found.pop()
    X = {name: _same_columns(parts[training._origins[name]], b) for name, b in trained.items()}
    fixed = roles.joined(found) if found else None
    return Dataset(X.get(None, X), fixed=fixed, offset=offset, notes=tuple(notes))


def _same_columns(part: Part, trained: Any) -> Any:
    """The training columns that the new file has. `predict` names those that it lacks."""
    if type(part.content) is not type(trained):
        raise InputError(f"{part} is not the kind of file that was fitted. Convert it first.")
    if isinstance(trained, Gram):
        return part.content
    names = Names(part.content.columns.tolist())
    pairs = {names.find(name): name for name in trained.columns.tolist()}
    positions = np.flatnonzero(part.content.columns.isin(list(pairs)))
    if not len(positions):
        raise InputError(
            f"{part} has none of the predictors ({examples(trained.columns, 3)}). "
            "Give the new samples in the layout of the training data."
        )
    block = take_columns(part.content, positions)
    if part.is_table:
        roles.require_numbers(block, part)
        return block.rename(columns=pairs)
    return block


def _like(columns: roles.Columns, model: pd.Series, new: Part) -> pd.Series:
    """A covariate of the new samples, as numbers or labels like the training column `model`."""
    part, name = columns.find([model.name])[0]
    numeric = model.dtype.kind in "biuf"
    column = roles.measurement(part, name) if numeric else roles.as_labels(part.content[name])
    column = column if new.ids is None else column.reindex(new.ids)
    if column.isna().any():
        raise InputError(
            f"{part} has no value of {name!r} for the new samples "
            f"{examples(column.index[column.isna()])}. Fill it in, or leave those samples out."
        )
    return column.rename(model.name)
