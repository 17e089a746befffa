"""The pieces into which a pass over X is cut, and what each piece returns."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

Advance = Callable[[float], None]
"""Told of each block's number of cells, once it is done."""


@dataclass(frozen=True)
class Part:
    """The result for some of X: a term of a sum, and pieces to be joined in column order."""

    total: Any = 0.0
    pieces: tuple[Any, ...] = ()

    def __add__(self, later: "Part") -> "Part":
        return Part(self.total + later.total, self.pieces + later.pieces)


Task = Callable[..., Part]
"""Called as task(columns, span, advance, *arguments)."""


def spans(length: int, parts: int, unit: int = 1) -> list[range]:
    """Cut range(length) into at most `parts` ranges, at multiples of `unit`."""
    size = unit * -(-length // (parts * unit))
    return [range(start, min(start + size, length)) for start in range(0, length, size)]
