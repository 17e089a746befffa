"""The five baselines against dense formulas, and against the packages called directly."""

import dataclasses
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import hyperpar as hp
import rbridge
from rbridge._setup import packages
from tests.rbridge.tools import DIRECT, draw, each_of, standardised


@pytest.mark.parametrize("p", [12, 70])
@pytest.mark.parametrize("package", each_of("mgcv", "glmnet", "penalized", "ridge"))
def test_coefficients_solve_the_normal_equations_on_the_users_scale(package, p, r_record):
    X, y, fixed = draw(p=p)
    fixed = fixed[:, :0] if package == "ridge" else fixed
    offset, design = np.linspace(0, 1, len(y)), np.column_stack([np.ones(len(y)), fixed, X])
    ridge = np.diag([0] * (1 + fixed.shape[1]) + list(7 * X.var(0, ddof=1)))
    expected = np.linalg.solve(design.T @ design + ridge, design.T @ (y - offset))
    fit = getattr(rbridge, package)(
        X, y, fixed=fixed if fixed.size else None, offset=offset, penalty=7
    )
    np.testing.assert_allclose(np.append(fit.fixed_coef, fit.coef), expected, atol=1e-7)
    assert fit.penalty == 7 and fit.h2 == pytest.approx(p / (p + 7))
    assert set(fit.versions) == {"R", "rpy2", package} and package in fit.raw["call"]


@pytest.mark.parametrize("package", each_of("mgcv", "glmnet", "penalized"))
def test_an_offset_with_no_other_unpenalised_term_is_not_lost(package, r_record):
    X, y, _ = draw("poisson")
    Z, offset = standardised(X), np.linspace(0, 2, len(y))
    options = {"family": "poisson", "intercept": False, "offset": offset, "penalty": 5}
    coef = getattr(rbridge, package)(Z, y, **options).coef
    np.testing.assert_allclose(Z.T @ (y - np.exp(offset + Z @ coef)), 5 * coef, atol=1e-5)


@pytest.mark.needs_r("mgcv")
def test_labelled_data_are_joined_and_keep_their_names(r_record):
    X, y, _ = draw(p=4)
    names, ids = ['say "a"', "b c", "é", "`); quit(); (`"], [f"s{k}" for k in range(len(y))]
    frame = pd.DataFrame(X.round().astype(int), ids, names)
    shuffled = pd.Series(y, ids).mask(np.arange(len(y)) == 0).iloc[::-1]
    fit = rbridge.mgcv(frame, shuffled)
    assert list(fit.coef.index) == names and fit.n == len(y) - 1 and fit.notes
    np.testing.assert_allclose(fit.coef, rbridge.mgcv(X.round()[1:], y[1:]).coef, rtol=1e-6)
    assert fit.tau2 == pytest.approx(fit.sigma2 / fit.penalty)
    assert f"{fit.penalty:.6g}" in repr(pickle.loads(pickle.dumps(fit)))
    with pytest.raises(dataclasses.FrozenInstanceError):
        fit.h2 = 0


@pytest.mark.needs_r("mgcv")
def test_a_gram_matrix_gives_the_penalty_and_no_coefficients(r_record):
    X, y, _ = draw(p=70)
    fit = rbridge.mgcv(hp.Gram(standardised(X) @ standardised(X).T), y)
    assert fit.coef is None and fit.penalty == pytest.approx(rbridge.mgcv(X, y).penalty, rel=1e-5)


@pytest.mark.needs_r("mgcv")
def test_several_given_penalties(r_record):
    X, y, _ = draw(p=70)
    Z = standardised(X)
    fit = rbridge.mgcv({"a b": Z[:, :10], "é": Z[:, 10:]}, y, penalty={"é": 40, "a b": 3})
    expected = np.linalg.solve(Z.T @ Z + np.diag([3] * 10 + [40] * 60), Z.T @ y)
    np.testing.assert_allclose(np.append(fit.coef["a b"], fit.coef["é"]), expected, atol=1e-8)


@pytest.mark.needs_r("mgcv")
def test_mgcv_notes_a_penalty_on_its_way_to_infinity():
    X, y, _ = draw()
    design = np.column_stack([np.ones(len(y)), X])
    noise = y - design @ np.linalg.lstsq(design, y)[0]
    assert any("almost no signal" in note for note in rbridge.mgcv(X, noise).notes)


