"""`agree` and `record`: the table passes, and fails whenever a native value is wrong."""

import json
from collections import Counter

import numpy as np
import pandas as pd
import pytest

import hyperpar as hp
import rbridge
from tests.shared import DATA
from validation.__main__ import main
from validation._agreement import calls, references, simulated
from validation._agreement.comparisons import optimum
from validation._agreement.disputes import Point
from validation._agreement.session import Session
from validation._agreement.table import AGREE, DISAGREE, OUTSIDE, SAME_BOUNDARY, WORSE, compare
from validation._agreement.tolerances import MGCV

RECORDS = {record.case.name: record for record in references.load()}
PACKAGES = [pytest.param(name, marks=pytest.mark.needs_r(name)) for name in calls.PACKAGES]


def run(capsys, *arguments):
    with pytest.raises(SystemExit) as stop:
        main(list(map(str, arguments)))
    return stop.value.code, *capsys.readouterr()


def recorded_rows(name, label):
    """Compare afresh, so that no native fit is cached from another test."""
    (case, answers), session = (
        next(r for r in references.load() if r.case.name == name),
        Session([]),
    )
    for call, answer in answers:
        if call.label == label:
            session.add(case, call, answer)
    return session.rows


@pytest.fixture
def spoil(monkeypatch):
    """Make one member of every native fit wrong."""

    def install(member, change):
        real = hp.estimate

        class Spoiled:
            def __init__(self, *arguments, **options):
                self.fit = real(*arguments, **options)

            def __getattr__(self, name):
                value = getattr(self.fit, name)
                return change(value) if name == member and value is not None else value

        monkeypatch.setattr(hp, "estimate", Spoiled)

    return install


@pytest.fixture
def no_r(monkeypatch):
    monkeypatch.setattr(rbridge, "available", lambda *p: dict.fromkeys(p or calls.PACKAGES))


def test_without_r_the_whole_table_passes_on_recorded_answers_and_says_so(capsys, no_r):
    code, out, err = run(capsys, "agree")
    assert code == 0, out
    assert "recorded answers are used" in err and "Recorded: R " in out
    lines = [line.split() for line in out.splitlines() if line.startswith("  ")]
    agreed = Counter(line[0] for line in lines if line[-2:] == ["recorded", AGREE])
    assert set(agreed) == set(calls.PACKAGES) and agreed.total() >= 100
    opinions = {" ".join(line[:2]) for line in lines if line[-2:] == ["live", AGREE]}
    assert {"statsmodels MixedLM", "statsmodels GLM", "scikit-learn coef"} <= opinions


def test_the_record_is_small_current_and_says_how_it_was_made():
    assert references.SHIPPED.stat().st_size < 2_000_000
    assert list(RECORDS) == list(simulated.SETTINGS)
    for case, answers in RECORDS.values():
        assert [call for call, _ in answers] == list(calls.plan(case))
        for call, answer in answers:
            assert f"{call.package}::" in answer["raw"]["call"]
            assert set(answer["versions"]) == {"R", "rpy2", call.package}


def test_a_penalty_one_percent_off_exits_with_1(capsys, spoil):
    spoil("penalty", lambda value: value * 1.01)
    code, out, _ = run(capsys, "agree", "--recorded", "--packages", "penalized", "--brief")
    verdicts = {line.split()[-1] for line in out.splitlines() if line.startswith("  penalized")}
    assert code == 1 and verdicts == {DISAGREE} and WORSE not in out


@pytest.mark.parametrize("factor", [0.99, 1.01])
@pytest.mark.parametrize(
    ("name", "label", "member"),
    [
        ("linear p>n", "mgcv REML", "penalty"),
        ("mixed p>n", "mgcv ML", "sigma2"),
        ("linear no signal", "mgcv REML", "sigma2"),
        ("poisson p>n", "mgcv GCV.Cp", "penalty"),
        ("poisson two blocks", "mgcv REML", "components"),
        ("negbin p>n", "mgcv REML", "theta"),
        ("cox p>n ties", "mgcv REML", "penalty"),
        ("linear weights", "mgcv REML", "penalty"),
        ("poisson weights", "mgcv ML", "penalty"),
        ("linear interaction", "mgcv REML", "components"),
        ("linear repeated", "lme4 REML", "components"),
        ("cox strata", "mgcv REML", "penalty"),
        ("linear p<n", "glmnet", "coef"),
        ("poisson p<n", "penalized", "fixed_coef"),
        ("linear p>n", "ridge", "sigma2"),
        ("linear p>n", "HiLMM", "h2"),
        ("linear p>n", "HiLMM", "se"),
    ],
)
def test_each_kind_of_row_fails_when_the_native_value_is_off(spoil, name, label, member, factor):
    spoil(member, lambda value: value * factor)
    assert DISAGREE in {row.verdict for row in recorded_rows(name, label)}


