"""Python values as R values, and back. Names and data travel as values, never as code."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

import hyperpar as hp
from rbridge._errors import RError
from rbridge._worker.wire import NA_INTEGER, RValue

NULL = RValue("NULL", None, {})


def encode(value: Any) -> RValue:
    """Give the R form of None, a scalar, an array, a pandas object, a sequence or a dict."""
    if value is None:
        return NULL
    if isinstance(value, Mapping):
        return RValue("list", [encode(item) for item in value.values()], {"names": _text(value)})
    if isinstance(value, pd.DataFrame):
        return _encode_frame(value)
    if isinstance(value, pd.Series):
        names = {} if _unlabelled(value.index) else {"names": _text(value.index)}
        column = _encode_column(value)
        return column._replace(attributes=column.attributes | names)
    if isinstance(value, pd.Categorical | pd.CategoricalIndex):
        return _encode_factor(pd.Categorical(value))
    if isinstance(value, os.PathLike):
        return _text([os.fspath(value)])
    if isinstance(value, list | tuple | range):
        return _encode_sequence(value)
    if isinstance(value, np.ndarray | pd.Index) or np.isscalar(value):
        return _encode_array(np.atleast_1d(value))
    raise hp.InputError(
        f"A {type(value).__name__} cannot be passed to R. Pass numbers, text, arrays, pandas "
        "objects, or lists and dicts of them."
    )


def _encode_sequence(items: Sequence[Any]) -> RValue:
    """Scalars make a vector, with None for NA; anything else makes a list."""
    missing = [item is None or item is pd.NA for item in items]
    known = [False if gone else item for item, gone in zip(items, missing, strict=True)]
    if not all(map(np.isscalar, known)):
        return RValue("list", [encode(item) for item in items], {})
    if any(isinstance(item, str) for item in known):
        return _text(items)
    array = np.array(known)
    return _encode_array(
        np.ma.masked_array(array.astype(float) if array.dtype == object else array, missing)
    )


def _text(items: Iterable[Any]) -> RValue:
    texts = [None if pd.isna(item) is True else str(item) for item in items]
    if any(text and "\0" in text for text in texts):
        raise hp.InputError("R cannot hold text with a NUL character. Remove it.")
    return RValue("character", texts, {})


def _unlabelled(index: pd.Index) -> bool:
    return isinstance(index, pd.RangeIndex) and index.equals(pd.RangeIndex(len(index)))


def _encode_array(array: np.ndarray) -> RValue:
    """Masked entries become NA. Integers beyond R's 32 bits become doubles."""
    kind = array.dtype.kind
    if kind in "OUT" and array.ndim == 1:
        return encode(array.tolist()) if kind == "O" else _text(array.tolist())
    if kind not in "biuf":
        raise hp.InputError(
            f"An array of {array.dtype} with shape {array.shape} cannot be passed to R. "
            "Convert it to numbers, or to a vector of text."
        )
    if kind != "f" and array.size:
        known = np.ma.filled(array, 0)
        if known.min() <= NA_INTEGER or known.max() >= -NA_INTEGER:
            kind = "f"
    if kind == "f":
        return RValue("double", _filled(array, np.float64, np.nan), {})
    return RValue("logical" if kind == "b" else "integer", _filled(array, np.int32, NA_INTEGER), {})


def _filled(array: np.ndarray, dtype: type, missing: float) -> np.ndarray:
    plain: np.ndarray = np.asarray(np.ma.filled(array.astype(dtype, copy=False), missing))
    return plain if plain.flags.forc else np.asfortranarray(plain)


def _encode_factor(values: pd.Categorical) -> RValue:
    """The levels keep their order, which decides R's contrasts, and include the unused ones."""
    levels = _text(values.categories)
    if len(set(levels.data)) < len(levels.data):
        raise hp.InputError("Two categories read the same as text, as R's levels are. Rename one.")
    codes = np.where(values.codes < 0, np.int32(NA_INTEGER), values.codes.astype(np.int32) + 1)
    classes = _text(["ordered"] * bool(values.ordered) + ["factor"])
    return RValue("integer", codes, {"levels": levels, "class": classes})


