"""`hyperpar assess`, `--save` and `hyperpar predict`, against the library."""

from pathlib import Path

import pandas as pd
import pytest

import hyperpar as hp
from tests.hyperpar.cases import quiet

pytestmark = quiet


def test_a_saved_model_needs_only_itself_and_the_new_file(cli, study):
    X, traits = study
    assert (
        cli("estimate x.csv --pheno traits.csv --response y --fixed age,sex --save m.hp").code == 0
    )
    new = X.iloc[:5, :2:-1].join(traits[["sex", "age"]])
    new.to_csv("new.csv")
    for name in ("x.csv", "traits.csv"):
        Path(name).unlink()
    found = cli("predict m.hp new.csv --json").json
    fit = hp.estimate(X, traits["y"], fixed=traits[["age", "sex"]])
    expected = fit.predict(X.iloc[:5].assign(**X.iloc[:, :3].mean()), new[["age", "sex"]])
    assert {row["id"]: row["prediction"] for row in found["predictions"]} == pytest.approx(
        dict(expected)
    )
    assert "lacks 3 of the model's 30 columns (10%)" in found["notes"][-1]
    for line, message in {
        "m.hp new.csv --predictions m.hp": "would overwrite the model",
        "m.hp new.csv --times 1": "Cox model",
        "new.csv m.hp": "no model that hyperpar saved",
    }.items():
        assert message in cli(f"predict {line}").err


def test_risks_at_given_times(cli, study):
    X, traits = study
    model = "x.csv --pheno traits.csv --response time,case --family cox --strata sex"
    direct = cli(f"estimate {model} --save m.hp --predict x.csv --times 0.5 --json").json
    saved = cli("predict m.hp x.csv --pheno traits.csv --times 0.5 --json").json
    fit = hp.estimate(X, traits[["time", "case"]], family="cox", strata=traits["sex"])
    expected = fit.risk(X, 0.5, strata=traits["sex"])[0.5].tolist()
    for found in (direct, saved):
        assert [row["risk_0.5"] for row in found["predictions"]] == pytest.approx(expected)


@pytest.mark.parametrize("folds", ["--folds fold", "--folds 4 --fold-groups fold"])
def test_assess(cli, study, folds):
    X, traits = study
    line = f"assess x.csv --pheno traits.csv --response y --fixed age {folds}"
    found = cli(f"{line} --json --predictions p.csv").json
    same = {"folds": 4, "groups": traits["fold"]} if "4" in folds else {"folds": traits["fold"]}
    expected = hp.cross_validate(X, traits["y"], fixed=traits["age"], **same)
    assert found["measures"]["r2"] == pytest.approx(dict(expected.measures.loc["r2"]))
    assert list(pd.read_csv("p.csv")["id"]) == list(X.index)
    assert "would overwrite" in cli(f"{line} --predictions x.csv").err