@pytest.mark.parametrize(
    ("name", "label", "verdict"),
    [
        ("linear no signal", "mgcv REML", SAME_BOUNDARY),
        ("linear no signal", "HiLMM", WORSE),
        ("linear no signal p<n", "HiLMM", OUTSIDE),
    ],
)
def test_a_boundary_that_r_misses_has_its_own_verdict(name, label, verdict):
    row = recorded_rows(name, label)[0]
    assert row.verdict == verdict and row.native in (0, np.inf) and row.remark


def test_the_pole_of_ml_excuses_nothing_when_there_is_an_interior_optimum(spoil):
    spoil("penalty", lambda _: 0.0)
    assert recorded_rows("linear p>n", "mgcv ML")[0].verdict == DISAGREE


@pytest.mark.filterwarnings("ignore::hyperpar.HyperparWarning")
def test_two_blocks_without_noise_end_on_the_same_boundary():
    case = simulated.draw("linear little noise #5", "gaussian", 40, (30, 50), signal=100.0)
    rows = optimum(case, "mml", Point(np.array([1e-19, 8e-19])), 1e-18, MGCV)
    assert {row.verdict for row in rows} == {SAME_BOUNDARY}


@pytest.mark.parametrize("wrong", [0.0, np.inf, np.nan, -1.0])
def test_a_false_boundary_fails(spoil, wrong):
    spoil("penalty", lambda _: wrong)
    assert recorded_rows("linear p<n", "mgcv REML")[0].verdict == DISAGREE


@pytest.mark.parametrize(
    "name",
    [
        *("linear p<n", "poisson p>n", "negbin p<n", "cox p<n ties", "cox strata"),
        *("linear weights", "poisson weights", "logistic weights"),
    ],
)
def test_a_bad_answer_of_r_excuses_only_an_exact_native_optimum(spoil, name):
    case, ((call, answer), *_) = RECORDS[name]

    def verdict():
        session = Session([])
        session.add(case, call, answer | {"penalty": 3 * answer["penalty"]})
        return session.rows[0].verdict

    assert verdict() == WORSE
    spoil("penalty", lambda value: value * 1.01)
    assert verdict() == DISAGREE


@pytest.mark.parametrize(
    ("native", "other"),
    [(np.nan, np.nan), (None, 1), ([1, np.nan], [1, 2]), (1, np.inf), (1, 0), ([1, 1], 1)],
)
def test_what_is_not_a_matching_number_never_agrees(native, other):
    assert compare("x", native, other, MGCV).verdict == DISAGREE


def test_an_error_of_r_is_a_failed_row(monkeypatch):
    def broken(*arguments, **options):
        raise rbridge.RTimeout("too slow")

    monkeypatch.setattr(rbridge, "mgcv", broken)
    case, ((call, answer), *_) = RECORDS["linear p<n"]
    session = Session(["mgcv"])
    session.add(case, call, answer)
    assert [(row.verdict, row.remark) for row in session.rows] == [(DISAGREE, "too slow")]


@pytest.mark.parametrize(
    ("text", "message"), [('{"format": 2}', "Upgrade"), ("[1", "Record it again"), ("{}", "not a")]
)
def test_a_newer_or_broken_record_is_refused(capsys, tmp_path, text, message):
    (tmp_path / "r.json").write_text(text)
    code, _, err = run(capsys, "agree", "--references", tmp_path / "r.json")
    assert code == 2 and message in err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["agree", "--response", "y"], "Name it"),
        (["agree", "--packages", "nlme"], "Unknown package"),
        (["agree", "x.csv", "--method", "bayes"], "Unknown method"),
        (["agree", "--timeout", "0"], "positive"),
        (["agree", "x.csv", "--recorded"], "Nothing is recorded"),
        (["agree", "x.csv", "--response", "y"], "rbridge doctor"),
        (["record"], "--force"),
        (["record", "--force"], "rbridge doctor"),
    ],
)
def test_bad_requests_exit_with_2(capsys, no_r, arguments, message):
    code, out, err = run(capsys, *arguments)
    assert (code, out) == (2, "") and message in err


@pytest.mark.parametrize("package", PACKAGES)
@pytest.mark.slow
def test_live_r_agrees_with_the_native_results_and_with_the_record(package):
    for case, answers in RECORDS.values():
        for call, stored in answers:
            if call.package != package:
                continue
            answer, live, recorded = calls.ask(case, call), Session([]), Session([])
            live.add(case, call, answer)
            assert [row for row in live.rows if row.verdict == DISAGREE] == []
            if "penalty" in call.options:
                largest = np.abs(stored["coef"]).max()
                np.testing.assert_allclose(answer["coef"], stored["coef"], atol=1e-5 * largest)
            elif "grid" in call.options:
                np.testing.assert_allclose(answer["raw"]["cvm"], stored["raw"]["cvm"], rtol=1e-3)
            else:
                # Where R stops short of the optimum, the place depends on its version.
                recorded.add(case, call, stored)
                if {row.verdict for row in live.rows + recorded.rows} == {AGREE}:
                    for now, then in zip(live.rows, recorded.rows, strict=True):
                        assert now.other == pytest.approx(then.other, rel=now.tolerance)
                else:
                    assert package != "mgcv" or recorded.rows[0].verdict != AGREE or case.several


