"""Imports run one way, between the packages and between the steps of hyperpar."""

import ast
import importlib
import subprocess
import sys

import pytest

from tests.shared import ROOT

PACKAGES = ["hyperpar", "rbridge", "validation"]
STEPS = ["_support", "_data", "_model", "_io", "_solvers", "_results", "_api", "_cli", "__main__"]


def uses(source):
    """Every dotted name that the source imports, or reaches through an imported package."""
    tree, aliases = ast.parse(source), {}
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
            aliases |= {alias.asname or alias.name: alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "relative imports hide the direction"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute) and getattr(node.value, "id", None) in aliases:
            yield f"{aliases[node.value.id]}.{node.attr}"


def faults(path, source):
    package, step = path.parts[0], path.parts[1].removesuffix(".py")
    for name in uses(source):
        target, member, *_ = [*name.split("."), None]
        if target not in PACKAGES:
            continue
        if PACKAGES.index(target) > PACKAGES.index(package):
            yield f"{path} imports {name} from a later package"
        elif target != package:
            if member not in (None, "__version__", *importlib.import_module(target).__all__):
                yield f"{path} uses the private name {name}"
        elif package == "hyperpar" and step in STEPS and member in STEPS[STEPS.index(step) + 1 :]:
            yield f"{path} imports {name} from a later step"


@pytest.mark.parametrize("package", PACKAGES)
def test_imports_run_one_way(package):
    files = sorted((ROOT / package).rglob("*.py"))
    assert len(files) > 10
    assert [f for path in files for f in faults(path.relative_to(ROOT), path.read_text())] == []


@pytest.mark.parametrize(
    ("path", "source"),
    [
        ("hyperpar/_api/a.py", "import rbridge"),
        ("hyperpar/_data/a.py", "from hyperpar._api.estimate import estimate"),
        ("rbridge/a.py", "from hyperpar._support import blas"),
        ("validation/a.py", "import hyperpar as hp\nhp._support"),
    ],
)
def test_a_wrong_import_is_caught(path, source):
    assert list(faults((ROOT / path).relative_to(ROOT), source))


@pytest.mark.parametrize(
    ("code", "absent"),
    [
        ("import hyperpar, rbridge", "numpy rpy2"),
        (
            "import hyperpar as hp; repr(hp.estimate(*hp.simulate(seed=0)))",
            "sklearn matplotlib dask rpy2 rbridge typer scipy.stats",
        ),
    ],
)
def test_heavy_libraries_load_only_when_used(code, absent):
    script = f"{code}\nimport sys\nprint(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "hyperpar" in loaded and not set(absent.split()) & set(loaded)
