"""Read the samples to predict, with the predictors and covariates of the training set."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from hyperpar._data.genotypes import Genotypes
from hyperpar._data.names import positions_of
from hyperpar._io import roles
from hyperpar._io.collection import DataFile, open_data, open_kinship, settle
from hyperpar._io.dataset import Dataset
from hyperpar._io.factors import FactorColumns, column_names
from hyperpar._io.files import PathLike
from hyperpar._io.genotypes.by_sample import from_table, holds_letters, raw_pedigree
from hyperpar._io.groups import take_columns
from hyperpar._io.pooling import pooled
from hyperpar._io.tables.grid import Reading
from hyperpar._support.errors import InputError, count, examples


def read_new_samples(
    files: Sequence[PathLike],
    training: Dataset,
    pheno: Sequence[PathLike],
    covar: Sequence[PathLike],
    reading: Reading,
    kinship_ids: PathLike | None,
    any_kind: bool = False,
) -> Dataset:
    """Covariates come from the new files or, where those lack them, by ID from the others.

    `any_kind` lets a table stand for genotypes, and the other way round.
    """
    trained = training.X if isinstance(training.X, dict) else {None: training.X}
    expected = max(training._origins.values()) + 1
    spare = len(files) - expected if training._pooled else 0  # the first files are one pool
    if spare < 0 or len(files) != expected + spare:
        raise InputError(f"The fit has {count(expected, 'data file')}. Give --predict for each.")
    kinships = {training._origins[name] for name, b in trained.items() if b.columns is None}
    parts = [
        open_kinship(name, kinship_ids) if k - spare in kinships else open_data(name, reading, None)
        for k, name in enumerate(files)
    ]
    models = [] if training.fixed is None else [column for _, column in training.fixed.items()]
    models += [] if training.offset is None else [training.offset]
    models += [] if training.strata is None else [training.strata]
    responses = list(pd.DataFrame(training.y).columns)
    grouping = [[] if f is None else list(f) for f in (training.random, training.interaction)]
    factor_names = grouping[0] + grouping[1]
    taken = [*responses, *(column.name for column in models)]
    taken += [] if pheno else column_names(factor_names)
    _, notes = settle(parts, (), reading, taken, must_have_id=False)
    parts = pooled(parts, taken, notes) if spare else parts
    own = roles.Roles([part for part in parts if part.is_table], ())
    tables = [block for block in trained.values() if isinstance(block, pd.DataFrame)]

    def is_own(name: str) -> bool:
        """A new file's V1 is no covariate if the training data had a predictor of that name."""
        return own.has(name) and not any(name in table for table in tables)

    phenotypes: list[DataFile] = []
    wanted = [*(column.name for column in models), *factor_names]
    if (pheno or covar) and not all(map(is_own, wanted)):
        if parts[0].ids is None:
            raise InputError(f"{parts[0]} needs sample IDs or the covariates, and has neither.")
        phenotypes, _ = settle(parts, pheno, reading, taken, covar=covar, must_have_id=False)
    every = roles.Roles(parts, phenotypes)
    found = [_like(own if is_own(m.name) else every, m, parts[0]) for m in models]
    strata = None if training.strata is None else found.pop()
    offset = None if training.offset is None else found.pop()
    files_of = {name: parts[position] for name, position in training._origins.items()}
    X = {name: _checked(files_of[name], b, taken, any_kind) for name, b in trained.items()}
    fixed = roles.joined(found) if found else None
    files_ids = [part.ids for part in (*phenotypes, parts[0]) if part.ids is not None]
    records = next(iter(files_ids), pd.RangeIndex(parts[0].content.shape[0]))
    factors = FactorColumns(every, [*parts, *phenotypes], records)
    random, interaction = (_levels(factors, names, parts[0], notes) for names in grouping)
    found_factors = {"random": random, "interaction": interaction, "strata": strata}
    return Dataset(X.get(None, X), fixed=fixed, offset=offset, notes=tuple(notes), **found_factors)


def _levels(factors: FactorColumns, names: list[str], new: DataFile, notes: list[str]) -> Any:
    """The new records' factors. Where no file gives a level, it is a new one."""
    found = []
    for name in names:
        try:
            column = _of_samples(factors.find([name])[0], new).astype(object)
        except InputError:
            notes.append(f"No file gives {name!r} for the new samples, so its levels count as new.")
            continue
        found.append(column.fillna("").rename(name))
    return roles.joined(found) if found else None


def _of_samples(column: pd.Series, new: DataFile) -> pd.Series:
    """A value for each new sample, or for each of its records. One without any gets NaN."""
    if new.ids is None or column.index.is_unique:
        return column if new.ids is None else column.reindex(new.ids)
    absent = column.iloc[:0].reindex(new.ids[~new.ids.isin(column.index)])
    return pd.concat([column[column.index.isin(new.ids)], absent]).rename_axis(column.index.name)


def _checked(part: DataFile, trained: Any, taken: list[str], any_kind: bool) -> Any:
    """The new file's content, out of which `predict` picks the training columns."""
    if part.is_table and isinstance(trained, Genotypes):
        part = replace(part, content=_as_genotypes(part, trained))
    names, is_table = part.content.columns, part.is_table
    other_kind = is_table != isinstance(trained, pd.DataFrame) and not any_kind
    if other_kind or (names is None) != (trained.columns is None):
        raise InputError(f"{part} is not the kind of file that was fitted. Convert it first.")
    if isinstance(trained.columns, pd.RangeIndex):  # a model of a plain array goes by position
        return part.content.drop(columns=taken, errors="ignore") if is_table else part.content
    if names is not None:
        positions = positions_of(trained.columns, names, np.zeros(trained.shape[1], dtype=bool))
        if not len(found := np.unique(positions[positions >= 0])):
            raise InputError(
                f"{part} has none of the predictors ({examples(trained.columns, 3)}). "
                "Give the new samples in the layout of the training data."
            )
        if is_table:
            roles.require_numbers(take_columns(part.content, found), part)
    return part.content


def _as_genotypes(part: DataFile, trained: Genotypes) -> Any:
    """A table that says which allele it counts. Its other columns may be covariates."""
    frame, title = part.content, part.path.name
    if pedigree := raw_pedigree(frame):
        return from_table(frame.drop(columns=pedigree), title, raw=True)
    variants = frame.loc[:, frame.columns.isin(trained.columns)]
    return from_table(variants, title) if holds_letters(variants) else frame


def _like(columns: roles.Roles, model: pd.Series, new: DataFile) -> pd.Series:
    """A covariate of the new samples, as numbers or labels like the training column `model`."""
    part, name = columns.find([model.name])[0]
    numeric = model.dtype.kind in "biuf"
    column = roles.measurement(part, name) if numeric else roles.as_labels(part.content[name])
    column = _of_samples(column, new)
    if column.isna().any():
        raise InputError(
            f"{part} has no value of {name!r} for the new samples "
            f"{examples(column.index[column.isna()])}. Fill it in, or leave those samples out."
        )
    return column.rename(model.name)
