"""The command line of `python -m validation study`."""

import sys
from pathlib import Path
from typing import Annotated

import pandas as pd
import typer

import hyperpar as hp
import rbridge
from validation._paper import options
from validation._paper.page import write_table
from validation._replicates import Job, Store, Workers, run, single_threaded
from validation._studies.calibration import CALIBRATION
from validation._studies.data import FILES, RealData
from validation._studies.designs import DESIGNS
from validation._studies.estimation import ESTIMATION
from validation._studies.prediction import PREDICTION
from validation._studies.stress import STRESS
from validation._studies.study import Resources, Study

STUDIES = {
    "calibration": CALIBRATION,
    **ESTIMATION,
    **PREDICTION,
    "stress": STRESS,
    "designs": DESIGNS,
}


def main(
    names: Annotated[
        list[str] | None,
        typer.Argument(metavar="[STUDY]...", help=f"Default: all of {', '.join(STUDIES)}."),
    ] = None,
    data: Annotated[
        Path | None,
        typer.Option(exists=True, file_okay=False, help=f"A folder with {', '.join(FILES)}."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="Keep the results, in a folder per study, and resume there.")
    ] = None,
    replicates: Annotated[
        int | None, typer.Option(min=1, help="Data sets per setting. Default: each study's own.")
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="It alone decides the results.")] = 0,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    with_r: Annotated[bool, typer.Option("--with-r", help="Add penalized's CV to cox.")] = False,
    only: Annotated[
        str, typer.Option(metavar="TEXT", help="Run the stress settings with this in their names.")
    ] = "",
) -> None:
    """Measure coverage, test size, bias and held-out error. Exit 1 if a requirement is missed."""
    if unknown := [name for name in names or () if name not in STUDIES]:
        raise hp.InputError(f"There is no study {unknown[0]!r}. Choose among {', '.join(STUDIES)}.")
    chosen = {name: STUDIES[name] for name in names or STUDIES}
    penalized = _penalized_version() if with_r and "cox" in chosen else None
    passed = []
    for name, study in chosen.items():
        given = Resources(replicates or study.replicates, RealData(data), with_r, only)
        if not (planned := _plan(name, study, given, required=bool(names))):
            continue
        folder = out and out / name
        deciding = {"command": f"study {name}", "--seed": seed, **given.data.found}
        deciding |= {"version of penalized": penalized} if name == "cox" else {}
        with Store(folder, deciding, ["summary.csv"]) as store, options.resumable(out):
            rows = run(planned, store, seed=seed, workers=Workers(jobs, scheduler))
            passed.append(_report(name, study, given.replicates, rows, folder))
    if not all(passed):
        raise typer.Exit(1)


def _penalized_version() -> str:
    with single_threaded():  # this starts R
        version = rbridge.available()["penalized"]
    if version is None:
        raise hp.InputError(
            "--with-r needs R with penalized. `python -m rbridge doctor` says what is missing."
        )
    return version


def _plan(name: str, study: Study, given: Resources, required: bool) -> list[Job]:
    planned = study.jobs(given)
    if given.data.absent:
        lack = f"{name} lacks {' and '.join(given.data.absent)}. Name their folder with --data."
        if required and not planned:
            raise hp.InputError(lack)
        print(f"Note: {lack}", file=sys.stderr)
    return planned


def _with_errors(table: pd.DataFrame) -> pd.DataFrame:
    """Write a column "x se" in brackets behind its column "x"."""
    shown = table.copy()
    for name in (name for name in table if f"{name} se" in table):
        pairs = zip(table[name], shown.pop(f"{name} se"), strict=True)
        shown[name] = ["" if pd.isna(x) else f"{x:.3g} ({se:.2g})" for x, se in pairs]
    return shown


def _report(name: str, study: Study, size: int, rows: pd.DataFrame, folder: Path | None) -> bool:
    """Print the table and the verdicts. Return whether nothing failed and nothing was missed."""
    print(f"\n{name}: {study.title}" + (f" ({size:,} replicates)" if size else ""))
    failed = rows["error"] != ""
    if failed.any():
        print(f"FAILED: {failed.sum():,} runs raised an error, and are not in the table.")
    if failed.all():
        return False
    table = study.summarise(rows[~failed])
    shown = _with_errors(table).reset_index()
    print(shown.to_string(index=False, float_format="{:.4g}".format, na_rep=""))
    if folder is not None:
        write_table(table.reset_index(), folder / "summary.csv")
    verdicts = study.requirements(table) if study.requirements else {}
    if verdicts and size < study.replicates:
        print(f"Not judged: the requirements are sized for {study.replicates:,} replicates.")
        verdicts = {}
    for sentence, holds in verdicts.items():
        print(f"{'Holds' if holds else 'MISSED'}: {sentence}")
    return all(verdicts.values()) and not failed.any()
