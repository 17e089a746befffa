"""What a newcomer finds in the help."""

import re

import pytest

from hyperpar._solvers.methods import METHODS


@pytest.mark.parametrize("command", ["estimate", "compare", "assess", "correlate"])
def test_the_response_is_the_first_option(cli, command):
    assert re.findall(r"^  (--[\w-]+)", cli(f"{command} --help").out, re.M)[0] == "--response"


@pytest.mark.parametrize("command", ["estimate", "compare", "assess"])
def test_each_method_is_explained(cli, command):
    section = cli(f"{command} --help").out.split("Methods to choose from:\n")[1].split("\n\n")[0]
    assert re.findall(r"^  (\w+) +\w+", section, re.M) == ["auto", *METHODS]
