"""Evidence that hyperpar is right. `python -m validation --help` lists the commands."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from validation._agreement.own_data import agree, assert_agrees

__all__ = ["agree", "assert_agrees"]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'validation' has no attribute {name!r}")
    return getattr(import_module("validation._agreement.own_data"), name)


def __dir__() -> list[str]:
    return list(__all__)
