"""Write the report, the figures and the tables of a finished run."""

import base64
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import joblib
import pandas as pd

from validation._paper.page import write_page, write_table
from validation._paper.settings import SETTINGS, Setting
from validation._replicates import VERSION
from validation._reproduction import claims, figures
from validation._reproduction.plan import DESIGN, Plan
from validation._reproduction.sequential import Schedule
from validation._reproduction.summary import cap, summarise
from validation._reproduction.verdicts import FEWEST, INCONCLUSIVE, NOT_RUN, Verdict, judge

OUTPUTS = ("report.html", "replicates.csv", "summary.csv", "verdicts.csv", "figures")
COLUMNS = [
    *("setting", "replicate", "case", "method", "quantity", "value", "truth", "boundary", "error"),
    VERSION,
]
_PUBLISHED_MSPE = {
    "weight_gain": {"GCV": 16.38, "MML": 14.40, "fridge": 15.80},
    "weight_gain_nested": {"GCV": 44.20, "MML": 38.65, "fridge": 41.65},
}


def verdicts_on(plan: Plan, table: pd.DataFrame, level: float) -> list[Verdict]:
    """Judge the claims about the paper's own settings, or about the user's design."""
    design = next((setting for setting in plan.settings if setting.name == DESIGN), None)
    estimates = table.reindex(columns=COLUMNS).query("error == ''")
    asked = claims.on_design(design) if design else claims.CLAIMS
    return judge(asked, estimates, plan.settings, level)


def write(
    folder: Path,
    plan: Plan,
    schedule: Schedule,
    table: pd.DataFrame,
    seed: int,
    processes: int | None,
) -> list[Verdict]:
    """Return the verdicts on the paper's own settings, or on the user's design."""
    table = table.reindex(columns=COLUMNS)
    estimates = table[table["error"] == ""]
    summary = summarise(estimates, plan.settings)
    design = next((setting for setting in plan.settings if setting.name == DESIGN), None)
    verdicts = verdicts_on(plan, table, schedule.level)
    stand_ins = judge(
        list(claims.on_stand_ins(plan.settings)), estimates, plan.settings, schedule.level
    )

    write_table(table, folder / "replicates.csv")
    write_table(summary, folder / "summary.csv")
    write_table(_tabulate([*verdicts, *stand_ins], schedule.level), folder / "verdicts.csv")
    by_setting = dict(list(estimates.groupby("setting")))
    drawn = [s for s in plan.settings if s.name in by_setting and s.kind != "timing"]
    _draw(drawn, by_setting, folder / "figures", processes)
    write_page(
        Path(__file__).with_name("report.html"),
        folder / "report.html",
        table,
        plan=plan,
        schedule=schedule,
        counts=table.groupby("setting")["replicate"].max().to_dict(),
        seed=seed,
        design=design,
        verdicts=verdicts,
        stand_ins=stand_ins,
        fewest=FEWEST,
        symbols=figures.SYMBOLS,
        not_run={SETTINGS[name]: reason for name, reason in plan.not_run.items()},
        sections=[
            _section(s, by_setting.get(s.name), summary, folder if s in drawn else None)
            for s in plan.settings
        ],
        failures=table[table["error"] != ""].fillna({"method": "all"}).to_dict("records"),
    )
    return verdicts


def announce(folder: Path, plan: Plan, schedule: Schedule, verdicts: Sequence[Verdict]) -> None:
    """Print a line for each claim that was tried, and where the report is."""
    for verdict in verdicts:
        if verdict.outcome != NOT_RUN or any(name in plan.not_run for name in verdict.absent):
            remedy = " Add --with-r." * (verdict.claim.needs_r and not plan.with_hilmm)
            most = max(count for e in verdict.evidence for count in (0, *e.replicates))
            if verdict.outcome == INCONCLUSIVE and schedule.first < schedule.cap == most:
                remedy += f" Undecided at the cap of {most:,} replicates."
            print(f"{verdict.outcome:<14} {verdict.claim.text}{remedy}")
    print(f"Report: {folder / 'report.html'}")


def _draw(
    settings: Sequence[Setting], rows: dict[str, pd.DataFrame], folder: Path, processes: int | None
) -> None:
    folder.mkdir(exist_ok=True)
    workers = min(processes or joblib.cpu_count(), len(settings)) if len(settings) > 4 else 1
    joblib.Parallel(workers)(
        joblib.delayed(figures.save)(setting, rows[setting.name], folder) for setting in settings
    )


def _section(
    setting: Setting, rows: pd.DataFrame | None, summary: pd.DataFrame, folder: Path | None
) -> dict[str, Any]:
    section: dict[str, Any] = {"setting": setting, "cap": cap(setting), "empty": rows is None}
    if folder is not None:
        picture = (folder / "figures" / f"{setting.name}.png").read_bytes()
        section["picture"] = base64.b64encode(picture).decode()
    if rows is None:
        return section
    if setting.kind == "timing":
        section["times"] = rows.pivot_table("value", "method", "case", "median", sort=False)
    elif setting.kind == "weight_gain":
        section["predictors"] = _predictors(rows)
        section["published"] = _PUBLISHED_MSPE.get(setting.name)
    else:
        section["summary"] = list(
            summary[summary["setting"] == setting.name].groupby("quantity", sort=False)
        )
    return section


def _predictors(rows: pd.DataFrame) -> list[dict[str, Any]]:
    """Give each method's mean squared prediction error, and what it was tuned to."""
    predicted = rows[rows["quantity"] == "prediction"]
    squares = ((predicted["value"] - predicted["truth"]) ** 2).groupby(rows["method"], sort=False)
    tuned = rows[rows["quantity"] != "prediction"].pivot_table(
        "value", "method", "quantity", "first"
    )
    return squares.agg(mspe="mean", se="sem").join(tuned).reset_index().to_dict("records")


def _tabulate(verdicts: Sequence[Verdict], level: float) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "claim": verdict.claim.name,
            "text": verdict.claim.text,
            "verdict": verdict.outcome,
            "statistic": evidence.check.text,
            "settings": " ".join(evidence.settings),
            "asserted": evidence.check.asserted,
            "estimate": evidence.estimate,
            "lower": evidence.lower,
            "upper": evidence.upper,
            "outcome": evidence.outcome,
            "exceptions": " ".join(evidence.exceptions),
            "level": level,
            "replicates": " ".join(map(str, evidence.replicates)),
            "by_setting": " ".join(f"{value:.4g}" for value in evidence.by_setting),
        }
        for verdict in verdicts
        for evidence in verdict.evidence
    )
