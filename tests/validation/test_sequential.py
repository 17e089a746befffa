"""Going on until a verdict is decided, on estimates whose distribution is known."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

from tests.validation.commands import command
from validation._paper.settings import SETTINGS
from validation._replicates import Job, Store, Workers, run, single_threaded
from validation._reproduction.methods import estimate_row
from validation._reproduction.sequential import Schedule, until_decided
from validation._reproduction.verdicts import RMSE, Check, Claim, judge

SCHEDULE = Schedule(20, 300)


def errors(ratio, replicate, rng):
    spreads = {"A": ratio, "B": 1}
    return [estimate_row(m, "sigma2", rng.normal(10, sd), 10) for m, sd in spreads.items()]


def decide(ratios, folder=None):
    """Put the claim that A beats B in each setting. Give the verdicts and the replicates."""
    settings = [SETTINGS[name] for name in ratios]
    claims = [Claim(n, "", (Check(RMSE, "sigma2", ("A", "B"), (n,), high=1),)) for n in ratios]
    jobs = [Job(name, partial(errors, ratio), SCHEDULE.first) for name, ratio in ratios.items()]
    judged = partial(judge, claims, settings=settings, level=SCHEDULE.level)
    with Store(folder, {}) as store, single_threaded():
        runner = partial(run, store=store, seed=0, workers=Workers(1))
        table = until_decided(SCHEDULE, settings, jobs, store.last, runner, judged)
    counts = table.groupby("setting", sort=False)["replicate"].max()
    return [verdict.outcome for verdict in judged(table)], counts.tolist()


def test_only_undecided_settings_grow_and_a_second_run_ends_alike(tmp_path):
    ratios = {"standard": 0.1, "t4": 1.35, "uniform": 1, "large": 1}
    outcomes, counts = decide(ratios, tmp_path)
    assert outcomes == ["holds", "does not hold", "inconclusive", "inconclusive"]
    assert counts[0] == 20 and counts[1] > 20 and counts[2:] == [300, 300 // 8]
    assert decide(ratios, tmp_path) == (outcomes, counts)


def test_the_looks_share_the_chance_of_error():
    assert SCHEDULE.looks == [20, 40, 80, 160, 300] and SCHEDULE.level == pytest.approx(0.99)
    assert Schedule(100, 100).level == pytest.approx(0.95)
    rng, check = np.random.default_rng(0), Check(RMSE, "sigma2", ("A", "B"), ("t4",), high=1)
    table = pd.DataFrame(
        {"setting": "t4", "replicate": k} | row for k in range(400) for row in errors(1, k, rng)
    )
    (found,) = judge([Claim("", "", (check,))], table, [SETTINGS["t4"]], 0.99)[0].evidence
    assert np.log(found.upper / found.lower) == pytest.approx(2 * 2.576 / 20, rel=0.12)


def test_the_command_states_its_cap(tmp_path, capsys):
    arguments = ("reproduce", "moran", "--jobs", 1, "--out", tmp_path, "--replicates", 2)
    status, printed, _ = command(capsys, *arguments, "--max-replicates", 5)
    assert status == 0 and "Undecided at the cap of 5 replicates" in printed
    assert "up to a cap of 5" in (tmp_path / "report.html").read_text()
    assert "at least --replicates" in command(capsys, *arguments, "--max-replicates", 1)[2]
