"""`reproduce` as its users run it: the outputs, resuming, their own design, and refusals."""

import base64
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.stats import kurtosis

import hyperpar as hp
import rbridge
from tests.shared import DATA
from tests.validation.commands import command
from validation._paper import files
from validation._paper.settings import SETTINGS
from validation._reproduction import figures, methods, simulation, timing


def reproduce(capsys, out, *arguments, replicates=2, jobs=1):
    options = ("--out", out, "--replicates", replicates, "--jobs", jobs)
    return command(capsys, "reproduce", *arguments, *options)


def replicates_of(out):
    return pd.read_csv(out / "replicates.csv")


def verdicts_of(out):
    return pd.read_csv(out / "verdicts.csv").groupby("claim")["verdict"].first()


def table_file(path, n=20, p=30):
    values = np.random.default_rng(0).standard_normal((n, p))
    pd.DataFrame(values).add_prefix("g").to_csv(path, index=False)
    return path


def test_a_run_writes_one_page_with_its_figures_and_tables(tmp_path, capsys):
    status, printed, _ = reproduce(capsys, tmp_path, "moran", "standard", replicates=20)
    assert status == 0
    assert re.search(r"^holds +In Moran's setting", printed, re.MULTILINE)
    table = replicates_of(tmp_path)
    assert not table.duplicated(["setting", "replicate", "method", "quantity"]).any()
    assert table["error"].isna().all()
    standard = table[table["setting"] == "standard"]
    truths = standard.groupby("quantity")["truth"].first().to_dict()
    assert truths == pytest.approx({"tau2": 0.01, "sigma2": 10, "penalty": 1000, "h2": 0.5})
    assert {"MML", "MoM", "PCR", "Basic", "GCV", "CV", "HiLMM", "REML*", "HE*"} <= {
        *standard["method"]
    }
    assert verdicts_of(tmp_path)["poisson"] == "not run"

    page = (tmp_path / "report.html").read_text()
    assert verdicts_of(tmp_path)["hilmm"] == "not run"
    assert "needs <code>--with-r</code>" in page
    assert all(link.startswith(("#", "data:")) for link in re.findall('(?:href|src)="(.*?)"', page))
    for name in ("standard", "moran"):
        assert base64.b64encode((tmp_path / f"figures/{name}.png").read_bytes()).decode() in page
        assert (tmp_path / f"figures/{name}.pdf").read_bytes().startswith(b"%PDF")


def test_the_seed_alone_decides_the_results(tmp_path, capsys):
    reproduce(capsys, tmp_path / "whole", "moran", replicates=4, jobs=2)
    reproduce(capsys, tmp_path / "resumed", "moran", replicates=2)
    assert "2 of 4" in reproduce(capsys, tmp_path / "resumed", "moran", replicates=4)[2]
    for name in ("replicates.csv", "report.html"):
        assert (tmp_path / "whole" / name).read_text() == (tmp_path / "resumed" / name).read_text()
    status, _, error = reproduce(capsys, tmp_path / "whole", "moran", "--seed", 1, replicates=4)
    assert status == 2
    assert "--seed was 0 and is now 1" in error


@pytest.mark.parametrize("name", ["mixed", "bayes", "poisson_correlated", "binomial3"])
def test_every_method_of_a_setting_answers(name):
    rows = simulation.compare_methods(SETTINGS[name], None, False, 1, np.random.default_rng(0))
    assert not [row for row in rows if "error" in row]
    assert {row["method"] for row in rows} == {
        method.label for method in methods.methods_for(SETTINGS[name], with_r=False)
    }


def test_the_settings_draw_what_they_are_named_for():
    def drawn(name, shape=(100, 1000)):
        return simulation.draw(SETTINGS[name].on(shape), None, np.random.default_rng(0))

    for name, excess in {"standard": 0, "uniform": -1.2, "laplace": 3}.items():
        assert kurtosis(drawn(name, (3, 100_000)).coef) == pytest.approx(excess, abs=0.4)
    assert np.mean(drawn("spike_slab").coef == 0) == pytest.approx(0.9, abs=0.03)
    assert drawn("binomial10").y.max() == 10
    for name, within in {"poisson": 0, "poisson_correlated": 0.5}.items():
        X = drawn(name).X
        assert np.mean(X[:, ::10] * X[:, 1::10]) == pytest.approx(within, abs=0.05)


