"""Comparing numbers with R's, and saying readably how they differ."""

from __future__ import annotations

from collections.abc import Collection, Iterator

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from rbridge._worker.wire import RValue

_ZERO = 1e-12  # what rounding leaves of an answer that is 0, such as the mean of centred data


def assert_close(
    native: ArrayLike, r: ArrayLike, *, rtol: float = 1e-6, atol: float = 0.0, name: str = "value"
) -> None:
    """Fail unless `max(abs(native - r)) <= atol + rtol * max(abs(r))`.

    The tolerance goes by R's largest finite entry, so that a coefficient near 0 is not held to more
    digits than the others. NaN matches only NaN, and two Series are matched by their labels.

    Args:
        native: Your number or array.
        r: R's, of the same shape apart from axes of length one.
        rtol: The tolerance, relative to R's largest entry.
        atol: An absolute tolerance, added to it.
        name: What the message calls the quantity.

    Raises:
        AssertionError: With both values where they differ most, the difference and the tolerance.

    Examples:
        >>> import rbridge
        >>> rbridge.assert_close([1.0, 2.001], [1.0, 2.0], rtol=1e-3)
    """
    __tracebackhide__ = True
    if native is None or r is None:
        raise AssertionError(f"{name} cannot be compared: native is {native!r}, R is {r!r}.")
    labels = None
    if isinstance(native, pd.Series) and isinstance(r, pd.Series):
        labels = r.index
        if not native.index.equals(labels):
            if not (
                labels.is_unique and sorted(map(str, native.index)) == sorted(map(str, labels))
            ):
                raise AssertionError(
                    f"{name} has other labels than R's. Pass arrays to go by place."
                )
            native = native.rename(str).loc[labels.map(str)]
    if text := mismatch(name, native, r, rtol, atol, ("native", "R"), labels):
        raise AssertionError(text)


def mismatch(
    name: str,
    ours: ArrayLike,
    theirs: ArrayLike,
    rtol: float,
    atol: float,
    sides: tuple[str, str],
    labels: pd.Index | None = None,
) -> str | None:
    a, b = (np.squeeze(np.asarray(side, dtype=float)) for side in (ours, theirs))
    if a.shape != b.shape:
        return f"{name} has the shape {a.shape} ({sides[0]}) against {b.shape} ({sides[1]})."
    with np.errstate(invalid="ignore"):
        same = (a == b) | (np.isnan(a) & np.isnan(b))
        gaps = np.where(same, 0, np.where(np.isnan(a - b), np.inf, np.abs(a - b)))
    size = np.abs(b[np.isfinite(b)]).max(initial=0)
    allowed = atol + rtol * size
    if np.all(gaps <= allowed):
        return None
    worst = np.unravel_index(np.argmax(gaps), gaps.shape)
    heading = f"{name} differs from {sides[1]}"
    if worst:
        place = ", ".join(map(str, worst)) if labels is None else repr(labels[worst[0]])
        heading += f" in {np.sum(gaps > allowed)} of {gaps.size} entries, most at [{place}]"
    rows = {
        sides[0]: f"{a[worst]:.10g}",
        sides[1]: f"{b[worst]:.10g}",
        "difference": f"{gaps[worst]:.3g}"
        + (f" (relative {gaps[worst] / size:.3g})" if size else ""),
        "tolerance": f"{allowed:.3g} (relative {rtol:g}" + f", plus {atol:g}" * bool(atol) + ")",
    }
    return "\n".join([heading, *(f"  {label:<11}{text}" for label, text in rows.items())])


def changes(
    name: str, live: RValue, recorded: RValue, rtol: float, ignored: Collection[str] = ()
) -> Iterator[str]:
    """Say where R's answer of today differs from the recorded one."""
    if live.kind != recorded.kind or live.attributes.keys() != recorded.attributes.keys():
        yield f"{name} is another kind of value than the recorded one."
        return
    for key, attribute in live.attributes.items():
        yield from changes(f"{key} of {name}", attribute, recorded.attributes[key], rtol)
    if live.kind == "list" and len(live.data) == len(recorded.data):
        keys = live.attributes["names"].data if "names" in live.attributes else None
        for k, pair in enumerate(zip(live.data, recorded.data, strict=True)):
            if not (keys and keys[k] in ignored):
                yield from changes(f"{name}${keys[k] if keys else k + 1}", pair[0], pair[1], rtol)
    elif live.kind == "list":
        yield f"{name} has {len(live.data)} entries, and {len(recorded.data)} are recorded."
    elif live.kind in ("NULL", "character"):
        if live.data != recorded.data:
            yield f"{name} is {live.data!r:.200}, and {recorded.data!r:.200} is recorded."
    else:
        limit = rtol * (live.kind == "double")
        if text := mismatch(name, live.data, recorded.data, limit, _ZERO, ("live R", "the record")):
            yield text
