"""What h2 is the share of in a design, and the heritability of a sample's mean."""

from typing import Any

import numpy as np
import pandas as pd

from hyperpar._data.record_kernel import incidence
from hyperpar._model.problem import Problem
from hyperpar._support.errors import InputError
from hyperpar._support.types import Array


def meaning_of_h2(problem: Problem) -> list[str]:
    """Sentences for a model in which h2 is more than X's share beside the noise."""
    sentences = []
    if not problem.layout.plain:
        own, others = (
            " + ".join(str(term.title) for term in problem.terms if term.heritable == heritable)
            for heritable in (True, False)
        )
        total = " + ".join(filter(None, [own, others, "noise"]))
        sentences.append(
            f"h2 is the share of {own} in {total}: the variance of one record, given the fixed "
            "effects."
        )
    if problem.noise.root is not None:
        sentences.append(
            "sigma2 and h2 are those of a record of weight 1. The weights average "
            f"{np.mean(problem.noise.root**2):.3g}."
        )
    return sentences


def parts_of_mean(problem: Problem) -> Array:
    """How much of each variance, the noise's last, is left between the means of the samples.

    With e levels and r records in each, that is all of X and of the sample's own factor, 1 / e of
    the interaction, 1 / (e r) of the noise, and nothing of a factor that all samples meet alike.
    """
    layout, terms = problem.layout, problem.terms
    if not (layout.repeated and problem.family.linear):
        raise InputError(
            "The heritability of a mean needs a Gaussian response with repeated records. Use h2."
        )
    weights = np.ones(problem.n) if problem.weights is None else problem.weights
    totals = np.bincount(layout.sample, weights)
    averaging = incidence(layout.sample, weights / totals[layout.sample]).T
    parts, m = np.append(np.ones(len(terms)), np.mean(1 / totals)), layout.size
    for j, term in enumerate(terms):
        if term.factor:
            keyword, name = term.factor
            levels = getattr(layout, keyword)[name]
            shares = averaging @ incidence(levels.codes, np.ones(problem.n))
            parts[j] = shares.power(2).sum() / m
            if term.source is None:  # X is centred already, and a factor is not
                parts[j] = max(m * parts[j] - np.square(shares.sum(axis=0)).sum() / m, 0) / (m - 1)
    return parts


def h2_of_mean(fit: Any, level: float) -> pd.DataFrame:
    problem = fit._effects.problem
    parts, terms = parts_of_mean(problem), problem.terms
    columns = ["h2", "se", "lower", "upper"]
    if len(terms) == 1:
        h2 = np.array([fit.h2, *fit.confint(level).loc["h2"]])
        total = h2 + parts[-1] * (1 - h2)
        row = np.insert(h2 / total, 1, fit.se["h2"] * parts[-1] / total[0] ** 2)
        return pd.DataFrame([row], ["narrow"], columns)
    narrow = np.array([*(term.heritable for term in terms), False])
    own = np.array([*(term.title in problem.layout.own_factors for term in terms), False])
    chosen = {"narrow": narrow} | ({"broad": narrow | own} if own.any() else {})
    rows = [fit._ask("share", tuple(mask * parts), tuple(parts), level) for mask in chosen.values()]
    return pd.DataFrame(rows, list(chosen), columns)
