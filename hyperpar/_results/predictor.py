"""The fitted linear predictor as plain arrays, which need no training data."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hyperpar._data.samples import Samples, extent, join
from hyperpar._data.vectors import as_numbers, is_missing, take
from hyperpar._model.families.family import Family
from hyperpar._model.problem import Model, Problem
from hyperpar._model.terms import entry
from hyperpar._model.terms.term import Term
from hyperpar._support.errors import InputError, examples
from hyperpar._support.types import Array


@dataclass(frozen=True)
class NewSamples:
    """New samples, lined up with a predictor."""

    terms: dict[int, tuple[Any, Array]]
    """Per chosen term: its new data, and the rows to predict."""
    fixed: Array | None
    """F, or None if only one term is predicted."""
    offset: Array | float
    ids: pd.Index | None
    strata: Any = None

    def labelled(self, values: Array, name: str) -> Any:
        return values if self.ids is None else pd.Series(values, self.ids, name=name)


class Predictor:
    """eta = offset + F @ unpenalised + the signal of each term, given its `effects`."""

    def __init__(
        self, problem: Problem, response: Family, effects: Sequence[Array], unpenalised: Array
    ) -> None:
        self.terms = [term.detached() for term in problem.terms]
        self.effects, self.unpenalised, self.coding = effects, unpenalised, problem.fixed.coding
        self.has_offset, self.mean = problem.offset is not None, response.mean
        self.centring = sum(term.centring(b) for term, b in zip(self.terms, effects, strict=True))
        # Without an intercept to take it up, predictions are those of the uncentred columns.
        self._constant = 0.0 if response.has_intercept else self.centring

    def by_term(self, values: Sequence[Any], name: str = "coef") -> Any:
        """Values per column in the user's units: a dict if X was one, else the lone array."""
        pairs = zip(self.terms, values, strict=True)
        found = {t.name: t.coefficients(v, name) for t, v in pairs if t.has_coefficients}
        if not found:
            raise Term.no_coefficients()
        return found.get(None, found)

    @property
    def intercept(self) -> float:
        own = self.unpenalised[0] if self.coding.intercept else 0.0
        return float(own + self._constant - self.centring)

    def fixed_coef(self, centred: bool = True) -> Any:
        """`centred` is False if `unpenalised` already belongs to uncentred columns."""
        values = self.unpenalised.copy()
        if self.coding.intercept and centred:
            values[0] = self.intercept
        if self.coding.labelled or any(term.columns is not None for term in self.terms):
            return pd.Series(values, self.coding.names, name="fixed_coef")
        return values

    def line_up(
        self, X: Any, fixed: Any, offset: Any, component: Any, strata: Any = None
    ) -> NewSamples:
        chosen = {j: term for j, term in enumerate(self.terms) if component in (None, term.name)}
        if not chosen:
            names = [term.name for term in self.terms if term.name is not None]
            raise InputError(
                f"The fit has no component {component!r}. It has {examples(names, 20) or 'one X'}."
            )
        data = {term.label: term.line_up(entry(X, term.name)) for term in chosen.values()}
        given = Model(fixed=fixed, offset=offset, strata=strata)
        values = {} if component is not None else given.per_sample()
        samples = _all_of(data, values)
        terms = {j: (data[term.label], samples.rows[term.label]) for j, term in chosen.items()}
        ids = extent(next(iter(data.values())))[1] if samples.ids is None else samples.ids
        if component is not None:
            return NewSamples(terms, None, 0.0, ids)
        values = {label: take(value, samples.rows[label]) for label, value in values.items()}
        F = self.coding.encode(values.get("fixed"), len(samples))
        if self.has_offset and offset is None:
            raise InputError(
                "The fit has an offset. Pass one for the new samples (zeros give rates)."
            )
        offset = as_numbers(values.get("offset", 0.0), "offset")
        return NewSamples(terms, F, offset, ids, values.get("strata"))

    def link(self, new: NewSamples) -> Array:
        signals = (self.terms[j].signal(*own, self.effects[j]) for j, own in new.terms.items())
        rest = 0 if new.fixed is None else new.fixed @ self.unpenalised + self._constant
        return sum(signals, np.zeros(())) + rest + new.offset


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
