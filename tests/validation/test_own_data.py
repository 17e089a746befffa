"""`validation.agree`, and the commands that take the user's own files, with R and without."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

import hyperpar as hp
import rbridge
import validation
from rbridge._worker import client
from tests.rbridge.tools import draw
from tests.validation.commands import command

pytestmark = pytest.mark.needs_r("mgcv")


@pytest.fixture
def lose_r(monkeypatch):
    def ask(*_):
        raise rbridge.RUnavailable("R is not on PATH.")

    return lambda: monkeypatch.setattr(client, "ask", ask)


@pytest.fixture
def files(tmp_path, monkeypatch):
    """25 lines in 3 sites."""
    monkeypatch.chdir(tmp_path)
    rng, (X, signal, _) = np.random.default_rng(0), draw(n=25)
    ids, line = pd.Index([f"s{k}" for k in range(25)], name="line"), np.repeat(range(25), 3)
    pd.DataFrame(X, ids).add_prefix("x").to_csv("x.csv")
    site, w = np.tile(["a", "b", "c"], 25), rng.uniform(0.5, 2, 75)
    y = signal[line] + rng.normal(size=75) + (site == "a") * (1 + X[line, 0])
    pd.DataFrame({"y": y, "site": site, "w": w}, ids[line]).to_csv("records.csv")
    pd.DataFrame({"y": signal}, ids).to_csv("y.csv")


def test_the_table_has_the_verdicts_of_the_referee(r_record):
    X, y, fixed = draw()
    table = validation.agree(X, y, fixed=fixed)
    assert set(table["verdict"]) == {"agree"} and len(table) == 7
    assert table["native"][0] == pytest.approx(hp.estimate(X, y, fixed=fixed).penalty, rel=1e-6)


def test_a_boundary_that_r_stops_short_of_is_no_failure():
    X, y, _ = draw()
    design = np.column_stack([np.ones(len(y)), X])
    noise = y - design @ np.linalg.lstsq(design, y)[0]
    assert validation.assert_agrees(X, noise, method="reml")["verdict"][0] == "same boundary"


def test_a_native_value_one_percent_off_fails_readably(r_record, monkeypatch):
    def spoiled(*data, estimate=hp.estimate, **options):
        fit = estimate(*data, **options)
        return dataclasses.replace(fit, penalty=1.01 * fit.penalty)

    X, y, _ = draw("poisson")
    theirs = rbridge.mgcv(X, y, family="poisson").penalty
    monkeypatch.setattr(hp, "estimate", spoiled)
    with pytest.raises(AssertionError, match="native +R +difference +tolerance") as failure:
        validation.assert_agrees(X, y, family="poisson", method=["reml"])
    assert f"{theirs:.7g}"[:6] in str(failure.value) and "1e-02" in str(failure.value)


@pytest.mark.parametrize(
    ("family", "options"),
    [
        ("cox", {"strata": np.arange(50) % 2}),
        ("gaussian", {"column_weights": np.arange(12) / 6}),
        ("gaussian", {"transform": "rank"}),
        ("binomial", {"weights": 0.5 + np.arange(50) % 3, "standardize": False}),
        ("binomial", {"family": hp.Binomial(trials=1), "weights": 1 + np.arange(50) % 2}),
    ],
)
def test_further_options_reach_both_sides(family, options, r_record):
    X, y, _ = draw(family)
    model = {"family": family} | options
    table = validation.assert_agrees(X, y, **model)
    assert table["native"][0] == pytest.approx(hp.estimate(X, y, method="reml", **model).penalty)


def test_a_missing_r_is_an_error_and_no_verdict(lose_r):
    lose_r()
    with pytest.raises(rbridge.RUnavailable):
        validation.agree(*draw()[:2])


def test_what_record_stores_of_ones_data_agree_uses_without_r(files, capsys, lose_r):
    data = ("x.csv", "--pheno", "y.csv", "--id", "line", "--response", "y")
    assert "--out" in command(capsys, "record", *data)[2]
    assert command(capsys, "record", *data, "--out", "r.json")[0] == 0
    assert "--force" in command(capsys, "record", *data, "--out", "r.json")[2]
    lose_r()
    status, printed, _ = command(capsys, "agree", *data, "--references", "r.json")
    assert status == 0 and "Recorded: R " in printed and "live" not in printed
    X, y = pd.read_csv("x.csv", index_col=0), pd.read_csv("y.csv", index_col=0)["y"]
    assert set(validation.assert_agrees(X, y, references="r.json")["source"]) == {"recorded"}

    y.where(y.index != "s3", y + 0.001).to_csv("y.csv")
    status, _, error = command(capsys, "agree", *data, "--references", "r.json")
    assert status == 2 and "y (double[25]) has other values" in error
    assert "agree DATA" in command(capsys, "agree", "--references", "r.json")[2]


@pytest.mark.needs_r("lme4")
def test_a_design_from_files(files, capsys, r_record):
    data = ("x.csv", "--pheno", "records.csv", "--id", "line", "--response", "y")
    design = ("--random", "line", "--fixed", "site", "--interaction", "site", "--weights", "w")
    options = ("--packages", "lme4", "--method", "reml")
    status, printed, _ = command(capsys, "agree", *data, *design, *options)
    assert status == 0 and "penalty line" in printed and "penalty X:site" in printed


def test_one_command_gives_the_table_and_the_plot(files, capsys, tmp_path, r_record):
    data = ("x.csv", "--pheno", "y.csv", "--id", "line", "--response", "y")
    outputs = ("--out", "both.csv", "--plot", "both.png")
    status, printed, _ = command(capsys, "compare", *data, "--baselines", "mgcv_reml", *outputs)
    assert status == 0 and "mgcv_reml (R)" in printed
    ours, theirs = pd.read_csv("both.csv")["penalty"]
    assert ours == pytest.approx(theirs, rel=1e-4)
    assert (tmp_path / "both.png").read_bytes().startswith(b"\x89PNG")
    assert "--force" in command(capsys, "compare", *data, *outputs)[2]
