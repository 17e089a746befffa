"""`penalty_for` gives our coefficients in each tool, called as its own users would call it."""

import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression, PoissonRegressor, Ridge

import hyperpar as hp
import rbridge
from tests.rbridge.tools import DIRECT, draw, each_of, needing, standardised

FAMILIES = ("gaussian", "poisson", "binomial", "cox", "negative_binomial")
VARIANTS = ("plain", "fixed", "offset", "no intercept", "unscaled")


@pytest.fixture
def recorded(r_record):
    """R is given our estimates, whose last digits depend on where the optimiser stopped."""
    r_record.rtol = 1e-6


def assert_same(ours, theirs):
    rbridge.assert_close(ours, theirs, rtol=1e-5, name="coef")


def in_r(package, fit, X, y, value, fixed=None, intercept=True, offset=None, trials=None, **more):
    free = np.empty((len(X), 0)) if fixed is None else fixed
    more |= {"intercept": intercept, "offset": offset, "trials": trials, "theta": fit.theta}
    values = {"x": X, "y": y, "free": free, "family": fit.family, "value": value}
    return rbridge.run(DIRECT, f"by_{package}", **values, **more)


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize(
    ("package", "family"),
    [
        needing(package, family)
        for package in ("mgcv", "glmnet", "penalized")
        for family in FAMILIES
        if (package, family) != ("penalized", "negative_binomial")
    ],
)
def test_r_packages(package, family, variant, recorded):
    # Where a negative binomial model fits badly, glmnet's scoring steps circle the optimum.
    X, y, fixed = draw(family, level=0 if variant == "no intercept" else 1)
    X = X if variant == "unscaled" else standardised(X)
    options = {
        "fixed": {"fixed": fixed},
        "offset": {"offset": fixed[:, 0] / 2},
        "no intercept": {"intercept": family == "cox"},
    }.get(variant, {})
    model = {"family": family, "method": "reml", "standardize": variant != "unscaled"}
    fit = hp.estimate(X, y, penalty=None if variant == "plain" else 6, **model, **options)
    assert fit.boundary is None
    assert_same(fit.coef, in_r(package, fit, X, y, fit.penalty_for(package), **options))


@pytest.mark.parametrize("package", each_of("mgcv", "glmnet"))
def test_unequal_numbers_of_trials(package, recorded):
    X, y, _ = draw("binomial")
    X, trials = standardised(X), 2 + np.arange(len(y)) % 5
    y = np.random.default_rng(0).binomial(trials, 0.2 + 0.6 * y)
    fit = hp.estimate(X, y, family=hp.Binomial(trials=trials), method="reml")
    assert_same(fit.coef, in_r(package, fit, X, y, fit.penalty_for(package), trials=trials))


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
@pytest.mark.parametrize("package", each_of("mgcv", "penalized"))
def test_several_penalties(package, family, recorded):
    X, y, _ = draw(family)
    X, block = standardised(X), np.repeat([1, 2], 6)
    fit = hp.estimate({"a": X[:, :6], "b": X[:, 6:]}, y, family=family, method="reml")
    values = np.asarray(fit.penalty_for(package))
    assert np.isfinite(values).all() and values[0] != values[1]
    values = values[block - 1] if package == "penalized" else values
    theirs = in_r(package, fit, X, y, values, block=block)
    assert_same(np.append(fit.coef["a"], fit.coef["b"]), theirs)


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("family", FAMILIES[:3])
def test_scikit_learn(family, intercept):
    X, y, _ = draw(family)
    fit = hp.estimate(
        standardised(X), y, family=family, method="reml", intercept=intercept, penalty=6
    )
    value, newton = fit.penalty_for("sklearn"), {"solver": "newton-cholesky", "tol": 1e-12}
    model = {
        "gaussian": Ridge(alpha=value),
        "poisson": PoissonRegressor(alpha=value, **newton),
        "binomial": LogisticRegression(C=value, **newton),
    }[family].set_params(fit_intercept=intercept)
    assert_same(fit.coef, model.fit(standardised(X), y).coef_)
