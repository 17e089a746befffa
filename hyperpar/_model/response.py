"""Check a response against its family."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hyperpar._data.vectors import as_numbers, as_rows, as_vector
from hyperpar._model.options import Binomial, check_choice
from hyperpar._support.errors import InputError, examples
from hyperpar._support.types import Array


@dataclass(frozen=True)
class Response:
    """Finite floats: successes for the binomial family, the columns time and event for Cox."""

    family: str
    values: Array
    trials: Array | None = None
    notes: tuple[str, ...] = ()

    @property
    def binary(self) -> bool:
        return self.trials is not None and bool(np.all(self.trials == 1))


def family_name(family: Any) -> str:
    if isinstance(family, Binomial):
        return "binomial"
    check_choice("family", family, FAMILIES)
    return str(family)


def shape_response(y: Any, family: str) -> Any:
    """Give y the shape that the family needs, before samples are joined."""
    if family != "cox":
        remedy = "For several traits use hp.estimate_many; for time and event, family='cox'."
        return as_vector(y, "y", remedy)
    y = as_rows(y, "y")
    if y.ndim != 2 or y.shape[1] != 2:
        raise InputError(
            f"For family 'cox', y needs the two columns time and event, got shape {y.shape} "
            "(--response time,event)."
        )
    if isinstance(y, pd.DataFrame):
        first, second = (str(name).lower() for name in y.columns)
        if first in ("event", "status") or second == "time":
            return y.iloc[:, ::-1]
    return y


def _gaussian(y: Any, trials: Any) -> Response:
    values = as_numbers(y, "y", "For two classes, use family='binomial'.")
    if np.ptp(values) <= 4 * np.finfo(float).eps * np.abs(values).max():
        raise InputError(
            f"y is constant ({values[0]:g}), so it has no variance to divide. Check the response."
        )
    return Response("gaussian", values)


def _whole(value: Any, label: str, remedy: str) -> Array:
    numbers = as_numbers(value, label)
    for wrong, kind in ((numbers < 0, "negative"), (numbers % 1 != 0, "fractional")):
        if wrong.any():
            found = examples(np.unique(numbers[wrong]), 3)
            raise InputError(f"{label} must be counts, but has {kind} values: {found}. {remedy}")
    return numbers


def _counts(family: str) -> Callable[[Any, Any], Response]:
    def check(y: Any, trials: Any) -> Response:
        values = _whole(y, "y", "Give raw counts (with an offset), or use family='gaussian'.")
        if not values.any():
            raise InputError(
                "All counts in y are zero, so no rate can be fitted. Check the response."
            )
        return Response(family, values)

    return check


def _binomial(y: Any, trials: Any) -> Response:
    notes: tuple[str, ...] = ()
    if trials is None:
        y, notes = _indicator(y)
    successes = _whole(y, "y", "Give numbers of successes, with hp.Binomial(trials=...).")
    trials = _whole(np.full(len(y), 1) if trials is None else trials, "trials", "Correct them.")
    if (trials == 0).any():
        raise InputError("Some samples have 0 trials, and say nothing. Drop them.")
    if (over := successes > trials).any():
        raise InputError(
            f"y has more successes than trials: {successes[over][0]:g} out of {trials[over][0]:g}. "
            "Give the number of trials with hp.Binomial(trials=...) (--trials)."
        )
    if not successes.any() or np.all(successes == trials):
        raise InputError(
            f"y has a single class, {'successes' if successes.any() else 'failures'}. "
            "Both outcomes are needed."
        )
    return Response("binomial", successes, trials, notes)


def _indicator(y: Any) -> tuple[Any, tuple[str, ...]]:
    """Code two labels as 0 and 1, in sorted order or that of a categorical's categories."""
    try:
        codes, labels = pd.factorize(y, sort=True)
    except TypeError:
        codes, labels = pd.factorize(np.asarray(y).astype(str), sort=True)
    numeric = np.asarray(labels).dtype.kind in "biuf"
    if len(labels) == 1:
        raise InputError(f"y has a single class, {examples(labels)}. Both outcomes are needed.")
    if len(labels) > 2 and not numeric:
        raise InputError(
            f"y has {len(labels)} classes ({examples(labels)}), and family 'binomial' takes two. "
            "Merge or drop classes."
        )
    if len(labels) > 2 or (numeric and list(labels) == [0, 1]):
        return y, ()
    return codes, (
        f"Modelled the probability of {examples(labels[1:])} against {examples(labels[:1])}.",
    )


def _cox(y: Any, trials: Any) -> Response:
    values = as_numbers(y, "y (time, event)", "Code an event as 1 and censoring as 0.")
    time, event = values.T
    if (time < 0).any():
        raise InputError(
            f"y has negative times: {examples(time[time < 0], 3)}. Give the time since entry."
        )
    if not np.isin(event, (0, 1)).all():
        raise InputError(
            f"The second column of y must be 1 for an event and 0 for censoring, but has "
            f"{examples(np.setdiff1d(event, (0, 1)), 3)}. The order is time, event."
        )
    if not event.any():
        raise InputError("y has no events: every time is censored. Code an event as 1.")
    if (time >= time[event == 1].min()).sum() < 2:
        raise InputError(
            "The only event comes when nobody else is at risk. More events are needed."
        )
    return Response("cox", values)


FAMILIES: dict[str, Callable[[Any, Any], Response]] = {
    "gaussian": _gaussian,
    "poisson": _counts("poisson"),
    "binomial": _binomial,
    "negative_binomial": _counts("negative_binomial"),
    "cox": _cox,
}
