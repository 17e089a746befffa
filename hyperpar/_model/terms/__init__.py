"""The table of terms. A new kind is one class, and one row here, before `Markers`."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from hyperpar._data.arrays import ArraySource as ArraySource
from hyperpar._data.arrays import FrameSource as FrameSource
from hyperpar._data.arrays import SparseSource as SparseSource
from hyperpar._data.arrays import as_source as as_source
from hyperpar._data.columns import Columns as Columns
from hyperpar._data.design import Design as Design
from hyperpar._data.kernel import ColumnKernel as ColumnKernel
from hyperpar._data.kernel import Kernel as Kernel
from hyperpar._data.kernel import column_kernel as column_kernel
from hyperpar._data.kernel import given_kernel as given_kernel
from hyperpar._data.kernel import require_square as require_square
from hyperpar._data.kinship import Gram as Gram
from hyperpar._data.names import positions_of as positions_of
from hyperpar._data.samples import as_text, extent
from hyperpar._data.samples import labels as labels
from hyperpar._data.screening import screen_columns as screen_columns
from hyperpar._data.screening import screen_copies as screen_copies
from hyperpar._data.source import Source as Source
from hyperpar._data.spelling import respelled, respellings
from hyperpar._model.noise import Noise as Noise
from hyperpar._model.terms.kinship import Kinship
from hyperpar._model.terms.markers import Markers
from hyperpar._model.terms.term import Term
from hyperpar._support import blas as blas
from hyperpar._support import memory as memory
from hyperpar._support.errors import InputError, examples
from hyperpar._support.errors import count as count
from hyperpar._support.progress import progress as progress
from hyperpar._support.types import Array as Array

TERMS: list[type[Term]] = [Kinship, Markers]


def _is_dict(X: Any) -> bool:
    return isinstance(X, Mapping) and not hasattr(X, "shape")


def entry(X: Any, name: Any) -> Any:
    """A term's own part of a new X."""
    if name is None or not _is_dict(X):
        return X
    if name not in X:
        raise InputError(f"The new X lacks the component {name!r}, which the fit has.")
    return X[name]


def as_terms(X: Any) -> list[Term]:
    """A term for X, or for each entry of a dict X."""
    if _is_dict(X) and not X:
        raise InputError("X is an empty dict. Give at least one block of columns or kinship.")
    first, *others = terms = [
        next(kind for kind in TERMS if kind.accepts(data))(name, data)
        for name, data in (X if _is_dict(X) else {None: X}).items()
    ]
    if not any(term.heritable for term in terms):
        raise InputError("No entry of X counts toward h2. Add predictors or a kinship.")
    for other in others:
        (n, ours), (length, theirs), odd = extent(first.data), extent(other.data), ()
        named = [i for i in (ours, theirs) if i is not None and not isinstance(i, pd.RangeIndex)]
        if len(named) == 2 and not named[0].equals(named[1]):
            ours, theirs = map(as_text, named)
            odd = ours.symmetric_difference(respelled(theirs, respellings(theirs, ours)))
        if length != n or len(odd):
            raise InputError(
                f"{first.label} and {other.label} hold different samples ({n:,} and {length:,} "
                f"rows{f'; only one has {examples(odd)}' if len(odd) else ''}). Restrict all "
                "blocks to the samples that they share."
            )
    return terms
