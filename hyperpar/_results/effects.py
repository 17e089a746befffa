"""What needs the training data: the effects, from a second pass over X, and their spread."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from hyperpar._model.families.family import Family
from hyperpar._model.problem import Problem
from hyperpar._results.predictor import NewSamples, Predictor
from hyperpar._solvers.solution import Posterior, Solution, numerics
from hyperpar._support.errors import InputError
from hyperpar._support.types import Array

_BATCH = 2**23  # elements of the new samples that are held at once


class Effects:
    def __init__(self, problem: Problem, response: Family, solution: Solution) -> None:
        self.problem, self.response, self.solution = problem, response, solution
        self._fingerprints = [term.fingerprint() for term in problem.terms]

    def require_unchanged(self) -> None:
        if [term.fingerprint() for term in self.problem.terms] != self._fingerprints:
            raise InputError(
                "X was changed in place after the fit, which refers to it and holds no copy. "
                "Fit again, or read fit.coef before changing X."
            )

    @cached_property
    def posterior(self) -> Posterior:
        self.require_unchanged()
        with numerics(self.problem.n):
            return self.solution.posterior().unwhitened(self.problem.noise.whiten)

    @property
    def variance_unit(self) -> float:
        if self.posterior.scale is None:
            raise InputError(
                f"Method {self.solution.method!r} gives no sigma2 and tau2, and so no posterior "
                "standard deviations. Use method='reml'."
            )
        return self.posterior.scale

    @cached_property
    def predictor(self) -> Predictor:
        return predictors([self])[0]

    @cached_property
    def coef_sd(self) -> Any:
        if not self.posterior.direct:
            raise InputError(
                "The sd of every coefficient needs solver='exact'. The iterative solver gives "
                "the coefficients, and predictions with their sd."
            )
        unit, posterior = self.variance_unit, self.posterior
        self.require_unchanged()
        spreads = [
            term.has_coefficients and np.sqrt(unit * term.variances(posterior.precision, prior))
            for term, prior in zip(self.problem.terms, posterior.weights, strict=True)
        ]
        return self.predictor.by_term(spreads, "coef_sd")

    def predict(self, new: NewSamples, respond: bool, return_std: bool) -> Any:
        eta, mean, averaged = (
            self.predictor.link(new),
            self.predictor.mean,
            self.posterior.averaged_mean,
        )
        if not (respond and mean is not None):
            link = new.labelled(eta, "prediction")
            return (link, new.labelled(np.sqrt(self.variance(new)), "sd")) if return_std else link
        if return_std:
            raise InputError(
                "Standard deviations are those of the linear predictor. Add scale='link'."
            )
        return new.labelled(
            averaged(eta, self.variance(new)) if averaged else mean(eta), "prediction"
        )

    def variance(self, new: NewSamples) -> Array:
        """For prior variance v and covariances k with the training samples, as in kriging:

        v - k'Pk + q' fixed_cov q - 2 q' gls k
        """
        posterior, unit, fixed = self.posterior, self.variance_unit, self.problem.fixed
        self.require_unchanged()
        m = len(next(iter(new.terms.values()))[1])
        Q = np.zeros((m, len(fixed.names))) if new.fixed is None else new.fixed @ fixed.to_user
        if new.fixed is not None and not self.response.has_intercept:
            Q -= fixed.columns.mean(axis=0) @ fixed.to_user
        size = max(_BATCH // max(self.problem.n, *(term.width for term in self.problem.terms)), 16)
        found = []
        for start in range(0, m, size):
            batch = slice(start, start + size)
            own, cross, q = np.zeros(()), np.zeros(()), Q[batch].T
            for j, (data, rows) in new.terms.items():
                with_self, with_training = self.problem.terms[j].kernel_with(data, rows[batch])
                if with_self is None:
                    raise InputError(
                        "Standard deviations and EP's probabilities need each new sample's "
                        "kinship with itself. Give an hp.Gram with IDs that holds the analysed "
                        "and the new samples."
                    )
                own = own + posterior.weights[j] * with_self
                cross = cross + posterior.weights[j] * with_training
            own = own - np.einsum("ij,ij->j", cross, posterior.precision(cross))
            found.append(own + (q * (posterior.fixed_cov @ q - 2 * posterior.gls @ cross)).sum(0))
        return unit * np.maximum(np.concatenate(found), 0)


def predictors(fits: Sequence[Effects]) -> list[Predictor]:
    """The predictors of several responses to one problem, from one pass over X."""
    problem, posteriors = fits[0].problem, [fit.posterior for fit in fits]
    fits[0].require_unchanged()
    with numerics(problem.n):
        effects = [
            term.effects(np.column_stack([p.weights[j] * p.dual for p in posteriors])).T
            for j, term in enumerate(problem.terms)
        ]
    for fit, *own in zip(fits, *effects, strict=True):
        unpenalised = problem.fixed.to_user @ fit.posterior.fixed
        fit.predictor = Predictor(problem, fit.response, own, unpenalised)
    return [fit.predictor for fit in fits]
