"""The stress study's arithmetic, on answers whose shares are known."""

import math
import warnings

import pandas as pd
import pytest

import hyperpar as hp
from validation.__main__ import main
from validation._studies import stress
from validation._studies.stress.setting import Answer, Setting


def _ten_nulls(_):
    """Three are rejected and a fourth is not covered. One of those four is warned of."""
    return [
        Answer("h2", 0, 0.1, 0.05 * (i == 3), 1, 0.01 if i < 3 else 0.5, warned=i in (0, 9))
        for i in range(10)
    ]


def _warning(_):
    warnings.warn("Doubt.", hp.HyperparWarning, stacklevel=1)
    return Answer("tau2", 2, 3, 2.5, 4, pvalue=0.01)


@pytest.fixture
def study(monkeypatch, capsys):
    listed = [
        Setting("nulls", _ten_nulls, 100, batch=10, bias=0.2),
        Setting("warned of", _warning, 2, warning_is_enough=True),
        Setting("warned in vain", _warning, 2, from_model=True, median_ratio=0.15),
    ]
    monkeypatch.setattr(stress, "settings", lambda: {each.name: each for each in listed})

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main(["study", "stress", "--jobs", "1", *map(str, arguments)])
        return stop.value.code, *capsys.readouterr()

    return run


def test_the_shares_and_their_verdicts(study, tmp_path):
    code, out, _ = study("--out", tmp_path)
    table = pd.read_csv(tmp_path / "stress" / "summary.csv", index_col="setting")
    shares = ["replicates", "size", "coverage", "warned", "wrong and unwarned", "bias"]
    assert list(table.loc["nulls", shares]) == pytest.approx([100, 30, 90, 20, 30, 0.1])
    assert table.loc["nulls", "size se"] == pytest.approx(math.sqrt(30 * 70 / 100), rel=1e-3)
    assert list(table.loc["warned of", ["power", "warned", "median ratio"]]) == [100, 100, 1.5]
    assert code == 1 and "30 (4.6)" in out
    assert [line for line in out.splitlines() if line.startswith("Holds")] == [
        "Holds: nulls, h2: bias within 0.2.",
        "Holds: warned of, tau2: wrong and unwarned at most 7%.",
    ]
    assert out.count("MISSED") == 5


def test_settings_are_chosen_by_name_and_short_runs_are_not_judged(study):
    code, out, _ = study("--only", "NULL", "--replicates", 10)
    assert code == 0 and "nulls" in out and "vain" not in out and "MISSED" not in out
    code, _, err = study("--only", "nothing")
    assert code == 2 and "warned in vain" in err
