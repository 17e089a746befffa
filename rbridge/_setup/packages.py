"""Which R packages are there."""

from pathlib import Path

from rbridge._errors import RUnavailable
from rbridge._setup import remedies
from rbridge._worker.calls import call

PACKAGES = ("mgcv", "glmnet", "penalized", "ridge", "HiLMM")
SCRIPT = Path(__file__).with_suffix(".R")


def available(*packages: str) -> dict[str, str | None]:
    """Say which R packages are installed.

    Args:
        *packages: Their names. By default mgcv, glmnet, penalized, ridge and HiLMM.

    Returns:
        Each package's version: None for one that is missing, and for all without R.

    Examples:
        >>> import rbridge
        >>> rbridge.available("no.such.package")
        {'no.such.package': None}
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
