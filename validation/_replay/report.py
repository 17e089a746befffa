"""Count the matches and the classes of mismatch, and write them out."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd
from scipy.stats import binom

from validation._paper.page import write_page, write_table
from validation._replay.scoring import MATCH, MEANINGS, UNEXPLAINED
from validation._replicates import VERSION

OUTPUTS = ("report.html", "replicates.csv", "summary.csv")
_COLUMNS = [
    *("setting", "replicate", "method", "quantity", "ours", "stored"),
    *("tolerance", "expected", "outcome", "gain", "error", VERSION),
]
_KEYS = ["setting", "method", "quantity", "tolerance"]
_UNLIKELY = 1e-3


def tidy(table: pd.DataFrame) -> pd.DataFrame:
    return table.reindex(columns=_COLUMNS)


def summarise(table: pd.DataFrame) -> pd.DataFrame:
    """Give a row per setting and method. Too few matches is a disagreement, however explained."""
    rows = []
    for key, group in table[table["error"] == ""].groupby(_KEYS, sort=False):
        counts = group["outcome"].value_counts()
        matched, unexplained = int(counts.get(MATCH, 0)), int(counts.get(UNEXPLAINED, 0))
        too_few = binom.cdf(matched, len(group), group["expected"].iloc[0]) < _UNLIKELY
        classes = ", ".join(f"{count} {name}" for name, count in counts.items() if name != MATCH)
        rows.append((*key, len(group), matched, unexplained, classes, not (too_few or unexplained)))
    counted = ["replicates", "matched", "unexplained", "mismatches", "agrees"]
    return pd.DataFrame(rows, columns=[*_KEYS, *counted])


def conclusion(table: pd.DataFrame, summary: pd.DataFrame) -> str:
    compared, matched, unexplained = summary[["replicates", "matched", "unexplained"]].sum()
    text = (
        f"{matched:,} of {compared:,} comparisons match. Of the others, "
        f"{compared - matched - unexplained:,} are explained and {unexplained:,} unexplained."
    )
    if disagreeing := [f"{r.method} in {r.setting}" for r in summary.itertuples() if not r.agrees]:
        text += f" Disagreement: {', '.join(dict.fromkeys(disagreeing))}."
    if failures := int((table["error"] != "").sum()):
        text += f" Failures: {failures:,}."
    return text


def as_text(summary: pd.DataFrame) -> str:
    lines = [f"{'setting':<22}{'method':<15}{'quantity':<9}{'matched':>9}  mismatches"]
    lines += [
        f"{r.setting:<22}{r.method:<15}{r.quantity:<9}{f'{r.matched}/{r.replicates}':>9}  "
        f"{r.mismatches}".rstrip()
        for r in summary.itertuples()
    ]
    return "\n".join(lines)


def write(
    folder: Path, table: pd.DataFrame, summary: pd.DataFrame, not_run: Mapping[str, str]
) -> None:
    write_table(table, folder / "replicates.csv")
    write_table(summary, folder / "summary.csv")
    failed = table["error"] != ""
    write_page(
        Path(__file__).with_name("report.html"),
        folder / "report.html",
        table,
        conclusion=conclusion(table, summary),
        not_run=not_run,
        meanings=MEANINGS,
        summary=list(summary.groupby("setting", sort=False)),
        mismatches=table[~failed & (table["outcome"] != MATCH)],
        failures=table[failed].to_dict("records"),
    )
