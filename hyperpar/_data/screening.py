"""Warn of numbers that are probably not measurements: codes, IDs, copies of the response."""

import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from hyperpar._data.arrays import ArraySource, FrameSource
from hyperpar._data.source import Source
from hyperpar._support.errors import examples, warn
from hyperpar._support.types import Array

CODES = (-9, -99, -999, -9999)
_ID_NAME = re.compile(
    r"(^|[\W_])(id|iid|fid|eid)$|^(index|sample|subject|patient|unnamed: \d+)$", re.I
)
_PROBE_ROWS = 8  # rows that nominate a column; the whole column then decides
_OFF_LINE = 0.03  # of its range: how far a rounded copy's middle value may lie from the line
_CANDIDATE, _COPY = 0.9999, 0.99999  # r^2 on those rows, and r on all, that survive rounding


def _is_code(values: Array) -> bool:
    """Whether the least value is a usual code for "missing", and lies apart from the rest."""
    least = np.fmin.reduce(values)
    if least not in CODES:
        return False
    rest = values[values > least]
    return len(rest) > 1 and bool(rest.min() >= 0 or rest.min() - least > 2 * rest.std())


def screen_values(values: Array, label: str) -> Iterator[str]:
    """Screen a response or a covariate."""
    if _is_code(values):
        yield warn(
            f"{label} has the value {values.min():g}, which looks like a code for a missing value "
            "but is analysed as a number. If it is a code, replace it by NA."
        )


def screen_gaussian(y: Any, values: Array, has_offset: bool, columns: Any) -> Iterator[str]:
    """Screen for signs that the default family was left in place by mistake."""
    if has_offset and values.min() >= 0 and not (values % 1).any():
        yield warn(
            "y has counts and an offset, but is fitted as Gaussian. For counts, use "
            "family='poisson' or family='negative_binomial'."
        )
    is_time = columns is not None and str(getattr(y, "name", "")).lower() == "time"
    if is_time and (events := [c for c in columns if str(c).lower() in ("event", "status")]):
        yield warn(
            f"y is a time, and {examples(events)} is among the predictors. For survival, make "
            "time and event the response, with family='cox'."
        )


def _column(source: Source, rows: Array, j: int) -> Array:
    return source.read(rows, slice(j, j + 1))[:, 0].astype(np.float64)


def _names(source: Source, found: list[int]) -> str:
    names = source.columns
    return f"column {examples(found)}" if names is None else examples(names[found])


def screen_copies(source: Source, rows: Array, Y: Array, label: str) -> dict[int, str]:
    """Per response that a table or an array holds a copy of, the warning."""
    found: dict[int, str] = {}
    if not isinstance(source, ArraySource | FrameSource) or len(rows) < 2 * _PROBE_ROWS:
        return found
    with np.errstate(all="ignore"):
        for trait in range(Y.shape[1]) if Y.shape[1] < 50 else _suspects(source, rows, Y):
            y = Y[:, trait]
            pairs = ((j, _column(source, rows, j)) for j in _like(source, rows, y))
            if copies := [j for j, column in pairs if abs(np.corrcoef(column, y)[0, 1]) > _COPY]:
                found[trait] = warn(
                    f"In {label}, {_names(source, copies)} looks like a copy of the response, "
                    "which makes the fit perfect. Drop it (--drop)."
                )
    return found


def _suspects(source: Source, rows: Array, Y: Array) -> Array:
    """The responses that point the same way as a column on a few rows, or are constant there."""
    from scipy.spatial import KDTree

    some = np.linspace(0, len(rows) - 1, _PROBE_ROWS).astype(int)
    x, y = (A - A.mean(axis=0) for A in (source.read(rows[some], slice(None)), Y[some]))
    x, y = (np.nan_to_num(A / np.linalg.norm(A, axis=0)).T for A in (x, y))
    tree = KDTree(x, balanced_tree=False, compact_nodes=False)
    distances = tree.query(np.array([y, -y]), distance_upper_bound=_OFF_LINE)[0]
    return np.flatnonzero(np.isfinite(distances).any(axis=0) | ~y.any(axis=1))


def screen_columns(source: Source, rows: Array, label: str) -> Iterator[str]:
    """Screen the predictors, if they are a table."""
    if not isinstance(source, FrameSource) or len(rows) < 2 * _PROBE_ROWS:
        return
    with np.errstate(all="ignore"):
        distinct = ((j, _column(source, rows, j)) for j in _distinct(source, rows))
        if ids := [j for j, column in distinct if _is_id(column, source.columns[j])]:
            yield warn(
                f"In {label}, {_names(source, ids)} looks like a sample ID but is analysed as a "
                "predictor. If it is one, make it the index (--id) or drop it (--drop)."
            )
        if coded := _coded(source, rows):
            yield warn(
                f"In {label}, {_names(source, coded)} has a value such as -9 that looks like a "
                "code for a missing value but is analysed as a number. If it is a code, replace "
                "it by NA."
            )


def _like(source: Source, rows: Array, y: Array) -> Array:
    """Columns that are a linear function of y on a few rows spread over its range."""
    spread = np.argsort(y)[(len(y) - 1) * np.arange(_PROBE_ROWS) // (_PROBE_ROWS - 1)]
    probe = source.read(rows[spread], slice(None))
    target = y[spread] - y[spread].mean()
    low, middle, high = probe[[0, _PROBE_ROWS // 2, -1]].astype(np.float64, copy=False)
    share = (target[_PROBE_ROWS // 2] - target[0]) / (target[-1] - target[0])
    near = np.flatnonzero(
        np.abs(middle - low - share * (high - low)) < _OFF_LINE * np.abs(high - low)
    )
    probe = probe[:, near] - probe[:, near].mean(axis=0, dtype=np.float64)
    explained = np.einsum("i,ij->j", target, probe) ** 2 / (target @ target)
    return near[explained > _CANDIDATE * np.einsum("ij,ij->j", probe, probe)][:1000]


def _distinct(source: Source, rows: Array) -> list[int]:
    """Columns of whole numbers that rise steadily at first, or are named like an ID."""
    probe = source.read(rows[:_PROBE_ROWS], slice(None))
    whole = np.flatnonzero((probe == np.rint(probe)).all(axis=0))
    whole = whole[(np.diff(np.sort(probe[:, whole], axis=0), axis=0) > 0).all(axis=0)]
    rising = (np.diff(probe[:, whole], axis=0) > 0).all(axis=0)
    named = [bool(_ID_NAME.search(str(name))) for name in source.columns[whole].tolist()]
    return list(whole[rising | np.array(named, dtype=bool) | (whole == 0)])


def _is_id(column: Array, name: object) -> bool:
    if (column % 1).any() or len(np.unique(column)) < len(column):
        return False
    consecutive = np.ptp(column) == len(column) - 1
    return bool(consecutive or np.all(np.diff(column) > 0) or _ID_NAME.search(str(name)))


def _coded(source: Source, rows: Array) -> list[int]:
    """Columns with a code, if the table's other values make it implausible as a measurement."""
    found: list[int] = []
    lowest = np.inf
    width = max(source.read_width, 1)
    for start in range(0, source.shape[1], width):
        block = source.read(slice(None), slice(start, start + width))
        least = np.fmin.reduce(block, axis=0)
        suspect = np.isin(least, CODES)
        lowest = min(lowest, np.fmin.reduce(least[~suspect], initial=np.inf))
        found += [start + j for j in np.flatnonzero(suspect)[:50] if _is_code(block[rows, j])]
    return found if lowest > CODES[0] else []
