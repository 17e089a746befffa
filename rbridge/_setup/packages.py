"""Which R packages are there."""

from pathlib import Path

from rbridge._errors import RUnavailable
from rbridge._setup import remedies
from rbridge._worker.calls import call

PACKAGES = ("mgcv", "glmnet", "penalized", "ridge", "HiLMM")
SCRIPT = Path(__file__).with_suffix(".R")


def available(*packages: str) -> dict[str, str | None]:
    """Map R packages to their versions, with None for each that is missing, or for all without R.

    By default these are mgcv, glmnet, penalized, ridge and HiLMM.
    """
    names = tuple(dict.fromkeys(packages or PACKAGES))
    try:
        return call(SCRIPT, "installed_versions", {"packages": names})[0]
    except RUnavailable:
        return dict.fromkeys(names)


def versions(*packages: str) -> dict[str, str]:
    """Give the versions of R, rpy2 and those of the packages that are installed."""
    r_version = call(SCRIPT, "describe", {})[0]["version"]
    found = {k: v for k, v in available(*packages).items() if v} if packages else {}
    return {"R": r_version, "rpy2": str(remedies.rpy2_version()), **found}


def require(package: str) -> dict[str, str]:
    """Give the versions of R, rpy2 and a package, or raise with the command that installs it."""
    if package not in (found := versions(package)):
        raise RUnavailable(remedies.missing_package(package))
    return found
