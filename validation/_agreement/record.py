"""`python -m validation record`."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

import hyperpar as hp
import rbridge
from validation._agreement import calls, own_data, references, simulated
from validation._agreement.data_options import DataOptions, Timeout, option, with_data_options
from validation._drafts import check_target, replacing


@with_data_options
def main(
    reading: DataOptions,
    data: Annotated[
        list[str] | None, typer.Argument(help="Your own files, as for `hyperpar estimate`.")
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(help="Where to write. Without DATA, by default the file that `agree` reads."),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace the file if it exists.")] = False,
    timeout: Timeout = None,
    packages: Annotated[str | None, option("R packages, or 'all'. Default: mgcv.")] = None,
    method: Annotated[str | None, option("Only these of reml,mml,gcv,cv,pcr,hilmm.")] = None,
) -> None:
    """Run R, and store its answers for `agree --references`.

    With DATA the file holds fingerprints of the data. Without, it holds the built-in cases.
    """
    own_data.check_timeout(timeout)
    if not data:
        reading.refuse_without_data("record", packages, method)
        check_target(out := out or references.SHIPPED, force)
        _built_in(out, timeout)
        return
    if out is None:
        raise hp.InputError("Name the file for R's answers: record DATA --out FILE.json")
    check_target(out, force)
    wanted, methods = own_data.choose(packages, method)
    case = reading.case(data)
    planned = own_data.planned(case, wanted, methods)
    _require([call.package for call in planned])
    with replacing(out) as draft, rbridge.recording(draft, "record"):
        for call in planned:
            print(f"Recording {call.label}", file=sys.stderr)
            calls.ask(case, call, timeout)
    print(
        f"Recorded {len(planned)} calls in {out}. Repeat the options with: agree --references {out}"
    )


def _require(packages: Sequence[str]) -> None:
    if missing := [name for name, version in rbridge.available(*packages).items() if not version]:
        raise hp.InputError(
            f"Recording needs live R with {', '.join(missing)}. Run: python -m rbridge doctor"
        )


def _built_in(out: Path, timeout: float | None) -> None:
    plans = [(case, list(calls.plan(case))) for case in simulated.cases()]
    _require(list(dict.fromkeys(call.package for _, plan in plans for call in plan)))
    records = []
    for case, plan in plans:
        print(f"Recording {case.name}", file=sys.stderr)
        records.append(references.Record(case, [(c, calls.ask(case, c, timeout)) for c in plan]))
    with replacing(out) as draft:
        draft.write_text(references.dumps(records), "utf-8")
    count = sum(len(record.answers) for record in records)
    print(f"Recorded {count} calls on {len(records)} cases in {out}.")
