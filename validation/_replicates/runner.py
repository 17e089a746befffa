"""Run what a store still lacks, and show the progress."""

import sys
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager

import pandas as pd
from rich.console import Console
from rich.markup import escape
from rich.progress import MofNCompleteColumn, Progress

import hyperpar as hp
from validation._replicates.job import Job
from validation._replicates.store import Store
from validation._replicates.workers import Workers


def run(jobs: Sequence[Job], store: Store, *, seed: int, workers: Workers) -> pd.DataFrame:
    """Return the rows of all replicates. They do not depend on the workers, nor on interruptions.

    A replicate that raises leaves one row, with the cause under `error`, and the rest go on.
    """
    tasks = store.pending(jobs)
    total = sum(job.replicates for job in jobs)
    if len(tasks) < total and not store.in_use:
        print(f"Resuming: {total - len(tasks):,} of {total:,} replicates done.", file=sys.stderr)
    if tasks and store.other_versions and not store.in_use:
        print(
            f"Note: adding replicates of hyperpar {hp.__version__} to those of "
            f"{', '.join(store.other_versions)}. Each is marked with its version.",
            file=sys.stderr,
        )
    store.in_use |= bool(tasks) or not store.other_versions
    left = Counter(job.name for job, _ in tasks)
    with _progress(left) as advance, closing(workers.outcomes(tasks, seed)) as outcomes:
        for name, replicate, rows in outcomes:
            store.add(name, replicate, rows)
            advance(name)
    table = store.table({job.name: job.replicates for job in jobs})
    _tell_failures(table[table["error"] != ""])
    return table


@contextmanager
def _progress(left: Counter[str]) -> Iterator[Callable[[str], None]]:
    """Draw a bar on a terminal; in a log, write a line for each finished job."""
    console = Console(file=sys.stderr)
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    bar = Progress(
        *columns,
        console=console,
        transient=True,
        redirect_stdout=False,
        redirect_stderr=False,
        disable=not console.is_terminal,
    )
    task = bar.add_task("Starting", total=left.total())

    def advance(name: str) -> None:
        left[name] -= 1
        bar.update(task, advance=1, description=escape(name))
        if not left[name] and not console.is_terminal:
            print(f"Finished {name}; {left.total():,} replicates to go.", file=sys.stderr)

    with bar:
        yield advance


def _tell_failures(failed: pd.DataFrame) -> None:
    for name, rows in failed.groupby("setting", sort=False):
        print(
            f"Note: {name} had a failure in {rows['replicate'].nunique()} of its replicates. "
            f"The first: {rows['error'].iloc[0]}",
            file=sys.stderr,
        )
