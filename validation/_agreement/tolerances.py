"""Every tolerance, with its reason. All are relative; for a vector, to its largest entry."""

from typing import NamedTuple


class Tolerance(NamedTuple):
    limit: float
    applies_to: str
    reason: str


MGCV = Tolerance(
    1e-4, "mgcv: penalty, sigma2", "its search stops on the gradient of a flat criterion"
)
MGCV_JOINT = Tolerance(
    1e-3,
    "mgcv: Cox, negative binomial, several penalties",
    "its criterion is flatter still, and parameters trade off",
)
LME4 = Tolerance(1e-4, "lme4: penalties, sigma2", "it searches without derivatives")
PENALIZED_CV = Tolerance(
    1e-4, "penalized: CV penalty", "it searches a flat criterion whose refits are inexact"
)
RIDGE = Tolerance(1e-6, "ridge: all", "closed forms, and Newton's method for a 0/1 response")
HILMM = Tolerance(1e-6, "HiLMM: h2, standard error", "Newton's method converges fully, if at all")
COEFFICIENTS = Tolerance(
    1e-5, "coefficients at a given penalty", "one convex problem, solved by iteration"
)
CONVERSION = Tolerance(1e-10, "penalty_for, against what R was given", "arithmetic alone")
GLMNET_CURVE = Tolerance(
    1e-3, "glmnet: CV curve", "it cuts held-out probabilities at 1e-5 from 0 and 1"
)
STATSMODELS = Tolerance(
    1e-3, "statsmodels: MixedLM, GLM", "general optimisers that stop on a gradient of about 1e-5"
)

ALL = [value for value in list(globals().values()) if isinstance(value, Tolerance)]
