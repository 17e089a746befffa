"""What the release wrote opens after a change of version. The files are by commit 9371606."""

import shutil

import pandas as pd
import pytest

import hyperpar as hp
from tests.shared import ROOT
from tests.validation.commands import command
from validation._reproduction import simulation

STORED = ROOT / "tests" / "stored"
REPRODUCE = ("reproduce", "moran", "--jobs", 1, "--out")


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """15 replicates of moran, without their report, as version 99.0 finds them."""
    monkeypatch.setattr(hp, "__version__", "99.0")
    shutil.copy(STORED / "replicates-0.1.0" / "replicates.sqlite", tmp_path)
    return tmp_path


@pytest.mark.parametrize("arguments", [("report",), (*REPRODUCE[:-1], "--replicates", 15, "--out")])
def test_the_report_is_rebuilt_with_nothing_run_again(folder, capsys, monkeypatch, arguments):
    monkeypatch.setattr(simulation, "moran", lambda *_: pytest.fail("a replicate was run"))
    status, printed, _ = command(capsys, *arguments, folder)
    assert status == 0 and printed.startswith("holds ")
    then = pd.read_csv(STORED / "replicates-0.1.0" / "summary.csv")
    pd.testing.assert_frame_equal(pd.read_csv(folder / "summary.csv"), then)
    assert "by hyperpar 0.1.0, and reported by 99.0" in (folder / "report.html").read_text()


def test_new_replicates_among_old_ones_are_marked(folder, capsys):
    status, _, notes = command(capsys, *REPRODUCE, folder, "--replicates", 17)
    assert status == 0 and "adding replicates of hyperpar 99.0 to those of 0.1.0" in notes
    versions = pd.read_csv(folder / "replicates.csv").groupby("replicate")["hyperpar_version"]
    assert versions.first().tolist() == ["0.1.0"] * 15 + ["99.0"] * 2
    assert "15 of 0.1.0, 2 of 99.0" in (folder / "report.html").read_text()


def test_a_report_on_ones_own_design_needs_the_design_no_more(tmp_path, capsys):
    design, out = tmp_path / "x.csv", tmp_path / "out"
    pd.DataFrame(hp.simulate(20, 30, seed=0).X).add_prefix("g").to_csv(design, index=False)
    command(capsys, "reproduce", "--design", design, "--replicates", 2, "--jobs", 1, "--out", out)
    page = (out / "report.html").read_text()
    for path in (design, out / "report.html"):
        path.unlink()
    assert command(capsys, "report", out)[0] == 0
    assert (out / "report.html").read_text() == page
    status, _, error = command(capsys, "report", tmp_path)
    assert status == 2 and "no replicates.sqlite" in error


def test_the_references_of_the_release_still_judge(capsys, monkeypatch):
    monkeypatch.setattr(hp, "__version__", "99.0")
    references = ("--references", STORED / "references-0.1.0.json")
    status, printed, _ = command(capsys, "agree", "--recorded", *references)
    assert status == 0
    assert all(
        f"  {name} " in printed for name in ("mgcv", "glmnet", "penalized", "ridge", "HiLMM")
    )
