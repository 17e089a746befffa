"""Predictions for new samples, with their posterior standard deviations."""

from typing import Any

import numpy as np
import pandas as pd

from hyperpar._data.samples import Samples, join
from hyperpar._data.source import Source
from hyperpar._data.vectors import as_numbers, is_missing, take
from hyperpar._model.options import check_choice
from hyperpar._model.problem import Model, per_sample
from hyperpar._results.effects import Effects
from hyperpar._results.new_samples import Relatives, design_on, line_up
from hyperpar._support import blas
from hyperpar._support.errors import InputError, examples
from hyperpar._support.types import Array

_BATCH = 2**23  # elements of the new samples that are held at once

New = dict[int, tuple[Source | Relatives, Array]]
"""Per block number: the new data, and the rows to predict."""


def predict(
    effects: Effects, X: Any, fixed: Any, offset: Any, scale: str, return_std: bool, component: Any
) -> Any:
    check_choice("scale", scale, ("response", "link"))
    problem, posterior = effects.problem, effects.posterior
    chosen = [j for j, block in enumerate(problem.blocks) if component in (None, block.name)]
    if not chosen:
        names = [block.name for block in problem.blocks if block.name is not None]
        raise InputError(
            f"The fit has no component {component!r}. It has {examples(names, 20) or 'one X'}."
        )
    data = {j: line_up(X, problem.blocks[j], effects.designs[j]) for j in chosen}
    values = {} if component is not None else per_sample(Model(fixed=fixed, offset=offset))
    samples = _all_of({problem.blocks[j].label: new for j, new in data.items()}, values)
    new = {j: (data[j], samples.rows[problem.blocks[j].label]) for j in chosen}
    values = {label: take(value, samples.rows[label]) for label, value in values.items()}

    eta = sum((_signal(effects, j, *new[j]) for j in chosen), np.zeros(()))
    Q = np.zeros((len(samples), len(posterior.fixed)))
    if component is None:
        F = problem.fixed.encode(values.get("fixed"), len(samples))
        Q = F @ problem.fixed.to_user
        eta = eta + F @ effects.unpenalised + _offset(effects, values)
        if problem.response.family == "cox":  # no intercept takes up the centring
            eta += sum(effects.units.centring(effects.scaled))
            Q -= problem.fixed.columns.mean(axis=0) @ problem.fixed.to_user
    respond = scale == "response" and component is None and posterior.mean is not None
    if return_std and respond:
        raise InputError("Standard deviations are those of the linear predictor. Add scale='link'.")

    def labelled(result: Array, name: str) -> Any:
        ids = samples.ids if samples.ids is not None else data[chosen[0]].ids
        return result if ids is None else pd.Series(result, ids, name=name)

    if return_std:
        return labelled(eta, "prediction"), labelled(np.sqrt(_variance(effects, new, Q)), "sd")
    if respond and posterior.averaged_mean is not None:
        return labelled(posterior.averaged_mean(eta, _variance(effects, new, Q)), "prediction")
    return labelled(posterior.mean(eta) if respond and posterior.mean else eta, "prediction")


def _all_of(matrices: dict[str, Any], values: dict[str, Any]) -> Samples:
    """Join the new inputs, losing no sample of X."""
    samples = join(matrices | values, repeats=True)
    label, first = next(iter(matrices.items()))
    if len(samples) < first.shape[0]:
        lost = np.setdiff1d(np.arange(first.shape[0]), samples.rows[label])
        raise InputError(
            f"The new samples {examples(lost if first.ids is None else first.ids[lost])} are "
            "missing from the other inputs. Give every sample its covariates, or drop it from X."
        )
    for label, value in values.items():
        if (missing := is_missing(value)[samples.rows[label]]).any():
            raise InputError(
                f"{label} has missing values for new samples ({samples.names(missing)}). Fill "
                "them in, or drop those samples from X."
            )
    return samples


def _offset(effects: Effects, values: dict[str, Any]) -> Array | float:
    if "offset" in values:
        return as_numbers(values["offset"], "offset")
    if effects.problem.offset is not None:
        raise InputError("The fit has an offset. Pass one for the new samples (zeros give rates).")
    return 0.0


def _signal(effects: Effects, j: int, data: Source | Relatives, rows: Array) -> Array:
    design, posterior = effects.designs[j], effects.posterior
    if isinstance(data, Relatives):
        return posterior.weights[j] * blas.dot(data.cross, posterior.dual)[rows]
    coef = effects.scaled[j]
    assert design is not None and coef is not None
    return design_on(design, data, rows).times(coef)


def _variance(effects: Effects, new: New, Q: Array) -> Array:
    """For prior variance v and covariances k with the training samples, as in kriging:

    v - k'Pk + q' fixed_cov q - 2 q' gls k
    """
    posterior, unit = effects.posterior, effects.variance_unit
    effects.require_unchanged()
    widest = max(effects.problem.n, *(data.shape[1] for data, _ in new.values()))
    size = max(_BATCH // widest, 16)
    found = []
    for start in range(0, len(Q), size):
        batch = slice(start, start + size)
        own, cross, q = np.zeros(()), np.zeros(()), Q[batch].T
        for j, (data, rows) in new.items():
            with_self, with_training = _kinship(effects, j, data, rows[batch])
            own = own + posterior.weights[j] * with_self
            cross = cross + posterior.weights[j] * with_training
        own = own - np.einsum("ij,ij->j", cross, posterior.precision(cross))
        found.append(own + (q * (posterior.fixed_cov @ q - 2 * posterior.gls @ cross)).sum(axis=0))
    return unit * np.maximum(np.concatenate(found), 0)


def _kinship(
    effects: Effects, j: int, data: Source | Relatives, rows: Array
) -> tuple[Array, Array]:
    """K of the new samples with themselves (m) and with the training samples (n x m)."""
    design = effects.designs[j]
    if isinstance(data, Relatives):
        if data.own is None:
            raise InputError(
                "Standard deviations and EP's probabilities need each new sample's kinship with "
                "itself. Give an hp.Gram with IDs that holds the analysed and the new samples."
            )
        return data.own[rows], data.cross[rows].T
    assert design is not None
    z = np.zeros((len(design.moments.weight), len(rows)))
    z[design.moments.weight > 0] = design_on(design, data, rows).dense().T
    return np.einsum("ij,ij->j", z, z), design.times(z)
