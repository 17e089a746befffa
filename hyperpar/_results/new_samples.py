"""New samples, lined up with the training data: columns by name, kinships by ID."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from hyperpar._data.arrays import as_source
from hyperpar._data.design import Design
from hyperpar._data.kinship import Gram
from hyperpar._data.samples import as_text
from hyperpar._data.source import Source
from hyperpar._model.problem import Block
from hyperpar._support.errors import InputError, count, examples
from hyperpar._support.types import Array


@dataclass(frozen=True)
class Relatives:
    """The kinship of m new samples with the n analysed ones, and with themselves if known."""

    cross: Array
    own: Array | None
    ids: pd.Index | None

    @property
    def shape(self) -> tuple[int, ...]:
        return self.cross.shape


def line_up(X: Any, block: Block, design: Design | None) -> Source | Relatives:
    """Pick a block's new data out of X, with the training columns in the training order."""
    if block.name is not None and isinstance(X, Mapping) and not hasattr(X, "shape"):
        if block.name not in X:
            raise InputError(f"The new X lacks the component {block.name!r}, which the fit has.")
        X = X[block.name]
    if design is None:
        return _relatives(X, block)
    if isinstance(X, Gram):
        raise InputError(
            f"{block.label} was fitted on columns, so predict needs those, not a Gram."
        )
    training = design.columns.source
    names = _names(training.columns)
    if isinstance(X, pd.DataFrame) and names is not None and _names(X.columns) is not None:
        X = X if X.columns.equals(names) else X.iloc[:, _positions(X.columns, design)]
        return as_source(X.set_axis(names, axis=1), "The new X").like(training)
    source = as_source(X, "The new X").like(training)
    if (
        names is not None
        and _names(source.columns) is not None
        and not source.columns.equals(names)
    ):
        return source.take_columns(_positions(source.columns, design))
    if source.shape[1] != training.shape[1]:
        raise InputError(
            f"The new X has {count(source.shape[1], 'column')}, and {block.label} had "
            f"{training.shape[1]:,}. Give the same columns in the same order, or name them."
        )
    return source


def _names(index: pd.Index | None) -> pd.Index | None:
    """Pandas' default labels 0, 1, ... are no names."""
    return None if index is None or index.equals(pd.RangeIndex(len(index))) else index


def _positions(columns: pd.Index, design: Design) -> Array:
    """Where each training column is. One that the fit dropped may be absent."""
    wanted, used = as_text(design.columns.source.columns), design.moments.weight > 0
    columns = as_text(columns)
    repeated = (
        columns[columns.duplicated()].union(wanted[wanted.duplicated()]).intersection(wanted[used])
    )
    if len(repeated):
        raise InputError(
            f"Columns cannot be matched by name, because {examples(repeated)} occurs twice. "
            "Give the new X exactly the columns of the fit, in the same order."
        )
    first = np.flatnonzero(~columns.duplicated())
    found = columns[first].get_indexer(wanted)
    if (absent := used & (found < 0)).any():
        raise InputError(
            f"The new X lacks {count(int(absent.sum()), 'column')} of the fit: "
            f"{examples(wanted[absent])}. Add them, or fit again on the shared columns."
        )
    return first[np.where(found < 0, found.max(), found)]


def _relatives(X: Any, block: Block) -> Relatives:
    own, ids, columns = None, None, None
    if isinstance(X, Gram):
        matrix, own, ids, columns = X.matrix, X.matrix.diagonal(), X.ids, X.ids
    else:
        source = as_source(X, "The new kinship")
        matrix, ids, columns = source.read(slice(None), slice(None)), source.ids, source.columns
    n, trained = len(block.rows), _names(block.data.ids)
    if trained is not None and _names(columns) is not None:
        wanted = as_text(trained[block.rows])
        if not as_text(columns).is_unique:
            raise InputError("The new kinship has duplicate sample IDs. Give each sample its own.")
        positions = as_text(columns).get_indexer(wanted)
        if (positions < 0).any():
            raise InputError(
                f"The new kinship lacks the analysed samples {examples(wanted[positions < 0])}. "
                "It must relate each new sample to all of them."
            )
    elif matrix.shape[1] in (n, block.data.shape[0]):
        positions = block.rows if matrix.shape[1] == block.data.shape[0] else np.arange(n)
    else:
        raise InputError(
            f"{block.label} is a ready kinship, so predict needs the kinship of the new samples "
            f"(rows) with the {n:,} analysed ones (columns), got shape {matrix.shape}. Or give "
            "an hp.Gram with IDs that holds both."
        )
    cross = np.asarray(matrix[:, positions], dtype=np.float64)
    if not np.isfinite(cross).all():
        raise InputError("The new kinship has missing or infinite values. Recompute it.")
    return Relatives(cross, own, ids)


def design_on(design: Design, source: Source, rows: Array) -> Design:
    """The training data's scaling, applied to these rows of a new source."""
    return design.on(replace(design.columns, source=source, rows=rows, label="The new X"))
