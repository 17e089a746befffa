"""Transformations of a measured response, for tails that the normal model cannot have."""

import numpy as np

from hyperpar._model.families.family import Family
from hyperpar._model.options import check_choice
from hyperpar._support.errors import InputError, count
from hyperpar._support.types import Array

_SCALES = {"log": "the natural log of y", "rank": "the normal scores of y's ranks"}


def check_transform(name: str | None, family: type[Family]) -> tuple[str, ...]:
    """Refuse a transform that does not apply, and return the note that states the scale."""
    check_choice("transform", name, (None, *_SCALES))
    if name is None:
        return ()
    if not family.linear:
        raise InputError(
            f"transform={name!r} is for a Gaussian response: the other families have a link. "
            "Leave it out, or use family='gaussian'."
        )
    return (f"Fitted {_SCALES[name]}. Estimates and predictions are on that scale.",)


def transformed(name: str, values: Array) -> Array:
    if name == "rank":
        return _normal_scores(values)
    if wrong := int((values <= 0).sum()):
        raise InputError(
            f"transform='log' needs y above 0, and it has {count(wrong, 'value')} of 0 or less "
            f"(the least is {values.min():g}). Add a constant to y, or use transform='rank'."
        )
    return np.log(values)


def _normal_scores(values: Array) -> Array:
    """Blom's scores: the normal quantiles of (rank - 3/8) / (n + 1/4). Ties share their rank."""
    from scipy.special import ndtri

    _, place, ties = np.unique(values, return_inverse=True, return_counts=True)
    ranks = np.cumsum(ties) - (ties - 1) / 2
    return ndtri((ranks - 3 / 8) / (len(values) + 1 / 4))[place]
