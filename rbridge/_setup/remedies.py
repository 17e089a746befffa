"""What is missing between Python and R, and the command that mends it. Needs neither R nor rpy2."""

import contextlib
import importlib.util
import os
import re
import shlex
import shutil
import subprocess
import sys
from importlib import metadata
from pathlib import Path

WINDOWS = sys.platform == "win32"
_REGISTRY_KEY = r"Software\R-core\R"


def quoted(program: str) -> str:
    """Quote a program's path for this system's shell. Windows knows only double quotes."""
    return subprocess.list2cmdline([program]) if WINDOWS else shlex.quote(program)


PYTHON = quoted(sys.executable)
DOCTOR = f"{PYTHON} -m rbridge doctor"


def r_program() -> str | None:
    """Find R as rpy2 does: under R_HOME, or else on PATH, or else in the Windows registry."""
    home = os.environ.get("R_HOME")
    if not home and (found := shutil.which("R")):
        return found
    home = home or (_registered_home() if WINDOWS else None)
    if not home:
        return None
    return shutil.which("R", path=os.pathsep.join(str(Path(home, b)) for b in ("bin", "bin/x64")))


def _registered_home() -> str | None:
    """The user's own R before the machine's. R's installer writes a key for each version."""
    registry = importlib.import_module("winreg")
    for root in (registry.HKEY_CURRENT_USER, registry.HKEY_LOCAL_MACHINE):
        with contextlib.suppress(OSError), registry.OpenKeyEx(root, _REGISTRY_KEY) as key:
            names = [registry.EnumKey(key, k) for k in range(registry.QueryInfoKey(key)[0])]
            numbered = [name for name in names if re.fullmatch(r"\d+(\.\d+)*", name)]
            if not numbered:
                return registry.QueryValueEx(key, "InstallPath")[0]
            newest = max(numbered, key=lambda name: [*map(int, name.split("."))])
            with registry.OpenKeyEx(key, newest) as version:
                return registry.QueryValueEx(version, "InstallPath")[0]
    return None


def r_version() -> tuple[int, ...] | None:
    """Ask R for its version, without rpy2."""
    if (program := r_program()) is None:
        return None
    try:
        answer = subprocess.run([program, "--version"], capture_output=True, text=True, timeout=30)
    except (OSError, subprocess.TimeoutExpired):
        return None
    found = re.search(r"R version (\d+)\.(\d+)\.(\d+)", answer.stdout + answer.stderr)
    return tuple(map(int, found.groups())) if found else None


def rpy2_version() -> str | None:
    """From 3.6 the part that the worker uses can also be installed alone."""
    for name in ("rpy2", "rpy2-rinterface"):
        with contextlib.suppress(metadata.PackageNotFoundError):
            return metadata.version(name)
    return None


def rpy2_requirement(version: tuple[int, ...] | None) -> str:
    """Give the rpy2 that fits an R: the 3.6 series calls `R_getVar`, which R has from 4.5."""
    return "rpy2>=3.5.17,<3.6" if version and version < (4, 5) else "rpy2>=3.6"


def install_r() -> str:
    if WINDOWS:
        return "winget install RProject.R"
    if shutil.which("apt-get") or Path("/etc/debian_version").exists():
        return "sudo apt-get install r-base-dev r-cran-mgcv r-cran-glmnet"
    if sys.platform == "darwin":
        return "brew install r"
    return "conda install -c conda-forge r-base r-mgcv r-glmnet"


def install_rpy2() -> str:
    """rpy2 is compiled against one R, so a cached wheel may belong to an earlier one."""
    return f'{PYTHON} -m pip install --no-cache-dir "{rpy2_requirement(r_version())}"'


def missing_r() -> str | None:
    if r_program() is not None:
        return None
    if home := os.environ.get("R_HOME"):
        unset = "set R_HOME= (in PowerShell: $env:R_HOME=$null)" if WINDOWS else "unset R_HOME"
        return f"R_HOME is '{home}', which holds no bin/R. Correct it, or run: {unset}"
    return f"R is not on PATH. Set R_HOME if it is installed, or else run: {install_r()}"


def missing_part() -> str | None:
    """Say which of R and rpy2 is not installed, or give None."""
    if problem := missing_r():
        return problem
    if importlib.util.find_spec("rpy2") is None:
        return f"rpy2 is not installed. Run: {install_rpy2()}"
    return None


def failed_start(error: str) -> str:
    """Explain an rpy2 that is installed but cannot load this R."""
    version = r_version()
    if version is None:
        return f"{r_program()} does not run ({error}). Install R again: {install_r()}"
    return (
        f"rpy2 {rpy2_version()} cannot load R {'.'.join(map(str, version))} ({error}). Install "
        f"one that fits: {PYTHON} -m pip uninstall -y rpy2 rpy2-rinterface rpy2-robjects"
        f"{', and then: ' if WINDOWS else ' && '}{install_rpy2()}"
    )


def missing_package(package: str) -> str:
    return f"The R package {package} is not installed. Run: {PYTHON} -m rbridge install {package}"
