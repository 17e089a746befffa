"""`python -m validation agree`."""

from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console
from rich.progress import track

import hyperpar as hp
import rbridge
from validation._agreement import calls, own_data, references, second_opinions, table
from validation._agreement.data_options import DataOptions, Timeout, note, option, with_data_options
from validation._agreement.session import Session


@with_data_options
def main(
    reading: DataOptions,
    data: Annotated[
        list[str] | None,
        typer.Argument(
            help="Your own files, as for `hyperpar estimate`. They need R or --references."
        ),
    ] = None,
    recorded: Annotated[
        bool, typer.Option("--recorded", help="Use the recorded answers even if R is there.")
    ] = False,
    references_file: Annotated[
        Path | None, typer.Option("--references", help="A file that `record --out` wrote.")
    ] = None,
    packages: Annotated[
        str | None,
        typer.Option(metavar="A,B", help="R packages, or 'all'. Default: all; with DATA, mgcv."),
    ] = None,
    timeout: Timeout = None,
    brief: Annotated[
        bool, typer.Option("--brief", help="Print only the summary, and any row that failed.")
    ] = False,
    show_tolerances: Annotated[
        bool, typer.Option("--tolerances", help="Print the tolerances and their reasons, and stop.")
    ] = False,
    method: Annotated[str | None, option("Only these of reml,mml,gcv,cv,pcr,hilmm.")] = None,
) -> None:
    """Compare native results with R's. Exits with 1 if any of them disagree.

    Without DATA it runs built-in simulated cases: live for the R packages that are installed, and
    against their recorded answers for the others.
    """
    if show_tolerances:
        print(table.render_tolerances())
        return
    own_data.check_timeout(timeout)
    if data:
        if recorded and not references_file:
            raise hp.InputError(
                "Nothing is recorded for your own DATA. Run `record DATA --out FILE` where R is, "
                "and give that file as --references."
            )
        wanted, methods = own_data.choose(packages, method)
        if not references_file:
            _require([name for name in wanted if name != "lme4"])  # which few models need
        case, session = reading.case(data), Session(wanted, timeout)
        with own_data.replaying(references_file):
            for call in _progress(own_data.planned(case, wanted, methods)):
                session.add(case, call)
    else:
        reading.refuse_without_data("agree", method)
        records = references.load(references_file or references.SHIPPED)
        wanted = own_data.chosen("package", packages or "all", calls.PACKAGES)
        session = _on_built_in(records, wanted, recorded, timeout)
    _report(session, brief)


def _report(session: Session, brief: bool) -> None:
    if not session.rows:
        raise hp.InputError(own_data.NOTHING)
    failed = [row for row in session.rows if row.verdict == table.DISAGREE]
    if shown := failed if brief else session.rows:
        print(table.render(shown), end="\n\n")
    print(table.render_summary(session.rows), *session.provenance(), sep="\n")
    if failed:
        raise typer.Exit(1)


def _require(packages: list[str]) -> None:
    found = rbridge.available(*packages) if packages else {}
    if missing := [name for name, version in found.items() if not version]:
        raise hp.InputError(
            f"Your own DATA need --references, or live R with {', '.join(missing)}. "
            "Run: python -m rbridge doctor"
        )


def _on_built_in(
    records: list[references.Record], packages: list[str], recorded: bool, timeout: float | None
) -> Session:
    live = (
        [] if recorded else [name for name, found in rbridge.available(*packages).items() if found]
    )
    if not recorded and (absent := [name for name in packages if name not in live]):
        note(
            f"No live R for {', '.join(absent)}, so recorded answers are used. "
            "`python -m rbridge doctor` says what is missing."
        )
    everything = {*packages, "lme4"} == set(calls.PACKAGES)
    if everything and not second_opinions.has_python_glmnet():
        note('python-glmnet is left out. To add it, in the checkout: pip install ".[glmnet]"')
    session = Session(live, timeout)
    for case, answers in _progress(records):
        for call, answer in answers:
            if call.package in packages:
                session.add(case, call, answer)
        if everything:
            session.add_second_opinions(case)
    return session


def _progress(items: list[Any]) -> Any:
    console = Console(stderr=True)
    return track(
        items, "Comparing", console=console, transient=True, disable=not console.is_terminal
    )
