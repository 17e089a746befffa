"""The command line of `python -m validation replay`."""

import hashlib
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer
from rich.console import Console

import hyperpar as hp
from validation._paper import files, options
from validation._paper.settings import SETTINGS, Setting, choose
from validation._replay import baselines, draws, native, report
from validation._replicates import Job, Row, Store, Workers, describe, run, single_threaded

STORED = {name: setting for name, setting in SETTINGS.items() if setting.stored}
_OF_THE_LARGE = 10


def main(
    authors: Annotated[
        Path, typer.Argument(metavar="DIR", help="A clone of github.com/markvdwiel/Hyperpar.")
    ],
    settings: Annotated[
        list[str] | None,
        typer.Argument(metavar="[SETTING]...", help=f"Default: all of {', '.join(STORED)}."),
    ] = None,
    replicates: Annotated[
        int | None,
        typer.Option(min=1, help=f"Default: all, but {_OF_THE_LARGE} of the large setting."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(help="Folder for a report. A run there is resumed.")
    ] = None,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    with_r: options.WithR = False,
) -> None:
    """Regenerate the authors' data sets with R, and compare with their stored results."""
    files.check_clone(authors)
    replays, not_run = _find(authors, choose(settings, STORED), with_r)
    deciding: dict[str, Any] = {"command": "replay", "--with-r": with_r}
    deciding |= options.r_versions() if with_r else {}
    deciding |= {f"the files of {replay.setting.name}": replay.digest() for replay in replays}
    with Store(out, deciding, report.OUTPUTS) as store, options.resumable(out):
        store.remark({"not run": not_run})
        with Console(file=sys.stderr).status("Stepping through R's random numbers"):
            work = [replay.job(replicates) for replay in replays]
        table = report.tidy(run(work, store, seed=0, workers=Workers(jobs, scheduler)))
        summary = report.summarise(table)
        if out is not None:
            report.write(out, table, summary, not_run)
    print(report.as_text(summary), report.conclusion(table, summary), sep="\n\n")
    if out is not None:
        print(f"Report: {out / 'report.html'}")
    if not summary["agrees"].all() or (table["error"] != "").any():
        raise typer.Exit(1)


@dataclass(frozen=True)
class _Replay:
    setting: Setting
    data: files.RealData | None
    stored: Sequence[Mapping[str, Mapping[str, float]]]
    with_r: bool

    @property
    def design(self) -> Any:
        return None if self.data is None else self.data.X

    def digest(self) -> list[str | None]:
        results = hashlib.sha256(repr(self.stored).encode()).hexdigest()[:12]
        return [results, self.data.digest() if self.data else None]

    def job(self, replicates: int | None) -> Job:
        default = _OF_THE_LARGE if self.setting.name == "large" else len(self.stored)
        count = min(replicates or default, len(self.stored))
        with single_threaded():  # this may start R
            states = draws.starting_states(self.setting, self.design, count)
        return Job(self.setting.name, partial(self.compare, states), count)

    def compare(self, states: Any, replicate: int, rng: np.random.Generator) -> list[Row]:
        data = draws.draw(self.setting, self.design, states[replicate - 1])
        case = native.Case(self.setting, data, self.stored[replicate - 1])
        rows: list[Row] = []
        for module in (native, baselines) if self.with_r else (native,):
            try:
                rows.extend(module.BY_KIND[self.setting.kind](case))
            except Exception as error:  # keep the comparisons that were made
                rows.append({"error": describe(error)})
        return rows


def _find(
    authors: Path, settings: Sequence[Setting], with_r: bool
) -> tuple[list[_Replay], dict[str, str]]:
    replays, not_run = [], {}
    for setting in settings:
        try:
            stored = files.read_results(authors, str(setting.stored))
            data = files.read_data(authors, setting.data) if setting.data else None
        except files.MissingFile as missing:
            not_run[setting.name] = str(missing)
            print(f"Note: {setting.name} is not run: {missing}.", file=sys.stderr)
            continue
        replays.append(_Replay(setting.on(data.X.shape) if data else setting, data, stored, with_r))
    if not replays:
        raise hp.InputError(f"{authors} lacks the files of every setting that was asked for.")
    return replays, not_run