def _encode_column(column: pd.Series) -> RValue:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return _encode_factor(pd.Categorical(column))
    if not pd.api.types.is_numeric_dtype(column.dtype):
        return _encode_sequence(column.tolist()) if column.dtype == object else _text(column)
    if isinstance(column.dtype, np.dtype):
        return _encode_array(column.to_numpy())
    known = column.to_numpy(column.dtype.numpy_dtype, na_value=0)
    return _encode_array(np.ma.masked_array(known, column.isna().to_numpy()))


def _encode_frame(frame: pd.DataFrame) -> RValue:
    """A data frame. Its row names are the index, or 1..n where the index is the default."""
    numbered = _unlabelled(frame.index)
    rows = encode(np.arange(1, len(frame) + 1)) if numbered else _text(frame.index)
    attributes = {"names": _text(frame.columns), "class": _text(["data.frame"]), "row.names": rows}
    return RValue("list", [_encode_column(column) for _, column in frame.items()], attributes)


def decode(value: RValue) -> Any:
    """Give the Python form of an R value. A vector of length one becomes a scalar."""
    if value.kind == "NULL":
        return None
    names = _attribute(value, "names")
    if value.kind == "list":
        if "data.frame" in (_attribute(value, "class") or ()):
            return _decode_frame(value)
        items = [decode(item) for item in value.data]
        unique = names is not None and len(set(names)) == len(names)
        return dict(zip(names, items, strict=True)) if unique else items
    data = _decode_vector(value)
    if data.ndim == 2 and "dimnames" in value.attributes:
        rows, columns = (labels.data for labels in value.attributes["dimnames"].data)
        return pd.DataFrame(data, index=rows, columns=columns)
    if data.shape == (1,):
        return data.item()
    return data if names is None or data.ndim > 1 else pd.Series(data, index=names)


def _attribute(value: RValue, name: str) -> Any:
    return value.attributes.get(name, NULL).data


def _decode_vector(value: RValue) -> np.ndarray:
    """R's integer NA is the lowest 32-bit integer: it becomes NaN, in an array of floats."""
    if value.kind == "character":
        shape = _attribute(value, "dim")
        return np.array(value.data, dtype=object).reshape(-1 if shape is None else shape, order="F")
    if value.kind == "double":
        return value.data
    missing = value.data == NA_INTEGER
    if "levels" in value.attributes:
        levels = np.array([None, *_attribute(value, "levels")], dtype=object)
        return levels[np.where(missing, 0, value.data).astype(int)]
    if missing.any():
        return np.where(missing, np.nan, value.data)
    return value.data.astype(bool if value.kind == "logical" else np.int64)


def _decode_frame(value: RValue) -> pd.DataFrame:
    rows = value.attributes["row.names"]
    columns = list(_columns(value, len(rows.data)))
    frame = pd.DataFrame(
        dict(enumerate(data for _, data in columns)), pd.RangeIndex(len(rows.data))
    )
    frame = frame.set_axis([name for name, _ in columns], axis=1)
    return frame.set_axis(rows.data) if rows.kind == "character" else frame


def _columns(frame: RValue, length: int) -> Iterator[tuple[str, Any]]:
    """A column m that is a matrix or a data frame is spread over m.a, m.b, ..., as R prints it."""
    for name, column in zip(_attribute(frame, "names") or (), frame.data, strict=True):
        if "data.frame" in (_attribute(column, "class") or ()):
            yield from ((f"{name}.{inner}", data) for inner, data in _columns(column, length))
            continue
        data: Any
        data = [*map(decode, column.data)] if column.kind == "list" else _decode_vector(column)
        dimensions = getattr(data, "ndim", 1)
        if len(data) != length or dimensions > 2:
            raise RError(
                f"The column {name!r} of R's data frame has no form in pandas. Make it a vector or "
                "a matrix with a row for each of the frame's, or return it apart in a list."
            )
        if dimensions == 1:
            yield name, data
        elif data.shape[1] == 1:
            yield name, data[:, 0]
        else:
            labels = _attribute(column, "dimnames")
            inner = (labels and labels[1].data) or range(1, data.shape[1] + 1)
            yield from (
                (f"{name}.{label}", part) for label, part in zip(inner, data.T, strict=True)
            )
