"""The options and manners that `reproduce` and `replay` have in common."""

import sys
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

import hyperpar as hp
import rbridge
from validation._replicates import single_threaded

Jobs = Annotated[int | None, typer.Option(min=1, help="Local processes. Default: one per core.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on the Dask cluster at this address.")
]
WithR = Annotated[
    bool, typer.Option("--with-r", help="Add mgcv, glmnet, penalized, ridge and HiLMM.")
]


def r_versions(only: Collection[str] = ()) -> dict[str, str | None]:
    """Give the versions of the baselines that --with-r needs: all five, or `only` some."""
    with single_threaded():  # this starts R
        versions = {name.lower(): (name, found) for name, found in rbridge.available().items()}
    if unknown := sorted(set(only) - set(versions)):
        raise hp.InputError(f"Unknown package {unknown[0]!r}. Choose among {', '.join(versions)}.")
    needed = dict(versions[name] for name in only or versions)
    if missing := [package for package, version in needed.items() if version is None]:
        raise hp.InputError(
            f"--with-r needs R with {', '.join(missing)}. `python -m rbridge doctor` says what is "
            "missing, and `python -m rbridge install` adds R packages."
        )
    return {f"version of {package}": version for package, version in needed.items()}


@contextmanager
def resumable(out: Path | None) -> Iterator[None]:
    """On Ctrl-C, say that nothing is lost."""
    try:
        yield
    except KeyboardInterrupt:
        kept = f" Finished replicates are in {out}: the same command resumes." if out else ""
        print(f"Interrupted.{kept}", file=sys.stderr)
        raise typer.Exit(130) from None
