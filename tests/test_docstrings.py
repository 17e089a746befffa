"""The public names' docstrings and signatures: examples that run, and real types."""

import doctest
import inspect
import re
from functools import cached_property
from typing import Any

import pytest
from matplotlib import pyplot

import hyperpar
import rbridge
import validation

PACKAGES = (hyperpar, rbridge, validation)
TOP_LEVEL = {f"{p.__name__}.{name}": getattr(p, name) for p in PACKAGES for name in p.__all__}
R_PACKAGES = {
    "base": "rbridge.run rbridge.RError rbridge.RCrash rbridge.RTimeout",
    "mgcv": "rbridge.mgcv rbridge.compare rbridge.RFit rbridge.RFit.predict "
    "validation.agree validation.assert_agrees",
    "glmnet": "rbridge.glmnet",
    "lme4": "rbridge.lme4",
    "penalized": "rbridge.penalized",
    "ridge": "rbridge.ridge",
    "HiLMM": "rbridge.hilmm",
}
NEEDS_R = {name: package for package, names in R_PACKAGES.items() for name in names.split()}


def members(cls):
    """The public methods and properties that our own classes give it, as functions."""
    for name in dir(cls):
        value = inspect.getattr_static(cls, name)
        if isinstance(value, property | cached_property | staticmethod | classmethod):
            value = getattr(value, "fget", None) or getattr(value, "func", None) or value.__func__
        ours = inspect.isfunction(value) and value.__module__.startswith(("hyperpar", "rbridge"))
        if ours and not name.startswith("_"):
            yield name, value


PUBLIC = TOP_LEVEL | {
    f"{owner}.{name}": member
    for owner, cls in TOP_LEVEL.items()
    if inspect.isclass(cls)
    for name, member in members(cls)
}


def examples(value):
    found = doctest.DocTestParser().get_examples(value.__doc__ or "")
    return [example for example in found if not example.options.get(doctest.SKIP)]


def untyped(value):
    """The parameters, and "return", that have no type or may be anything."""
    function = value.__init__ if inspect.isclass(value) else value
    if not inspect.isfunction(function):
        return []
    signature = inspect.signature(function)
    hints = {name: p.annotation for name, p in signature.parameters.items() if name != "self"}
    return [
        name
        for name, hint in (hints | {"return": signature.return_annotation}).items()
        if hint is signature.empty or re.search(r"(^|\| )(typing\.)?Any($| \|)", str(hint))
    ]


def with_examples():
    once = {value: name for name, value in reversed(PUBLIC.items()) if examples(value)}
    ends_r = ("rbridge.RCrash", "rbridge.RTimeout")  # last, so that R loads its packages once
    for name in sorted(once.values(), key=lambda name: (name in ends_r, name)):
        marks = [pytest.mark.needs_r(NEEDS_R[name])] if name in NEEDS_R else []
        yield pytest.param(name, marks=marks)


@pytest.mark.filterwarnings("error::hyperpar.HyperparWarning")
@pytest.mark.parametrize("name", list(with_examples()))
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    test = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {}, name, None, 0)
    report = []
    result = doctest.DocTestRunner(verbose=False).run(test, out=report.append)
    pyplot.close("all")
    assert not result.failed, "".join(report)


def test_every_top_level_name_has_an_example():
    assert [name for name, value in TOP_LEVEL.items() if not examples(value)] == []


def test_every_public_member_has_a_docstring():
    assert [name for name, value in PUBLIC.items() if not value.__doc__] == []


def test_public_signatures_have_real_types():
    assert {name: found for name, value in PUBLIC.items() if (found := untyped(value))} == {}


def test_a_missing_type_and_a_skipped_example_are_caught():
    def careless(a, b: Any, c: "Any | None", d: dict[str, Any], e: int) -> Any:
        """
        >>> careless()  # doctest: +SKIP
        """

    assert untyped(careless) == ["a", "b", "c", "return"]
    assert examples(careless) == []
