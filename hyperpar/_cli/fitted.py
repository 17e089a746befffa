"""A fit's coefficients and predictions as tables."""

from typing import Any

import numpy as np
import pandas as pd

from hyperpar._cli import messages
from hyperpar._data.source import Source
from hyperpar._io.dataset import Dataset
from hyperpar._support.errors import InputError


def _by_component(value: Any) -> dict[Any, Any]:
    return value if isinstance(value, dict) else {"X": value}


def blocks_with_columns(dataset: Dataset) -> dict[Any, Any]:
    blocks = _by_component(dataset.X)
    return {name: block for name, block in blocks.items() if block.columns is not None}


def coefficients(fit: Any, dataset: Dataset) -> pd.DataFrame:
    """The unpenalised terms, then a row per predictor, on the scale of the user's own columns."""
    fixed = pd.Series(fit.fixed_coef)
    if "intercept" not in fixed and fit.intercept:  # centring the columns has made one
        fixed = pd.concat([pd.Series({"intercept": fit.intercept}), fixed])
    tables = [pd.DataFrame({"name": fixed.index, "component": "fixed", "coef": fixed.to_numpy()})]
    coef = _by_component(fit.coef)
    try:
        sd = _by_component(fit.coef_sd)
    except InputError as refusal:
        sd = {}
        messages.note([f"The coefficients come without sd. {refusal}"])
    for name, block in blocks_with_columns(dataset).items():
        columns = {"name": block.columns, "component": name, "coef": np.asarray(coef[name])}
        if fit._effects.calibrates:  # the sd belongs to the posterior's own mean
            columns["uncalibrated"] = np.asarray(_by_component(fit.uncalibrated.coef)[name])
        columns["sd"] = np.asarray(sd.get(name, np.nan))
        if isinstance(block, Source) and block.alleles is not None:
            columns["allele"] = block.alleles["allele1"].to_numpy()
        tables.append(pd.DataFrame(columns))
    return pd.concat(tables[not len(fixed) :], ignore_index=True)


def predictions(fit: Any, new: Dataset) -> pd.DataFrame:
    """A row per new sample. `sd` is the posterior sd of the linear predictor, `link`."""
    messages.note(new.notes)
    columns = {"prediction": fit.predict(new.X, new.fixed, offset=new.offset)}
    try:
        link, sd = fit.predict(new.X, new.fixed, offset=new.offset, scale="link", return_std=True)
        same = fit._effects.predictor.mean is None and not fit._effects.calibrates
        columns |= {"sd": sd} if same else {"link": link, "sd": sd}
    except InputError as refusal:
        messages.note([f"The predictions come without sd. {refusal}"])
    table = pd.DataFrame(columns)
    if table.index.dtype.kind == "i":  # no IDs: count the rows as a person would
        return table.set_axis(table.index + 1).reset_index(names="row")
    return table.reset_index(names="id")