@pytest.mark.needs_r("mgcv")
@pytest.mark.parametrize("seed", range(3))
def test_mgcv_survives_a_likelihood_without_bound(seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(40, 80))
    leading = np.linalg.svd(standardised(X))[0][:, :10]
    fit = rbridge.mgcv(X, leading @ rng.normal(size=10), method="ML")
    assert fit.h2 == pytest.approx(1) and any("almost no noise" in note for note in fit.notes)


@pytest.mark.needs_r("glmnet")
def test_glmnet_runs_with_its_own_defaults_on_the_given_folds(r_record):
    X, y, _ = draw()
    labels = np.arange(len(y)) % 4
    fit = rbridge.glmnet(X, y, folds=np.array(list("abcd"))[labels])
    theirs = rbridge.run(DIRECT, "default_cv_glmnet", x=X, y=y, foldid=labels + 1)
    assert fit.penalty == pytest.approx(theirs * len(y) / y.std())
    assert fit.sigma2 is fit.tau2 is None


@pytest.mark.needs_r("glmnet")
@pytest.mark.parametrize(
    ("grid", "end"), [([1e4, 1e5], "lower"), ([1e-3, 1e-2], "upper"), ([1e-3, 8, 1e5], None)]
)
def test_an_optimum_at_the_end_of_glmnets_grid_is_noted(grid, end, r_record):
    notes = [n for n in rbridge.glmnet(*draw()[:2], grid=grid).notes if "end of its grid" in n]
    assert [end in note for note in notes] == ([True] if end else [])


@pytest.mark.needs_r("glmnet")
def test_glmnet_reaches_a_penalty_at_which_a_cold_start_diverges(r_record):
    X, y, _ = draw("poisson")
    Z = standardised(X)
    coef = rbridge.glmnet(Z, y, family="poisson", intercept=False, penalty=6).coef
    np.testing.assert_allclose(Z.T @ (y - np.exp(Z @ coef)), 6 * coef, atol=1e-5)


@pytest.mark.needs_r("glmnet")
def test_rs_warnings_are_notes_and_nothing_is_printed(capfd, recwarn):
    fit = rbridge.glmnet(*draw(n=20)[:2], folds=10)
    assert any("observations per fold" in note for note in fit.notes)
    assert capfd.readouterr() == ("", "") and not recwarn


@pytest.mark.needs_r("ridge")
@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_ridges_own_choice_converts_to_a_penalty_with_the_same_coefficients(family, r_record):
    X, y, _ = draw(family, p=6)
    fit = rbridge.ridge(X, y, family=family, components="chosen")
    theirs = rbridge.run(DIRECT, "default_ridge", x=X, y=y, family=family)
    np.testing.assert_allclose(np.append(fit.fixed_coef, fit.coef), theirs, rtol=1e-8)
    ours = hp.estimate(X, y, family=family, method="reml", penalty=fit.penalty)
    np.testing.assert_allclose(ours.coef, theirs[1:], atol=1e-5)


@pytest.mark.needs_r("ridge")
@pytest.mark.parametrize("r", [1, 5])
def test_ridges_sigma2_is_that_of_a_regression_on_components(r, r_record):
    X, y, _ = draw(p=70)
    leading, centred = np.linalg.svd(standardised(X))[0][:, :r], y - y.mean()
    rss = centred @ centred - np.sum((leading.T @ centred) ** 2)
    assert rbridge.ridge(X, y, components=r).sigma2 == pytest.approx(rss / (len(y) - r))


@pytest.mark.needs_r("HiLMM")
def test_hilmm_outside_the_unit_interval_is_returned_as_it_is(r_record):
    X, _, _ = draw(p=70)
    axes = np.linalg.svd(standardised(X))[0]
    fit = rbridge.hilmm(np.column_stack([X, np.ones(len(X))]), axes[:, 25:].sum(axis=1))
    assert fit.h2 == fit.raw["heritability"] and not 0 <= fit.h2 <= 1
    assert fit.penalty is None and any("outside [0, 1]" in note for note in fit.notes)


@pytest.mark.needs_r("HiLMM")
def test_hilmm_notes_an_answer_inside_that_is_no_maximum(r_record):
    rng, outcomes = np.random.default_rng(0), set()
    for _ in range(40):
        X, y = rng.normal(size=(40, 80)), standardised(rng.normal(size=40))
        if 0 < (theirs := rbridge.hilmm(X, y)).h2 < 1:
            with warnings.catch_warnings(action="ignore"):
                ours = hp.estimate(X, y, method="hilmm", intercept=False)
            outcomes.add((abs(theirs.h2 - ours.h2) > 1e-4, "no maximum" in repr(theirs)))
    assert outcomes == {(True, True), (False, False)}


