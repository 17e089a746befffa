"""`python -m validation report`: a stored run's report, from its replicates alone."""

from dataclasses import fields, replace
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
import typer

import hyperpar as hp
from validation._paper import options
from validation._paper.settings import SETTINGS, Setting
from validation._replay import report as replay
from validation._replicates import Store
from validation._replicates.store import FILE
from validation._reproduction import report as reproduction
from validation._reproduction.plan import STAND_IN, Plan
from validation._reproduction.sequential import Schedule


def main(
    folder: Annotated[Path, typer.Argument(help="The --out of `reproduce` or `replay`.")],
    jobs: options.Jobs = None,
) -> None:
    """Write a run's report again, whichever version made it. It needs no data and no R."""
    if not (folder / FILE).is_file():
        raise hp.InputError(f"{folder} has no {FILE}. Name the --out folder of an earlier run.")
    with Store(folder, {}) as store:
        stored, table = store.options, store.table(store.last)
        if table.empty:
            raise hp.InputError(f"{folder} holds no finished replicate. Run its command again.")
        if stored.get("command") == "reproduce":
            _reproduction(folder, stored, table, jobs)
        elif stored.get("command") == "replay":
            _replay(folder, stored, replay.tidy(table))
        else:
            raise hp.InputError(
                f"{folder} was filled by `{stored.get('command')}`. Run that command again: it "
                "finds its replicates there."
            )


def _replay(folder: Path, stored: dict[str, Any], table: pd.DataFrame) -> None:
    summary = replay.summarise(table)
    replay.write(folder, table, summary, stored.get("not run", {}))
    print(replay.as_text(summary), replay.conclusion(table, summary), sep="\n\n")
    print(f"Report: {folder / 'report.html'}")


def _reproduction(
    folder: Path, stored: dict[str, Any], table: pd.DataFrame, processes: int | None
) -> None:
    most = int(table["replicate"].max())
    schedule = Schedule(stored.get("first", most), stored.get("cap", most))
    order = [*stored.get("titles", SETTINGS), *table["setting"].unique()]
    names = sorted(set(table["setting"]), key=order.index)
    settings = [_setting(name, stored) for name in names]
    plan = Plan(schedule.first, stored["--with-r"], settings, not_run=stored.get("not run", {}))
    verdicts = reproduction.write(folder, plan, schedule, table, stored["--seed"], processes)
    reproduction.announce(folder, plan, schedule, verdicts)


def _setting(name: str, stored: dict[str, Any]) -> Setting:
    """The setting as it was run. The earliest folders do not have its title."""
    if name in SETTINGS:
        plain = SETTINGS[name].figure, SETTINGS[name].title
    else:
        plain = "Stand-in" if name.endswith(STAND_IN) else "Your design", name
    figure, title = stored.get("titles", {}).get(name, plain)
    keys = {field.name: f"{field.name} of {name}" for field in fields(Setting)}
    values = {field: stored[key] for field, key in keys.items() if key in stored}
    values["coefficients"] = tuple(values["coefficients"])
    return replace(Setting(name, figure, title), **values)
