"""A Poisson fit's uncertainty against the negative binomial's dense profile."""

import numpy as np
import pytest
from scipy import optimize

import hyperpar as hp
from tests.hyperpar import dense


@pytest.mark.parametrize("p", [5, 40])
def test_the_test_and_the_lower_end_are_the_negative_binomial_s(p):
    X, y = hp.simulate(60, p, tau2=0.5 / p, family="poisson", intercept=1.5, seed=3)
    Z, F = dense.standardized(X), np.ones((60, 1))

    def profile(penalty):
        def loss(u):
            formula = dense.negative_binomial(y, np.exp(u))
            return -dense.laplace(formula, Z, F, penalty, restricted=True)

        return -optimize.minimize_scalar(loss, bounds=(-2, 12), options={"xatol": 1e-3}).fun

    fit, plain = (hp.estimate(X, y, family="poisson", method=m) for m in ("auto", "reml"))
    assert (fit.method, fit.tau2) == ("quasi", plain.tau2)
    top = profile(hp.estimate(X, y, family="negative_binomial").penalty)
    assert fit.test().statistic == pytest.approx(2 * (top - profile(1e10)), abs=0.03)
    assert top - profile(fit.confint().loc["penalty", "upper"]) == pytest.approx(1.92, abs=0.03)


def test_overdispersion_with_many_columns_is_no_finding():
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(100, 3000)), rng.poisson(rng.gamma(4, 5 / 4, 100))
    fit = hp.estimate(X, y, family="poisson")
    assert fit.test().pvalue > 0.05 and fit.confint().loc["h2", "lower"] == 0
    assert "cannot tell this signal from overdispersion" in " ".join(fit.notes)
    with pytest.warns(hp.HyperparWarning, match="cannot tell"):
        plain = hp.estimate(X, y, family="poisson", method="reml")
    assert plain.test().pvalue < 1e-6 and plain.details["overdispersion"]["warned"]


@pytest.mark.parametrize(("p", "said"), [(5, "vary more than binomial"), (3000, "cannot tell")])
def test_overdispersed_successes_are_noticed(p, said):
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(100, p)), rng.binomial(10, rng.beta(2, 2, 100))
    assert said in " ".join(hp.estimate(X, y, family=hp.Binomial(10)).notes)
    sound = hp.estimate(X, rng.binomial(10, 0.5, 100), family=hp.Binomial(10))
    assert not sound.details["overdispersion"]["warned"]
