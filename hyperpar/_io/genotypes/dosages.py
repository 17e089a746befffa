"""Check that numbers are counts of an allele."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from hyperpar._support.errors import InputError
from hyperpar._support.types import Array

_ROUNDING = 5e-3  # a sum of probabilities that were rounded to three digits may pass 2


def codes_for(path: Path, missing: Sequence[str]) -> frozenset[str]:
    """The user's codes for a missing value that hold for this whole file."""
    items = (item.rpartition("=") for item in missing)
    return frozenset(code for place, _, code in items if Path(place).name in ("", path.name))


def checked_dosages(values: Array, place: Callable[..., str]) -> Array:
    """`place` describes a cell, given its indices."""
    if not (np.abs(values - 1) > 1).any():
        return values
    if len(odd := np.argwhere(np.abs(values - 1) > 1 + _ROUNDING)):
        raise InputError(
            f"{place(*odd[0])} has the value {values[tuple(odd[0])]:g}, and a count of an allele "
            "lies from 0 to 2. If it is a code for a missing call, name it with --missing "
            "(missing=...)."
        )
    return values.clip(0, 2)