def test_a_failing_replicate_is_reported_and_the_rest_go_on(tmp_path, capsys, monkeypatch):
    def second_fails(setting, replicate, rng, moran=simulation.moran):
        if replicate == 2:
            raise FloatingPointError("<b>overflow</b>")
        return moran(setting, replicate, rng)

    monkeypatch.setattr(simulation, "moran", second_fails)
    assert "overflow" in reproduce(capsys, tmp_path, "moran", replicates=3)[2]
    assert replicates_of(tmp_path).groupby("replicate")["error"].count().tolist() == [0, 1, 0]
    assert set(pd.read_csv(tmp_path / "summary.csv")["count"]) == {2}
    assert "&lt;b&gt;overflow" in (tmp_path / "report.html").read_text()


def test_a_method_without_an_answer_leaves_its_cause_and_no_number():
    X, y = hp.simulate(20, 30, seed=0)
    asked = [methods.Method("MoM", "mom", intercept=True), *methods.OURS]
    rows = methods.apply(asked, X, y, dict.fromkeys(methods.VARIANCES, 1.0), hp.CV())
    assert set(rows[0]) == {"method", "error"}
    assert "no intercept" in rows[0]["error"]
    assert len(rows) == 9


def test_truncated_estimates_are_drawn_as_triangles_at_the_cap():
    rows = [methods.estimate_row("MML", "penalty", v, 100) for v in (25, 400, 5000, np.inf)]
    (ax,) = figures.draw(SETTINGS["standard"], pd.DataFrame(rows)).axes
    heights = {line.get_marker(): list(line.get_ydata()) for line in ax.lines}
    assert heights["o"] == [5, 20]
    assert heights["^"] == pytest.approx([2000**0.5] * 2)
    assert [line.get_ydata()[0] for line in ax.lines if line.get_linestyle() == "--"] == [10]


