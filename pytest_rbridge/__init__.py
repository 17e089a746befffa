"""The pytest plugin: the fixture `r_record`, its options, and the marker `needs_r`.

pytest loads it in every project of the environment, so it imports rbridge only when a test asks.
"""

import functools
import hashlib
import re
from collections import Counter, defaultdict
from collections.abc import Generator, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    import rbridge

FOLDER = "r_records"
_LONGEST_NAME = 100  # characters; Windows allows 260 for a whole path
_PASSED = pytest.StashKey[bool]()
_RECORDING = pytest.StashKey["rbridge.Recording"]()
_MODES = {
    "record": "Ask R again in each test that uses r_record, and replace its record.",
    "check": "Ask R again, write nothing, and fail where its answer differs from the record.",
    "replay": "Never ask R: a call that has no record fails.",
}


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("rbridge", "testing against R")
    for mode, text in _MODES.items():
        group.addoption(f"--r-{mode}", action="store_true", help=text)
    group.addoption(
        "--r-require",
        default="",
        metavar="A,B",
        help="R packages without which a needs_r test fails instead of being skipped.",
    )


def pytest_configure(config: pytest.Config) -> None:
    _mode(config)
    config.addinivalue_line(
        "markers", "needs_r(*packages): skip without R and these packages, unless it has a record"
    )
    config.addinivalue_line("markers", "r_record: set on each test that uses that fixture")


def _mode(config: pytest.Config) -> Any:
    given = [mode for mode in _MODES if config.getoption(f"r_{mode}")]
    if len(given) > 1:
        raise pytest.UsageError(f"--r-{given[0]} and --r-{given[1]} exclude each other.")
    return given[0] if given else "auto"


def _records(item: pytest.Item) -> bool:
    return "r_record" in getattr(item, "fixturenames", ())


def pytest_itemcollected(item: pytest.Item) -> None:
    if _records(item):
        item.add_marker("r_record")


def _path(item: pytest.Item) -> Path:
    """A name that some file system would refuse, or confuse with another, gets a hash."""
    name = ".".join([*(n.name for n in item.listchain() if isinstance(n, pytest.Class)), item.name])
    safe = re.sub(r"[^\w.\[\]-]", "_", name, flags=re.ASCII)[:_LONGEST_NAME]
    if safe.lower() != name:
        safe += "-" + hashlib.sha256(name.encode()).hexdigest()[:6]
    return item.path.parent / FOLDER / item.path.stem / f"{safe}.json"


@functools.cache
def _installed(package: str) -> bool:
    import rbridge

    return rbridge.available(package)[package] is not None


def pytest_runtest_setup(item: pytest.Item) -> None:
    markers = list(item.iter_markers("needs_r"))
    if not markers:
        return
    if _records(item) and _mode(item.config) in ("auto", "replay") and _path(item).exists():
        return
    for package in (name for marker in markers for name in marker.args or ("base",)):
        if not _installed(package):
            reason = f"live R{f' with {package}' * (package != 'base')} is not available"
            required = item.config.getoption("r_require")
            if package in required.split(",") or (required and package == "base"):
                pytest.fail(f"{reason}, but it is required", pytrace=False)
            pytest.skip(reason)


@pytest.fixture
def r_record(request: pytest.FixtureRequest) -> Iterator["rbridge.Recording"]:
    """Keep R's answers to this test in r_records/ beside its file, and replay them after.

    It is an `rbridge.Recording`, whose `assert_close(native, r)` compares readably.
    """
    import rbridge

    with rbridge.recording(_path(request.node), _mode(request.config)) as record:
        request.node.stash[_RECORDING] = record
        yield record
    # A test that failed may not have reached all its calls, and a replay changes no file.
    if request.node.stash.get(_PASSED, False) and any(c[0] == "recorded" for c in record.calls):
        record.prune()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item: pytest.Item) -> Generator[None, Any, Any]:
    """The calls travel on the report, which reaches the summary from xdist's workers too."""
    report = yield
    if report.when == "call" and _RECORDING in item.stash:
        item.stash[_PASSED] = report.passed
        report.r_calls = list(item.stash[_RECORDING].calls)
    return report


def pytest_terminal_summary(terminalreporter: Any) -> None:
    counts: Counter[str] = Counter()
    versions: dict[str, set[str]] = defaultdict(set)
    for reports in terminalreporter.stats.values():
        for how, found in (call for report in reports for call in getattr(report, "r_calls", ())):
            counts[how] += 1
            versions[how] |= {f"{name} {v}" for name, v in found.items() if name != "rpy2"}
    for how, count in sorted(counts.items()):
        source = "without running" if how == "replayed" else "with live"
        named = ", ".join(sorted(versions[how], key=lambda text: (text[:2] != "R ", text.lower())))
        terminalreporter.write_line(f"R's answers: {count} {how}, {source} {named}.")
