"""Type aliases."""

from collections.abc import Sequence
from typing import Any, Literal, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Boundary: TypeAlias = Literal["no_signal", "no_noise"] | None
MissingCodes: TypeAlias = (
    str | float | Sequence[str | float] | dict[str, str | float | Sequence[str | float]] | None
)
"""Codes for a missing value: one, several, or a dict of them by column or file."""
