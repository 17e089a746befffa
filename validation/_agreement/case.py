"""A data set with its model, as plain arrays that every tool can take."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

import hyperpar as hp


@dataclass(frozen=True, eq=False)
class Case:
    """X is an array, or a dict of arrays for several penalties. `folds` has a label per sample."""

    name: str
    family: str
    X: Any
    y: np.ndarray
    folds: np.ndarray
    fixed: np.ndarray | None = None
    offset: np.ndarray | None = None
    trials: np.ndarray | None = None
    intercept: bool = True
    standardize: bool = True
    further: dict[str, Any] = field(default_factory=dict)
    """Keywords that only mgcv and lme4 share with `hp.estimate`, such as `weights`."""
    samples: np.ndarray | None = None
    """For repeated records, the row of X that each entry of y belongs to."""

    @property
    def inputs(self) -> tuple[Any, Any]:
        if self.samples is None:
            return self.X, self.y
        return pd.DataFrame(self.X).rename("s{}".format), pd.Series(self.y, self.samples).rename(
            "s{}".format
        )

    @property
    def options(self) -> dict[str, Any]:
        """The keywords that `hp.estimate` and the baselines share."""
        return {
            "family": self.family if self.trials is None else hp.Binomial(trials=self.trials),
            "fixed": self.fixed,
            "offset": self.offset,
            "intercept": self.intercept,
            "standardize": self.standardize,
            **self.further,
        }

    @cached_property
    def data(self) -> Any:
        """The standardised arrays."""
        return hp.prepare(*self.inputs, folds=None if self.further else self.folds, **self.options)

    @property
    def several(self) -> bool:
        return isinstance(self.data.X, dict)

    @property
    def given_penalty(self) -> Any:
        """Where coefficients are compared: a round number near tr(K) / (2n), set by X alone."""
        if self.several:
            return {name: float(f"{s / 2:.2g}") for name, s in self.data.s.items()}
        return float(f"{self.data.s / 2:.2g}")

    def estimate(self, **options: Any) -> Any:
        return hp.estimate(*self.inputs, **self.options | options)

    def subset(self, rows: np.ndarray) -> "Case":
        arrays = {
            name: value for name, value in vars(self).items() if isinstance(value, np.ndarray)
        }
        return replace(self, **{name: value[rows] for name, value in arrays.items()})

    @cached_property
    def at_given_penalty(self) -> Any:
        """The penalised maximum-likelihood fit. REML, because EP would give a posterior mean."""
        return self.estimate(method="reml", penalty=self.given_penalty)


def from_inputs(
    name: str,
    X: Any,
    y: Any,
    *,
    family: Any,
    fixed: Any,
    offset: Any,
    intercept: bool,
    standardize: bool,
    impute: str | None,
    **further: Any,
) -> tuple[Case, list[str]]:
    """Join a user's inputs into plain arrays, and give the notes on them. Columns keep their scale.

    A kinship becomes the columns of its square root, which must not be standardised. A design with
    repeated records or `further` keywords has no such form, and its inputs stay as they are.
    """
    further = {key: value for key, value in further.items() if value is not None}
    repeats = isinstance(y, pd.Series | pd.DataFrame) and y.index.has_duplicates
    blocks = list(X.values()) if isinstance(X, Mapping) else [X]
    kinship = any(isinstance(block, hp.Gram) for block in blocks)
    if further or repeats:
        trials = getattr(family, "trials", None)
        family = "binomial" if isinstance(family, hp.Binomial) else family
        model = (fixed, offset, trials, intercept, standardize, further | {"impute": impute})
        case = Case(name, family, X, y, np.empty(0), *model)
        return case, list(case.data.notes)
    data = hp.prepare(
        X,
        y,
        family=family,
        fixed=fixed,
        offset=offset,
        intercept=intercept,
        standardize=standardize and kinship,
        impute=impute,
    )
    several_trials = data.trials is not None and np.any(data.trials != 1)
    case = Case(
        name,
        data.family,
        data.X,
        data.y,
        hp.CV(folds=min(10, data.n)).labels(data.n),
        fixed=data.fixed if data.fixed.shape[1] else None,
        offset=data.offset,
        trials=data.trials if several_trials else None,
        intercept=intercept,
        standardize=standardize and not kinship,
    )
    return case, list(data.notes)
