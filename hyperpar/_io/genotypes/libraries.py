"""The optional libraries that decode binary formats, and their open files."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

from hyperpar._support.errors import InputError


def library(name: str, path: Path) -> ModuleType:
    try:
        return import_module(name)
    except ImportError as error:
        raise InputError(
            f"Reading {path} needs the package {name} ({error}). In hyperpar's folder, run "
            f'pip install ".[genotypes]", or else pip install {name}.'
        ) from None


class Handles:
    """Open readers of one file. None is thread-safe or picklable, so each user borrows its own."""

    def __init__(self, opener: Callable[[], Any]) -> None:
        self._opener = opener
        self._idle: dict[int, list[Any]] = {}  # by process: a fork shares its parent's offsets

    @contextmanager
    def borrowed(self) -> Iterator[Any]:
        idle = self._idle.setdefault(os.getpid(), [])
        try:
            handle = idle.pop()
        except IndexError:
            handle = self._opener()
        yield handle
        idle.append(handle)

    def __reduce__(self) -> tuple[Any, ...]:
        return Handles, (self._opener,)
