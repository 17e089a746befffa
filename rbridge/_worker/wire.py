"""The messages between the caller and the worker. Neither side needs the other's libraries."""

import pickle
from typing import IO, Any, NamedTuple

NA_INTEGER = -(2**31)


class RValue(NamedTuple):
    """An R object as R stores it: a typed vector with attributes.

    `kind` is R's `typeof`. `data` is None for "NULL", an array for "double", "integer" and
    "logical" (NA_INTEGER is NA in the last two), a list of str or None for "character", and a
    list of RValue for "list". An array keeps its shape, which stands for the `dim` attribute.
    """

    kind: str
    data: Any
    attributes: dict[str, "RValue"]


class Request(NamedTuple):
    """Evaluate the R `source`, then call its `function` with the named list `values`."""

    source: str
    function: str
    values: RValue
    folder: str | None = None
    """The working directory."""
    watch: bool = False
    """Whether to report the files that R opens."""


class Reply(NamedTuple):
    """The value of a call, or else its `error`, with the warnings that R gave on the way."""

    value: RValue | None = None
    warnings: tuple[str, ...] = ()
    error: str | None = None
    absent: str | None = None
    """The package for want of which the call failed."""
    opened: tuple[str, ...] = ()


def send(stream: IO[bytes], message: Request | Reply) -> None:
    """Write one message. Protocol 5 writes a contiguous array without copying it."""
    pickle.dump(message, stream, protocol=5)
    stream.flush()
