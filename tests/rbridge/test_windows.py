"""What differs on Windows, with a stand-in for its registry."""

import sys
from contextlib import nullcontext
from types import SimpleNamespace

import pytest

from rbridge._setup import remedies
from tests.rbridge.tools import python


@pytest.fixture
def windows(monkeypatch, tmp_path):
    """Give the two roots of an empty registry, in which a key is a dict."""
    roots = {"HKEY_CURRENT_USER": {}, "HKEY_LOCAL_MACHINE": {}}

    def open_key(key, name):
        if name not in key:
            raise FileNotFoundError(name)
        return nullcontext(key[name])

    def subkeys(key):
        return [name for name in key if name != "InstallPath"]

    registry = SimpleNamespace(
        **roots,
        OpenKeyEx=open_key,
        QueryInfoKey=lambda key: (len(subkeys(key)), 0, 0),
        EnumKey=lambda key, k: subkeys(key)[k],
        QueryValueEx=lambda key, name: (key[name], 1),
    )
    monkeypatch.setitem(sys.modules, "winreg", registry)
    monkeypatch.setattr(remedies, "WINDOWS", True)
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("R_HOME", raising=False)
    return roots.values()


def test_r_is_looked_up_in_the_registry(windows, tmp_path):
    def installed(name):
        (tmp_path / name / "bin").mkdir(parents=True)
        (tmp_path / name / "bin" / "R").touch(0o755)
        return {"InstallPath": str(tmp_path / name)}

    user, machine = windows
    assert "winget install" in remedies.missing_r()
    machine[r"Software\R-core\R"] = {v: installed(v) for v in ("4.10.0", "4.9.1", "5 Pre-release")}
    assert remedies.r_program() == str(tmp_path / "4.10.0" / "bin" / "R")
    user[r"Software\R-core\R"] = installed("own")
    assert remedies.r_program() == str(tmp_path / "own" / "bin" / "R")


def test_commands_are_written_for_its_shells(windows, monkeypatch):
    assert remedies.quoted(r"C:\env\python.exe") == r"C:\env\python.exe"
    assert remedies.quoted(r"C:\My env\python.exe") == r'"C:\My env\python.exe"'
    monkeypatch.setenv("R_HOME", r"C:\R")
    assert r"'C:\R'" in remedies.missing_r() and "unset" not in remedies.missing_r()
    monkeypatch.setattr(remedies, "r_version", lambda: (4, 2, 2))
    assert "&&" not in remedies.failed_start("no DLL")


def test_greek_letters_are_spelled_out_where_the_code_page_lacks_them():
    code = (
        "from validation.__main__ import main; from validation._reproduction.claims import CLAIMS;"
        "main(['--help']); print(*(claim.text for claim in CLAIMS))"
    )
    done = python("-c", code, PYTHONIOENCODING="ascii")
    assert done.returncode == 0, done.stderr
    assert "MML estimates sigma2 better" in done.stdout and "\\u" not in done.stdout