@pytest.mark.needs_r(*calls.PACKAGES)
def test_what_record_writes_agree_reads(capsys, tmp_path, monkeypatch):
    monkeypatch.setattr(simulated, "SETTINGS", {"small": ("gaussian", 40, 8, {})})
    assert run(capsys, "record", "--out", tmp_path / "r.json")[0] == 0
    (stored,) = json.loads((tmp_path / "r.json").read_text())["cases"]
    assert {call["package"] for call in stored["calls"]} == set(calls.PACKAGES) - {"lme4"}
    assert run(capsys, "agree", "--recorded", "--references", tmp_path / "r.json")[0] == 0


@pytest.mark.needs_r("mgcv")
def test_own_data_pass_live_and_fail_when_one_percent_off(capsys, tmp_path, spoil):
    case = RECORDS["poisson p<n"].case
    ids = pd.Index([f"s{k}" for k in range(len(case.y))], name="id")
    pd.DataFrame(case.X, ids).add_prefix("x").to_csv(tmp_path / "x.csv")
    pheno = pd.DataFrame({"y": case.y, "age": case.fixed[:, 0], "depth": case.offset}, ids)
    pheno.iloc[::-1].to_csv(tmp_path / "y.csv")
    arguments = ["agree", tmp_path / "x.csv", "--pheno", tmp_path / "y.csv", "--id", "id"]
    arguments += ["--response", "y", "--fixed", "age", "--offset", "depth", "--family", "poisson"]
    code, out, _ = run(capsys, *arguments)
    assert code == 0 and "recorded" not in out
    expected = hp.estimate(
        case.X, case.y, family="poisson", fixed=pheno[["age"]].to_numpy(), offset=case.offset
    )
    assert native_penalties(out)[0] == pytest.approx(expected.penalty, rel=1e-5)
    spoil("penalty", lambda value: value * 1.01)
    code, out, _ = run(capsys, *arguments, "--method", "mml")
    assert code == 1 and "mgcv ML" in out and "1 comparisons" in out


@pytest.mark.needs_r("mgcv")
def test_own_data_in_unscaled_groups(capsys, tmp_path):
    case = RECORDS["linear two blocks"].case
    blocks = {name: pd.DataFrame(block).add_prefix(name) for name, block in case.X.items()}
    table = pd.concat(blocks.values(), axis=1)
    table.assign(y=case.y).to_csv(tmp_path / "x.csv", index=False)
    (tmp_path / "groups.csv").write_text("".join(f"{name},{name[0]}\n" for name in table))
    options = ["--groups", tmp_path / "groups.csv", "--no-standardize", "--method", "reml"]
    code, out, _ = run(capsys, "agree", tmp_path / "x.csv", "--response", "y", *options)
    expected = hp.estimate(case.X, case.y, standardize=False).components["penalty"]
    assert code == 0 and all(f"{penalty:.7g}"[:5] in out for penalty in expected)


def native_penalties(out):
    lines = [line.split() for line in out.splitlines()]
    return [float(line[3]) for line in lines if line[2:3] == ["penalty"] and line[-1] == AGREE]


@pytest.mark.shared_data
@pytest.mark.needs_r("mgcv")
@pytest.mark.parametrize(
    ("arguments", "published"),
    [
        (
            "wheat_markers.csv --pheno wheat_yield.csv --id line --response yield1",
            [1284.693, 1275.756, 1264.255],
        ),
        (
            "oaks.csv --response mildew --offset log_reads --drop tree --family poisson",
            [8.14708, 8.392438, 0.1487687],
        ),
        (
            "oaks.csv --response mildew --offset log_reads --drop tree --family negative_binomial",
            [19.72824],
        ),
        ("nki70.csv --response time,event --drop Diam,N,ER,Grade,Age --family cox", [21.33973]),
    ],
    ids=["wheat", "oaks", "oaks negative binomial", "nki70"],
)
@pytest.mark.slow
def test_live_mgcv_on_real_data(capsys, monkeypatch, arguments, published):
    monkeypatch.chdir(DATA)
    methods = ",".join(["reml", "mml", "gcv"][: len(published)])
    code, out, _ = run(capsys, "agree", *arguments.split(), "--method", methods)
    assert code == 0, out
    assert native_penalties(out) == pytest.approx(published, rel=1e-4)
