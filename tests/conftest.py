"""Tiers of tests: those that need the real data or live R skip, with a reason, without them."""

import os

import pytest
from hypothesis import settings

from tests.shared import DATA

settings.register_profile("quick", derandomize=True, max_examples=25, deadline=None, database=None)
settings.load_profile("quick")

# CI lists here what must not be skipped: "shared_data", and names of R packages.
REQUIRED = set(os.environ.get("HYPERPAR_REQUIRE", "").split(","))


def pytest_configure(config):
    config.option.r_require = ",".join(
        filter(None, [config.option.r_require, *REQUIRED - {"shared_data"}])
    )


def missing(name, reason):
    if name in REQUIRED:
        pytest.fail(f"{reason}, but HYPERPAR_REQUIRE names {name}", pytrace=False)
    pytest.skip(reason)


def pytest_runtest_setup(item):
    if item.get_closest_marker("shared_data") and not DATA.is_dir():
        missing("shared_data", "the real data are not in ../shared/data")