def test_the_timing_table_has_a_cell_for_each_method_and_size(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(timing, "SIZES", ((20, 30), (25, 1000)))
    reproduce(capsys, tmp_path, "timing", replicates=1)
    cells = replicates_of(tmp_path).pivot(index="method", columns="case", values="value")
    assert cells.shape == (12, 2)
    assert (cells > 0).all(axis=None)
    assert "25 x 1,000" in (tmp_path / "report.html").read_text()


def test_a_design_of_ones_own(tmp_path, capsys):
    design = table_file(tmp_path / "<i>$x^$.csv")
    out, arguments = tmp_path / "out", ("--design", design, "--h2", 0.8)
    assert reproduce(capsys, out, *arguments)[0] == 0
    table, page = replicates_of(out), (out / "report.html").read_text()
    assert table.loc[table["quantity"] == "h2", "truth"].to_numpy() == pytest.approx(0.8)
    assert "&lt;i&gt;$x^$.csv" in page
    assert "<i>" not in page
    table_file(design, n=21)
    assert "other options" in reproduce(capsys, out, *arguments)[2]


def test_a_binary_response_on_a_design_adds_expectation_propagation(tmp_path, capsys):
    design, out = table_file(tmp_path / "x.csv", n=40), tmp_path / "out"
    reproduce(capsys, out, "--design", design, "--family", "binomial", replicates=1)
    truths = replicates_of(out).set_index("method")["truth"]
    assert truths["EP*"] == pytest.approx(30 / (np.pi**2 / 3))


def test_a_stand_in_is_never_passed_off_as_the_papers_data(tmp_path, capsys):
    stand_in, out = table_file(tmp_path / "other.csv", n=16), tmp_path / "out"
    _, printed, _ = reproduce(capsys, out, "kirc", "weight_gain", "--stand-in", stand_in)
    assert {line[:7] for line in printed.splitlines()[:-1]} == {"not run"}
    table, page = replicates_of(out), (out / "report.html").read_text()
    assert set(table["setting"]) == {"kirc_stand_in", "weight_gain_stand_in"}
    assert table["error"].isna().all()
    assert verdicts_of(out)["weight_both"] == "not run"
    assert verdicts_of(out)["weight_both_stand_in"] != "not run"
    assert "missing SourceAndDataFiles/KIRCdat.Rdata" in page
    assert "Stand-in for Fig. 3: other.csv" in page
    assert "Stand-in: On these data, PCR" in page
    assert "16.38" not in page


def test_a_run_in_which_nothing_can_run_says_why(tmp_path, capsys):
    status, _, error = reproduce(capsys, tmp_path / "out", "ov")
    assert status == 2
    assert "TCGA-OV-L3-S35.csv" in error
    assert not (tmp_path / "out").exists()


@pytest.mark.needs_r
def test_the_expression_files_are_read_where_a_clone_has_them(tmp_path, capsys):
    (folder := tmp_path / "SourceAndDataFiles").mkdir()
    genes, change = hp.simulate(12, 40, seed=0)
    script = Path(__file__).with_name("small_clone.R")
    rbridge.run(script, "save_clone", folder=str(folder), genes=genes, change=change)
    np.testing.assert_array_equal(files.read_data(tmp_path, "kirc").X, genes)
    weights = files.read_data(tmp_path, "weight_gain")
    np.testing.assert_array_equal(weights.X, genes)
    np.testing.assert_array_equal(weights.y, 100 * change)

    out, arguments = tmp_path / "out", ("kirc", "weight_gain_nested", "--authors", tmp_path)
    assert reproduce(capsys, out, *arguments)[0] == 0
    assert set(replicates_of(out)["setting"]) == {"kirc", "weight_gain_nested"}
    assert "38.65" in (out / "report.html").read_text()
    (folder / "KIRCdat.Rdata").write_text("damaged")
    assert "KIRCdat.Rdata is not laid out" in reproduce(capsys, out, *arguments)[2]


@pytest.mark.shared_data
def test_the_authors_own_files_have_the_papers_sizes():
    assert files.read_data(DATA / "authors", "ov").X.shape == (408, 224)
    change = files._weight_change(DATA / "authors/SourceAndDataFiles/E-GEOD-33070_clinical.RData")
    assert change.shape == (26,)
    assert 0 < change.abs().max() < 1  # fractions, not yet percent


@pytest.mark.needs_r("mgcv", "glmnet", "penalized", "ridge", "HiLMM")
def test_with_r_adds_the_five_baselines(tmp_path, capsys):
    design, out = table_file(tmp_path / "x.csv", n=60, p=80), tmp_path / "out"
    reproduce(capsys, out, "--design", design, "--with-r", replicates=1)
    table = replicates_of(out)
    assert table["error"].isna().all()
    assert sum(method.endswith("(R)") for method in set(table["method"])) == 5
    h2 = table[table["quantity"] == "h2"].set_index("method")["value"]
    assert h2["mgcv REML (R)"] == pytest.approx(h2["REML*"], abs=1e-3)


@pytest.mark.needs_r("glmnet")
def test_packages_adds_only_those_baselines(tmp_path, capsys):
    design, out = table_file(tmp_path / "x.csv", n=30), tmp_path / "out"
    assert "Choose among mgcv" in reproduce(capsys, out, "moran", "--packages", "gam")[2]
    reproduce(capsys, out, "--design", design, "--packages", "glmnet", replicates=1)
    assert [m for m in set(replicates_of(out)["method"]) if m.endswith("(R)")] == ["glmnet (R)"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["standrad"], "Choose from: standard"),
        (["--h2", 0.3], "--h2 needs --design"),
        (["--design", "x.csv", "--h2", 1], "between 0 and 1"),
        (["--design", "x.csv", "--family", "gamma"], "--family must be"),
        (["--design", "x.csv", "--trials", 3], "needs --family binomial"),
        (["--design", "x.csv", "standard"], "setting of its own"),
        (["--design", "absent.csv"], "absent.csv"),
        (["--authors", "."], "top folder of a clone"),
    ],
)
def test_bad_input_is_named_and_writes_nothing(arguments, message, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    status, _, error = reproduce(capsys, "out", *arguments)
    assert status == 2
    assert message in error
    assert not list(tmp_path.iterdir())
