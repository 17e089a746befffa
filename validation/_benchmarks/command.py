"""`python -m validation benchmark`."""

import os
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

import typer
from rich.console import Console
from threadpoolctl import threadpool_info

import hyperpar as hp
from validation._benchmarks import release as releases
from validation._benchmarks import report
from validation._benchmarks.contenders import Bench
from validation._benchmarks.jobs import JOBS
from validation._benchmarks.results import run_job

_PATIENCE = 3.0  # seconds, after which a contender is not repeated within a run


def main(
    jobs: Annotated[
        list[str] | None,
        typer.Argument(help=f"Any of {', '.join(JOBS)}. Default: all but the slowest."),
    ] = None,
    small: Annotated[
        bool, typer.Option("--small", help="Run once on tiny data, and judge only the answers.")
    ] = False,
    data: Annotated[Path, typer.Option(help="The folder that holds mouse/.")] = Path(
        "../shared/data"
    ),
    plot: Annotated[
        Path | None, typer.Option(help="Save the scaling jobs' plot as this new PNG file.")
    ] = None,
    release: Annotated[
        str,
        typer.Option(help="The earlier hyperpar to time beside this one: a checkout or commit."),
    ] = releases.RELEASE,
    runs: Annotated[
        int, typer.Option(min=1, help="Separate runs of each contender. Their median is judged.")
    ] = 3,
    limit: Annotated[
        float | None,
        typer.Option(min=1, help="Stop a peer after this many seconds, and bound the ratio."),
    ] = None,
    keep: Annotated[
        Path | None, typer.Option(help="Keep the simulated files in this folder, and reuse them.")
    ] = None,
) -> None:
    """Time hyperpar beside its peers, and print a Markdown table.

    Exits with 1 if a target is missed, answers disagree or a contender fails.
    A peer that is not installed is skipped. Temporary files take up to 1.5 GB.
    """
    names = _chosen(jobs or [], plot)
    threads = min((pool["num_threads"] for pool in threadpool_info()), default=1)
    console, results = Console(stderr=True), []
    with TemporaryDirectory(prefix="hyperpar-") as home:
        earlier = releases.unpack(release, Path(home))
        if earlier is None and release != releases.RELEASE:
            raise hp.InputError(f"--release {release} is neither a checkout nor a commit.")
        for root in filter(None, (releases.TODAY, earlier)) if not small else ():
            releases.byte_compile(root)
        if keep:
            (keep := keep.resolve()).mkdir(parents=True, exist_ok=True)
        needs = {need for name in names for peer in JOBS[name].peers for need in peer.needs}
        remarks = f" Release: {release}." * ("release:" in needs)
        remarks += report.bolt_build() if "program:bolt" in needs else ""
        print(report.heading(threads, remarks), flush=True)
        patience, runs = (0, 1) if small else (_PATIENCE, runs)
        for number, name in enumerate(names, 1):
            status = console.status(f"{name} ({number} of {len(names)})", refresh_per_second=1)
            with TemporaryDirectory(dir=home) as folder, status:
                bench = Bench(
                    Path(folder), data.resolve(), threads, patience, runs, limit, keep, earlier
                )
                results.append(run_job(JOBS[name], bench, small))
            print(report.row(results[-1]), flush=True)
    if plot and (scaling := [r for r in results if r.job.scaling and r.ours.timing]):
        report.plot_scaling(scaling, plot)
    elif plot:
        print(f"No scaling job ran, so {plot} was not written.", file=sys.stderr)
    if any(result.verdict.isupper() for result in results):
        raise typer.Exit(1)


def _chosen(jobs: list[str], plot: Path | None) -> list[str]:
    """Check the arguments before any time is spent."""
    if os.name != "posix":
        raise hp.InputError("The benchmark measures processes as Linux and macOS do. Use WSL.")
    if unknown := [name for name in jobs if name not in JOBS]:
        raise hp.InputError(f"Unknown job {unknown[0]!r}. Choose from {', '.join(JOBS)}.")
    names = list(dict.fromkeys(jobs)) or [name for name, job in JOBS.items() if job.default]
    if plot and not any(JOBS[name].scaling for name in names):
        raise hp.InputError("--plot draws the scaling jobs. Add one, such as scaling-plink.")
    if plot and (plot.suffix != ".png" or plot.exists() or not plot.parent.is_dir()):
        raise hp.InputError(f"--plot needs a new .png file in an existing folder, got {plot}.")
    return names
