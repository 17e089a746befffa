"""The same penalty in another tool's units."""

from typing import Any

import numpy as np

from hyperpar._model.options import check_choice
from hyperpar._results.effects import Effects
from hyperpar._support.errors import InputError, warn

_TOOLS = ("sklearn", "glmnet", "penalized", "mgcv", "lasso")


def penalty_for(name: str, effects: Effects, p: int | None, penalty: Any, tau2: Any) -> Any:
    """`penalty` and `tau2` are floats, or Series over several components."""
    check_choice("tool", name, _TOOLS)
    problem, response = effects.problem, effects.response
    if name not in response.tools:
        raise InputError(f"{name} has no ridge fit for family {problem.family_name!r}. Use 'mgcv'.")
    _warn_of_boundary(name, np.atleast_1d(penalty))
    if name == "lasso":
        if tau2 is None:
            raise InputError("The lasso penalty needs tau2, which this method lacks. Use 'reml'.")
        with np.errstate(divide="ignore"):
            return np.sqrt(np.divide(2, tau2))
    if name in ("penalized", "mgcv"):
        return penalty
    if np.ndim(penalty):
        raise InputError(
            f"{name} takes one penalty, and this fit has several. Use 'mgcv' or 'penalized'."
        )
    if name == "sklearn":
        return response.sklearn_penalty(penalty)

    # glmnet rescales its penalty factors to sum to the number of columns, covariates included.
    covariates = len(problem.fixed.names) - problem.fixed.intercept
    if covariates and p is None:
        raise InputError(
            "With covariates, glmnet's penalty depends on p, which a Gram lacks. Use 'mgcv'."
        )
    penalty *= p / (p + covariates) if p else 1
    return penalty * response.glmnet_factor(problem.offset, problem.fixed.intercept)


def _warn_of_boundary(name: str, penalties: Any) -> None:
    if np.isin(penalties, (0, np.inf)).any():
        case = "0 (no noise)" if 0 in penalties else "infinite (no signal)"
        warn(
            f"The estimated penalty is {case}, which {name} may refuse, or fail to converge on. "
            "To predict, use fit.coef and fit.intercept, which hold there too. For a finite "
            "penalty, take the finite end of fit.confint()."
        )
