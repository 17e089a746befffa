"""`RFit.predict` against the formula, and the new designs against lme4 as its users call it."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import hyperpar as hp
import rbridge
from tests.rbridge.tools import DIRECT, draw, each_of, standardised

MEANS = {"gaussian": lambda eta: eta, "poisson": np.exp, "binomial": expit, "cox": lambda eta: eta}


@pytest.mark.needs_r("mgcv")
@pytest.mark.parametrize("standardize", [True, False])
@pytest.mark.parametrize("family", MEANS)
def test_predictions_follow_from_the_coefficients(family, standardize, r_record):
    X, y, fixed = draw(family)
    offset = np.linspace(0, 1, len(y))
    model = {"family": family, "standardize": standardize, "penalty": 6}
    model |= {"fixed": fixed[:40], "offset": offset[:40]}
    fit = pickle.loads(pickle.dumps(rbridge.mgcv(X[:40], y[:40], **model)))
    F = fixed if family == "cox" else np.column_stack([np.ones(len(y)), fixed])
    eta, new = (X @ fit.coef + F @ fit.fixed_coef + offset)[40:], (X[40:], fixed[40:])
    np.testing.assert_allclose(fit.predict(*new, offset=offset[40:], scale="link"), eta)
    np.testing.assert_allclose(fit.predict(*new, offset=offset[40:]), MEANS[family](eta))
    ours = hp.estimate(X[:40], y[:40], method="reml", **model)
    rbridge.assert_close(ours.predict(*new, offset=offset[40:], scale="link"), eta)


@pytest.mark.parametrize("package", each_of("mgcv", "glmnet", "penalized"))
def test_without_an_intercept_columns_are_still_centred_and_matched_by_name(package, r_record):
    X, y, _ = draw()
    frame = pd.DataFrame(X, [f"s{k}" for k in range(len(y))]).add_prefix("x")
    fit, Z = getattr(rbridge, package)(frame, y, intercept=False, penalty=7), standardised(X)
    expected = Z @ np.linalg.solve(Z.T @ Z + 7 * np.eye(12), Z.T @ y)
    rbridge.assert_close(fit.predict(frame.iloc[::-1, ::-1]), pd.Series(expected, frame.index))


@pytest.mark.needs_r("HiLMM")
def test_a_fit_without_coefficients_says_so(r_record):
    X, y, _ = draw()
    with pytest.raises(hp.InputError, match="no coefficients"):
        rbridge.hilmm(X, y).predict(X)


@pytest.mark.needs_r("mgcv")
@pytest.mark.parametrize("standardize", [True, False])
def test_whole_weights_of_two_classes_are_repeated_rows(standardize, r_record):
    X, y, _ = draw("binomial")
    X, times = standardised(X) + 0.2, 1 + np.arange(len(y)) % 3
    model = {"family": "binomial", "method": "ML"}
    weighted = rbridge.mgcv(X, y, weights=times, standardize=standardize, **model)
    rows = np.repeat(X / X.std(0, ddof=1) if standardize else X, times, axis=0)
    rows -= rows.mean(0) * standardize
    repeated = rbridge.mgcv(rows, np.repeat(y, times), standardize=False, **model)
    rbridge.assert_close(weighted.penalty, repeated.penalty, rtol=1e-5)
    rbridge.assert_close(np.repeat(weighted.predict(X), times), repeated.predict(rows), rtol=1e-5)


@pytest.mark.needs_r("lme4", "mgcv")
def test_a_design_is_the_model_that_lmer_fits_from_the_raw_table(r_record):
    """One marker, so that a formula can say it all. hyperpar codes nothing for this reference."""
    rng = np.random.default_rng(5)
    line, site = np.divmod(np.flatnonzero(rng.random(150) < 0.8), 5)
    x, w = standardised(rng.normal(size=30)), rng.uniform(0.5, 2, len(line))
    y = rng.normal(size=30)[line] + x[line] * rng.normal(2, 1, 5)[site] + site
    y += rng.normal(size=len(y)) / np.sqrt(w)
    table = pd.DataFrame({"y": y, "x": x[line], "w": w, "line": line, "site": site})
    theirs = rbridge.run(
        DIRECT, "by_lmer", d=table.astype({"line": "category", "site": "category"})
    )

    X = pd.DataFrame({"x": x}).rename("s{}".format)
    records = table.set_axis(pd.Index([f"s{k}" for k in line], name="id"))
    model = {"random": records[["line", "site"]], "interaction": records["site"], "weights": w}
    ours = hp.estimate(X, records["y"], **model)
    rbridge.assert_close(ours.components["tau2"].to_numpy(), theirs["tau2"], rtol=1e-4)
    for baseline in (rbridge.mgcv, rbridge.lme4):
        fit = baseline(X, records["y"], **model)
        assert list(fit.tau2) == list(ours.components.index)
        rbridge.assert_close([*fit.tau2.values()], theirs["tau2"], rtol=1e-4)
        rbridge.assert_close([fit.sigma2, fit.h2], [theirs["sigma2"], ours.h2], rtol=1e-4)
        rbridge.assert_close(fit.predict(X).to_numpy(), theirs["mean"] + theirs["b"] * x, rtol=1e-4)