@pytest.mark.parametrize(
    ("package", "options", "named"),
    [
        ("mgcv", {"method": "reml"}, "method"),
        ("mgcv", {"folds": 5}, "folds"),
        ("mgcv", {"family": "cox", "method": "ML"}, "method='ML'"),
        ("mgcv", {"family": "negative_binomial", "method": "GCV.Cp"}, "method='GCV.Cp'"),
        ("mgcv", {"penalty": np.inf}, "finite"),
        ("glmnet", {"family": "negative_binomial"}, "family"),
        ("glmnet", {"penalty": 1, "folds": 5}, "not both"),
        ("glmnet", {"penalty": 1, "grid": [1, 2]}, "grid"),
        ("glmnet", {"folds": 2}, "needs three"),
        ("glmnet", {"grid": [1, 1]}, "grid"),
        ("glmnet", {"intercept": False, "fixed": np.ones((50, 1))}, "constant column"),
        ("penalized", {"family": "negative_binomial"}, "family"),
        ("penalized", {"penalty": -1}, "positive"),
        ("ridge", {"family": "poisson"}, "family"),
        ("ridge", {"fixed": np.arange(50.0) % 7}, "fixed"),
        ("ridge", {"intercept": False}, "intercept"),
        ("ridge", {"standardize": False}, "standardize"),
        ("ridge", {"components": 0}, "components"),
        ("ridge", {"components": 13}, "at most 12"),
        ("ridge", {"family": "binomial", "offset": np.ones(50)}, "offset"),
        ("hilmm", {"intercept": True}, "intercept"),
        ("hilmm", {"fixed": np.arange(50.0) % 7}, "fixed"),
        ("hilmm", {"standardize": False}, "standardize"),
        ("hilmm", {"penalty": 1}, "penalty"),
        ("hilmm", {"family": "poisson"}, "family"),
    ],
)
def test_what_a_package_cannot_honour_is_refused_by_name(package, options, named):
    X, y, _ = draw(options.get("family", "gaussian"))
    with pytest.raises(hp.InputError, match=named):
        getattr(rbridge, package)(X, y, **options)


def test_several_trials_and_several_blocks_are_refused_where_there_are_none():
    X, y, _ = draw("binomial")
    with pytest.raises(hp.InputError, match="several trials"):
        rbridge.penalized(X, y, family=hp.Binomial(trials=3))
    with pytest.raises(hp.InputError, match="dict X"):
        rbridge.glmnet({"a": X[:, :5], "b": X[:, 5:]}, y)


@pytest.mark.needs_r("mgcv")
def test_compare_gives_a_reason_for_each_baseline_that_does_not_run(monkeypatch):
    real = packages.available
    monkeypatch.setattr(packages, "available", lambda p: {p: None} if p == "glmnet" else real(p))
    X, y, _ = draw("poisson")
    table = rbridge.compare(X, y, ["mgcv_ml", "glmnet", "hilmm"], family="poisson", folds=5)
    direct = rbridge.mgcv(X, y, family="poisson", method="ML")
    assert table.loc["mgcv_ml", "penalty"] == pytest.approx(direct.penalty)
    assert table["penalty"].isna().tolist() == [False, True, True]
    assert "-m rbridge install glmnet" in table.loc["glmnet", "note"]
    assert "family='poisson'" in table.loc["hilmm", "note"]
    with pytest.raises(hp.InputError):
        rbridge.compare(X, y[1:])


@pytest.mark.needs_r("mgcv", "glmnet", "penalized", "ridge", "HiLMM")
def test_native_and_r_answers_make_one_table_and_one_plot(r_record):
    X, y, _ = draw()
    table = rbridge.compare(X, y - y.mean(), native=True, folds=5)
    assert list(table.index[:2]) == ["reml", "mgcv_reml (R)"] and len(table) == 13
    assert (table["source"] == "R").tolist() == [name.endswith("(R)") for name in table.index]
    for ours, theirs in {"reml": "mgcv_reml", "gcv": "mgcv_gcv", "hilmm": "hilmm"}.items():
        rbridge.assert_close(*table.loc[[ours, f"{theirs} (R)"], "penalty"], rtol=1e-4)
    assert table.loc["cv", "penalty"] == hp.estimate(X, y - y.mean(), method=hp.CV(5)).penalty
    ax = hp.plot_comparison(table, Figure().subplots())
    assert [label.get_text() for label in ax.get_yticklabels()] == list(table.index)
