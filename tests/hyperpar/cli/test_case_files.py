"""Simulated files of the kinds that users report. Values are from a dense REML, and from mgcv."""

import shutil

import pandas as pd
import pytest

from tests.shared import ROOT

CLEAN = 0.668345
COX = "markers.csv --pheno survival.csv --family cox --method reml --response "


@pytest.fixture
def estimate(cli, tmp_path):
    shutil.copytree(ROOT / "tests/hyperpar/case_files", tmp_path, dirs_exist_ok=True)
    return lambda arguments: cli(f"estimate {arguments}")


@pytest.mark.parametrize(
    ("arguments", "h2", "said"),
    [
        ("markers.csv --pheno trait.csv", CLEAN, "Joined on the column 'id'"),
        ("numbered_markers.csv --pheno numbered_trait.csv --response height", CLEAN, "'line'"),
        ("markers_code9.csv --pheno trait.csv --missing 9 --impute mean", 0.612363, "4.8%"),
        ("markers.csv --pheno trait_999.csv --missing 999", 0.663499, "'Q040'"),
        ("markers.csv --pheno trait_r_names.csv", CLEAN, "'P.001' for 'P-001'"),
        ("markers.csv --pheno trait_thousands.csv", CLEAN, ""),
        ("markers.csv --pheno plink_style.txt --response score --family gaussian", 0.472999, ""),
        (
            "markers.csv --pheno plink_style.txt --response shifted --covar batch.covar",
            0.683616,
            "as groups",
        ),
        ("markers.csv --pheno factor.rds --response height --fixed row", 0.659804, ""),
        ("workspace.RData:markers --pheno trait.csv", CLEAN, ""),
    ],
)
def test_an_ordinary_file_gives_the_right_h2(estimate, arguments, h2, said):
    result = estimate(f"{arguments} --json")
    assert result.json["h2"] == pytest.approx(h2, abs=2e-6)
    assert said in result.err and "Warning" not in result.err


def test_a_bare_column_that_ends_in_missing_values(estimate):
    result = estimate("markers.csv --pheno trait_bare.txt --json")
    assert result.json["h2"] == pytest.approx(0.553066, abs=2e-6) and result.json["n"] == 100


@pytest.mark.parametrize(
    ("arguments", "warning"),
    [
        ("markers_code9.csv --pheno trait.csv", "4.8% of its calls are 9"),
        ("markers.csv --pheno trait_999.csv", "999 (sample 'Q040')"),
        ("markers.csv --pheno plink_style.txt --response score", "--family gaussian"),
        (COX + "time,censored", "'censored' suggests the opposite coding"),
    ],
)
def test_a_doubtful_file_draws_a_warning(estimate, arguments, warning):
    lines = estimate(arguments).err.splitlines()
    assert any(line.startswith("Warning") and warning in line for line in lines)


@pytest.mark.parametrize(
    "response", ["time,event", "time,status", "time,vital", "vital,time", "time,censored --event 0"]
)
def test_events_in_any_coding(estimate, response):
    result = estimate(f"{COX}{response} --json")
    assert result.json["penalty"] == pytest.approx(192.877, rel=2e-5)
    assert "opposite coding" not in result.err and result.json["details"]["events"] == 100


def test_the_number_of_events_is_always_printed(estimate, cli):
    events = f"{pd.read_csv('survival.csv')['event'].sum()} events"
    assert events in estimate(COX + "time,event").out
    assert events in cli(f"compare {COX}time,event").out
