"""`compare` and `estimate_many` give what `estimate` gives, with the work shared."""

import numpy as np
import pandas as pd
import pytest

import hyperpar as hp
from hyperpar._solvers import solver as analysis
from tests.hyperpar.cases import case, quiet

pytestmark = quiet
PARAMETERS = ["tau2", "sigma2", "penalty", "h2"]


@pytest.fixture
def calls(monkeypatch):
    made = []
    for name in ("build_kernel", "decompose"):

        def counted(*arguments, name=name, original=getattr(analysis, name)):  # noqa: B008
            made.append(name)
            return original(*arguments)

        monkeypatch.setattr(analysis, name, counted)
    return made


def values(fit, names):
    return np.array([getattr(fit, name) for name in names], dtype=float)


def test_compare_shares_one_decomposition(calls):
    c = case(covariates=1)
    table = hp.compare(c.X, c.y, intervals=True, **c.options)
    assert calls == ["build_kernel", "decompose"] and len(table) == 11
    assert table.loc["mom", PARAMETERS].isna().all() and "Use 'he'" in table.loc["mom", "note"]
    for method in table.index.drop("mom"):
        expected = values(hp.estimate(c.X, c.y, method=method, **c.options), PARAMETERS)
        np.testing.assert_allclose(
            table.loc[method, PARAMETERS].to_numpy(float), expected, rtol=1e-8
        )
    assert list(table["h2_lower"].dropna().index) == ["reml", "mml", "hilmm"]


def test_compare_labels_and_reasons():
    X, y = hp.simulate(30, 10, family="poisson", seed=0)
    table = hp.compare(X, y, ["auto", hp.CV(2), hp.CV(3), "pcr"], family="poisson")
    assert (
        list(table.index) == ["auto", "cv", "cv (2)", "pcr"]
        and "does not apply" in table["note"].iloc[-1]
    )
    assert list(hp.compare(X, y, {"mine": "gcv"}).index) == ["mine"]


@pytest.mark.parametrize(
    ("method", "p"), [("reml", 70), ("reml", 8), ("mml", 8), ("mml", 70), ("he", 70)]
)
def test_each_trait_equals_its_single_fit(method, p, calls):
    c = case(p=p, covariates=1)
    Y = pd.DataFrame(
        c.eta[:, None] * np.linspace(0, 4, 12) + c.rng.normal(size=(30, 12))
    ).add_prefix("t")
    Y.iloc[:3, 1::4] = np.nan
    table = hp.estimate_many(c.X, Y, method=method, intervals=PARAMETERS, **c.options)
    assert calls == ["build_kernel", "decompose"] * 2 and list(table.index) == list(Y.columns)
    for trait, row in table.iterrows():
        fit = hp.estimate(c.X, Y[trait], method=method, **c.options)
        names = [*PARAMETERS, "n", "p", "loglik"]
        np.testing.assert_allclose(row[names].to_numpy(float), values(fit, names), rtol=1e-6)
        assert (row["boundary"], row["pvalue"]) == (fit.boundary, pytest.approx(fit.test().pvalue))
        if fit.loglik is not None:
            expected = fit.confint().assign(se=fit.se)
            found = [[row[f"{name}_{part}"] for part in expected] for name in PARAMETERS]
            np.testing.assert_allclose(found, expected, rtol=1e-5)


def test_a_bad_trait_gets_its_reason_and_the_rest_go_on():
    c = case()
    Y = pd.DataFrame({"flat": 1.0, "good": c.y, "empty": np.nan, "text": "a", "inf": np.inf})
    table = hp.estimate_many(c.X, Y)
    assert list(table["converged"]) == [False, True, False, False, False]
    assert table.loc["good", "h2"] == pytest.approx(hp.estimate(c.X, c.y).h2)
    for trait, reason in dict(
        flat="constant", empty="lacks", text="numbers", inf="infinite"
    ).items():
        assert reason in table.loc[trait, "note"]
    with pytest.raises(hp.InputError, match="numbers of rows differ"):
        hp.estimate_many(c.X[1:], Y)


def test_many_count_traits_share_the_gram(calls):
    c = case()
    Y = c.rng.poisson(np.exp(c.eta)[:, None], (30, 3))
    table = hp.estimate_many(c.X, Y, family="poisson")
    assert calls == ["build_kernel"]
    assert list(table["penalty"]) == pytest.approx(
        [hp.estimate(c.X, y, family="poisson").penalty for y in Y.T]
    )
