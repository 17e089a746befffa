"""Fingerprints of R's inputs, which tell a change from rounding and do not hold the data.

Text and whole numbers are hashed. A hash of other numbers would change with their last bit, however
they were rounded first, so they get a sketch: a few fixed pseudo-random projections. Two sketches
differ by about the Euclidean distance of their arrays (Johnson and Lindenstrauss, 1984). Each
column is scaled to unit length first, so that a change in a small one is not lost beside a large.
"""

import hashlib
import json
import math
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from rbridge._worker.wire import NA_INTEGER, RValue

Fingerprint: TypeAlias = Any
"""Plain JSON: an option as it is, or a dict with `is`, `digest` and perhaps `sketch`."""

PROJECTIONS = 3  # a change ten times the tolerance escapes all three once in a thousand times
LONGEST_OPTION = 32  # characters; a longer text is taken for data
MOST_ENTRIES = 32  # a longer list gets one fingerprint, which keeps the file short
WHOLE = 1e-12  # a number this near to a whole one, relative to its column, is that one
_BLOCK = 2**18  # elements that are projected at once


def of_arguments(values: RValue, prefix: str = "") -> dict[str, Fingerprint]:
    """Fingerprint each entry of a list, and those of short lists inside it, under R's notation."""
    names = values.attributes["names"].data if "names" in values.attributes else None
    found = {}
    for place, item in enumerate(values.data):
        name = f"{prefix}${names[place]}".lstrip("$") if names else f"{prefix}[[{place + 1}]]"
        name += f"#{place + 1}" * (name in found)
        if item.kind == "list" and len(item.data) <= MOST_ENTRIES:
            found[name] = _of_data(item._replace(data=[]), _describe(item))
            found |= of_arguments(item, name)
        else:
            found[name] = _of_value(item)
    return found


def _of_value(value: RValue) -> Fingerprint:
    if value.kind == "NULL":
        return None
    if value.kind == "list" or value.attributes or np.shape(value.data) != (1,):
        return _of_data(value, _describe(value))
    (only,) = value.data
    if value.kind == "character":
        if only is not None and os.path.isfile(only):  # noqa: PTH113 (Path raises on a long text)
            return {"is": f"the file {Path(only).name}", "digest": of_file(Path(only))}
        if only is not None and len(only) <= LONGEST_OPTION:
            return only
    elif math.isfinite(only) and (value.kind == "double" or only != NA_INTEGER):
        return bool(only) if value.kind == "logical" else only.item()
    return _of_data(value, _describe(value))


def _describe(value: RValue) -> str:
    shape = (len(value.data),) if isinstance(value.data, list) else value.data.shape
    kind = value.attributes["class"].data[-1] if "class" in value.attributes else value.kind
    return f"{kind}[{' x '.join(map(str, shape))}]"


def _of_data(value: RValue, description: str) -> Fingerprint:
    digest, sketch, columns = hashlib.sha256(), np.zeros(PROJECTIONS), 0
    for place, part in enumerate(_parts(value)):
        if isinstance(part, str):
            digest.update(part.encode())
            continue
        finite = np.isfinite(part)
        known = np.where(finite, part, 0.0)
        largest = np.abs(known).max(axis=0)
        # NaN, Inf and -Inf have many bit patterns, or none that can be projected.
        odd = np.nan_to_num(part[~finite], nan=0, posinf=1, neginf=-1)
        digest.update(np.packbits(finite).tobytes() + odd.astype("i1").tobytes())
        whole = np.rint(known)
        if np.all(np.abs(known - whole) <= WHOLE * np.minimum(largest, 1e3)):
            digest.update(np.ascontiguousarray(whole + 0.0, "<f8").tobytes())  # + 0 mends -0
        else:
            sketch += _project(known, largest, place)
            columns += known.shape[1]
    found: dict[str, Any] = {"is": description, "digest": digest.hexdigest()[:16]}
    if columns:
        found["sketch"] = [float(f"{x / math.sqrt(columns):.15g}") for x in sketch]
    return found


def _parts(value: RValue) -> Iterator[str | np.ndarray]:
    """All that a value consists of: texts, and numbers as blocks of whole columns."""
    if value.kind in ("NULL", "character"):
        yield json.dumps([value.kind, value.data])
    elif value.kind == "list":
        yield f"list {len(value.data)}"
        for item in value.data:
            yield from _parts(item)
    else:
        yield f"{value.kind} {value.data.shape}"
        if value.data.size:
            matrix = value.data.reshape(len(value.data), -1)
            step = max(1, _BLOCK // len(matrix))
            for start in range(0, matrix.shape[1], step):
                yield matrix[:, start : start + step].astype(float)
    for name in sorted(value.attributes):
        yield f"attribute {name}"
        yield from _parts(value.attributes[name])


def _project(block: np.ndarray, largest: np.ndarray, seed: int) -> np.ndarray:
    """Project the columns' directions and the logarithms of their lengths."""
    largest = np.where(largest > 0, largest, 1)  # dividing by it first avoids overflow
    lengths = np.maximum(np.linalg.norm(block / largest, axis=0), 1)
    numbers = np.append(block / largest / lengths, np.log(largest) + np.log(lengths))
    # Uniform weights of variance 1. NumPy guarantees PCG64's raw stream for a seed, for ever.
    bits = np.random.PCG64(seed).random_raw((PROJECTIONS, numbers.size))
    return ((bits / 2.0**63 - 1) * math.sqrt(3) * numbers).sum(axis=1)


def of_text(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def of_file(path: Path) -> str | None:
    """Hash a file, without the carriage returns that git adds to text on Windows."""
    digest = hashlib.sha256()
    try:
        with path.open("rb") as stream:
            text = b"\0" not in stream.peek(1)[:1024]
            for line in stream:
                digest.update(line.replace(b"\r\n", b"\n") if text else line)
    except OSError:
        return None
    return digest.hexdigest()[:16]


def differences(
    old: Mapping[str, Fingerprint], new: Mapping[str, Fingerprint], rtol: float
) -> list[str]:
    """Say in words how each input differs from the recorded one, beyond rounding."""
    found = [f"{name} is no longer passed" for name in old if name not in new]
    for name, now in new.items():
        if name not in old:
            found.append(f"{name} is new")
        elif text := _difference(old[name], now, rtol):
            found.append(f"{name} {text}")
    return found


def _difference(then: Fingerprint, now: Fingerprint, rtol: float) -> str | None:
    if isinstance(then, float) and isinstance(now, float) and math.isclose(then, now, rel_tol=rtol):
        return None
    if _show(then) != _show(now):
        return f"was {_show(then)} and is now {_show(now)}"
    if not isinstance(now, dict):
        return None
    if then["digest"] != now["digest"]:
        return f"({_show(now)}) has other values"
    gap = np.abs(np.subtract(then.get("sketch", 0), now.get("sketch", 0))).max()
    if gap <= rtol:
        return None
    return f"({_show(now)}) has other values" + f", by about {gap:.0e} of their size" * int(
        gap < 0.01
    )


def _show(fingerprint: Fingerprint) -> str:
    return fingerprint["is"] if isinstance(fingerprint, dict) else repr(fingerprint)
