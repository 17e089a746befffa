"""--residuals, --robust and --transform."""

import numpy as np
import pandas as pd
import pytest

import hyperpar as hp


def test_a_skewed_response_is_named_and_then_transformed(cli, tmp_path):
    X, y = hp.simulate(80, 10, h2=0.5, seed=0)
    table = pd.DataFrame(X).add_prefix("x").assign(y=np.exp(1.5 * y / y.std()))
    table.rename(lambda row: f"s{row}").to_csv(tmp_path / "data.csv", index_label="id")
    start = f"estimate {tmp_path}/data.csv --response y --json"
    raw = cli(f"{start} --residuals {tmp_path}/left.csv").json
    assert "heavy tails" in raw["failed_checks"] and raw["robust_test"]["pvalue"] > 0
    residuals = pd.read_csv(tmp_path / "left.csv", index_col="id")["residual"]
    assert residuals.idxmax() == f"s{y.argmax()}"
    logged = cli(f"{start} --transform log --robust --residuals {tmp_path}/left.png").json
    assert logged["h2"] == pytest.approx(hp.estimate(X, y).h2, rel=1e-5)
    assert logged["robust_test"]["pvalue"] < 0.01 and not logged["failed_checks"]
    assert (tmp_path / "left.png").read_bytes().startswith(b"\x89PNG")
