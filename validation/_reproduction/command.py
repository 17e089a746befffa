"""The command line of `python -m validation reproduce`."""

import sys
from collections.abc import Callable, Sequence
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Annotated

import pandas as pd
import typer

import hyperpar as hp
from validation._paper import options
from validation._paper.settings import SETTINGS, choose
from validation._replicates import Job, Store, Workers, run
from validation._reproduction import plan as planning
from validation._reproduction import report
from validation._reproduction.sequential import CAP, FIRST, Schedule, until_decided

_OWN = "Your own design"


def main(
    out: Annotated[Path, typer.Option(help="Folder for the report. A run there is resumed.")],
    settings: Annotated[
        list[str] | None,
        typer.Argument(metavar="[SETTING]...", help=f"Default: all of {', '.join(SETTINGS)}."),
    ] = None,
    replicates: Annotated[
        int | None, typer.Option(min=1, help=f"Data sets per setting. Default: {FIRST} at first.")
    ] = None,
    max_replicates: Annotated[
        int | None,
        typer.Option(
            min=1,
            help="Double the replicates of an undecided claim up to this cap. "
            f"Default: {CAP}, or no doubling if --replicates is given.",
        ),
    ] = None,
    seed: Annotated[int, typer.Option(min=0, help="It alone decides the results.")] = 0,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    with_r: options.WithR = False,
    packages: Annotated[
        str | None, typer.Option(metavar="A,B", help="As --with-r, but only these R packages.")
    ] = None,
    authors: Annotated[
        Path | None,
        typer.Option(help="A clone of github.com/markvdwiel/Hyperpar, for the real data."),
    ] = None,
    stand_in: Annotated[
        Path | None,
        typer.Option(
            exists=True,
            dir_okay=False,
            help="A table, response first, to stand in for missing expression files. "
            f"Default: {planning.DEFAULT_STAND_IN} beside the --authors folder.",
        ),
    ] = None,
    design: Annotated[
        Path | None,
        typer.Option(help="A table or PLINK files to simulate on.", rich_help_panel=_OWN),
    ] = None,
    h2: Annotated[
        float | None, typer.Option(help="The true h2. Default: 0.5.", rich_help_panel=_OWN)
    ] = None,
    family: Annotated[
        str | None,
        typer.Option(help="gaussian (default), poisson or binomial.", rich_help_panel=_OWN),
    ] = None,
    trials: Annotated[
        int | None, typer.Option(min=1, help="For binomial. Default: 1.", rich_help_panel=_OWN)
    ] = None,
    id: Annotated[
        str | None, typer.Option(help="The column of sample IDs.", rich_help_panel=_OWN)
    ] = None,
    drop: Annotated[
        str | None, typer.Option(metavar="A,B", help="Columns to leave out.", rich_help_panel=_OWN)
    ] = None,
) -> None:
    """Redo the paper's figures and tables, and judge each of its conclusions."""
    chosen = sorted({name.strip().lower() for name in packages.split(",")}) if packages else None
    plan = planning.Plan(replicates or min(FIRST, max_replicates or FIRST), chosen or with_r)
    if max_replicates is not None and max_replicates < plan.replicates:
        raise hp.InputError(f"--max-replicates must be at least --replicates, {plan.replicates}.")
    if design is None:
        _refuse("needs --design", h2=h2, family=family, trials=trials, id=id, drop=drop)
        planning.add_paper(plan, choose(settings, SETTINGS), authors, stand_in)
    else:
        _refuse("does not go with --design", authors=authors, stand_in=stand_in)
        if settings:
            raise hp.InputError("--design is a setting of its own. Name no other beside it.")
        if family != "binomial":
            _refuse("needs --family binomial", trials=trials)
        h2 = 0.5 if h2 is None else h2
        planning.add_design(plan, design, h2, family or "gaussian", trials or 1, id, drop)
    _reproduce(plan, max_replicates or replicates, out, seed, Workers(jobs, scheduler))


def _refuse(reason: str, **given: object) -> None:
    for name, value in given.items():
        if value is not None:
            raise hp.InputError(f"--{name.replace('_', '-')} {reason}.")


def _reproduce(
    plan: planning.Plan, cap: int | None, out: Path, seed: int, workers: Workers
) -> None:
    for name, reason in plan.not_run.items():
        print(f"Note: {name} is not run: {reason}.", file=sys.stderr)
    if not plan.jobs:
        raise hp.InputError(
            "Nothing is left to run. Give --authors a clone of github.com/markvdwiel/Hyperpar "
            "that has these files."
        )
    deciding = {"command": "reproduce", "--seed": seed, "--with-r": plan.with_r}
    deciding |= plan.fingerprints
    if plan.with_r:
        deciding |= options.r_versions(() if plan.with_r is True else plan.with_r)
    with Store(out, deciding, report.OUTPUTS) as store, options.resumable(out):
        # Another version's folder keeps its own cap: nothing is mixed in that was not asked for.
        kept = max(store.options.get("cap", 0), plan.replicates)
        schedule = Schedule(plan.replicates, cap or (kept if store.other_versions else CAP))
        table = until_decided(
            schedule,
            plan.settings,
            plan.jobs,
            store.last,
            _runner(store, plan, schedule, seed, workers),
            partial(report.verdicts_on, plan, level=schedule.level),
        )
        verdicts = report.write(out, plan, schedule, table, seed, workers.processes)
    report.announce(out, plan, schedule, verdicts)


def _runner(
    store: Store, plan: planning.Plan, schedule: Schedule, seed: int, workers: Workers
) -> Callable[[Sequence[Job]], pd.DataFrame]:
    def run_jobs(jobs: Sequence[Job]) -> pd.DataFrame:
        store.pending(jobs)  # a run that is refused must leave no remark
        titles = {setting.name: [setting.figure, setting.title] for setting in plan.settings}
        store.remark({**asdict(schedule), "not run": plan.not_run, "titles": titles})
        return run(jobs, store, seed=seed, workers=workers)

    return run_jobs
