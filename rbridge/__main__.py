"""`python -m rbridge`: check and complete the R side."""

import io
import re
import sys
from pathlib import Path
from typing import Annotated

import typer

from rbridge._errors import RError
from rbridge._setup.doctor import examine
from rbridge._setup.install import install_package
from rbridge._setup.packages import PACKAGES, available

app = typer.Typer(
    help="Check and complete the R side of hyperpar.",
    add_completion=False,
    pretty_exceptions_enable=False,
    no_args_is_help=True,
)


@app.command()
def doctor() -> None:
    """Report R, rpy2, BLAS and each package, with the command that mends each problem.

    Exits with 1 if there is a problem.
    """
    healthy = True
    for finding in examine():
        print(f"{finding.part:<10} {'ok' if finding.ok else 'PROBLEM':<8} {finding.text}")
        healthy &= finding.ok
    raise typer.Exit(0 if healthy else 1)


@app.command()
def install(
    packages: Annotated[
        list[str] | None, typer.Argument(help="R packages. By default the five baselines.")
    ] = None,
    repository: Annotated[
        str | None, typer.Option(help="Address or folder of a repository. By default R's own.")
    ] = None,
    library: Annotated[
        Path | None, typer.Option(help="Where to install. By default R's own library, or yours.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Install even what is there.")] = False,
) -> None:
    """Install missing R packages from your CRAN mirror, or from its archive if withdrawn.

    Exits with 2 if one could not be installed.
    """
    for name in packages or ():
        if not re.fullmatch(r"[A-Za-z][A-Za-z0-9.]+", name):
            raise typer.BadParameter(f"{name!r} is not the name of an R package.")
    failed = False
    for package, version in available(*packages or PACKAGES).items():
        if version is not None and not force:
            print(f"{package} {version} is already installed.")
            continue
        print(f"Installing {package} ...", file=sys.stderr)
        try:
            print(install_package(package, repository, library))
        except RError as error:
            print(f"Error: {error}", file=sys.stderr)
            failed = True
            if type(error) is not RError:
                break  # R itself is missing or dead
    raise typer.Exit(2 if failed else 0)


if __name__ == "__main__":
    if isinstance(sys.stdout, io.TextIOWrapper):  # a code page may lack a letter of a path
        sys.stdout.reconfigure(errors="backslashreplace")
    app(prog_name="python -m rbridge")
