"""The fitted linear predictor as plain arrays, which need no training data."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from hyperpar._data.records import join_records
from hyperpar._data.samples import Samples, extent
from hyperpar._data.vectors import as_numbers, is_missing, take
from hyperpar._model.factors import label_of, labels_of, like_fitted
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
        self,
        X: Any,
        fixed: Any,
        offset: Any,
        component: Any,
        strata: Any = None,
        random: Any = None,
        interaction: Any = None,
    ) -> NewSamples:
        chosen = chosen_terms(self.terms, component)
        sources = [term.source for term in chosen.values() if term.source] or self.terms[:1]
        data = {term.label: term.line_up(entry(X, term.name)) for term in sources}
        factors: dict[str, Any] = {
            key: like_fitted(value, key, self._factors(key))
            for key, value in {"random": random, "interaction": interaction}.items()
        }
        own = {} if component is not None else {"fixed": fixed, "offset": offset, "strata": strata}
        values = Model(**own, **factors).per_sample()
        samples = join_new(data, values, by_record=self.terms[0].source is not self.terms[0])
        ids = extent(next(iter(data.values())))[1] if samples.ids is None else samples.ids
        values = {label: take(value, samples.rows[label]) for label, value in values.items()}
        labels = {
            label_of(key, name): labels_of(name, given, key, values, ids)
            for key, named in factors.items()
            for name, given in named.items()
        }
        terms = {}
        for j, term in chosen.items():
            label = (term.source or sources[0]).label
            terms[j] = term.placed(data[label], samples.rows[label], labels)
        if component is not None:
            return NewSamples(terms, None, 0.0, ids)
        F = self.coding.encode(values.get("fixed"), len(samples))
        if self.has_offset and offset is None:
            raise InputError(
                "The fit has an offset. Pass one for the new samples (zeros give rates)."
            )
        offset = as_numbers(values.get("offset", 0.0), "offset")
        return NewSamples(terms, F, offset, ids, values.get("strata"))

    def _factors(self, keyword: str) -> list[str]:
        found = (term.factor[1] for term in self.terms if term.factor and term.factor[0] == keyword)
        return list(dict.fromkeys(found))

    def link(self, new: NewSamples) -> Array:
        signals = (self.terms[j].signal(*own, self.effects[j]) for j, own in new.terms.items())
        rest = 0 if new.fixed is None else new.fixed @ self.unpenalised + self._constant
        return sum(signals, np.zeros(())) + rest + new.offset


def chosen_terms(terms: Sequence[Term], component: Any) -> dict[int, Term]:
    """All terms by their positions, or the one that is named."""
    chosen = {j: term for j, term in enumerate(terms) if component in (None, term.title)}
    if not chosen:
        names = [term.title for term in terms if len(terms) > 1 or term.name is not None]
        raise InputError(
            f"The fit has no component {component!r}. It has {examples(names, 20) or 'one X'}."
        )
    return chosen


def join_new(matrices: dict[str, Any], values: dict[str, Any], by_record: bool) -> Samples:
    """Join the new inputs, losing no sample of X or, where the others list records, no record."""
    samples = join_records(matrices, values, repeats=True)
    label, first = next(iter(matrices.items()))
    if values and (by_record or samples.noun == "record"):
        lists = [value for value in values.values() if extent(value)[1] is not None]
        lists = [value for value in lists if not value.index.is_unique] or lists
        whole = samples.noun != "record" and len(samples) == first.shape[0]
        if len(samples) < (size := min(map(len, lists), default=0)) and not whole:
            lacking = " ".join(note for note in samples.notes if f"of {label} " not in note)
            raise InputError(
                f"Only {len(samples):,} of the {size:,} new records have their sample in X and in "
                f"the other inputs. {lacking} Add those samples, or drop their records."
            )
    elif len(samples) < first.shape[0]:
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
