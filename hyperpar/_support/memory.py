"""Refuse work that cannot fit in memory, before anything is allocated."""

import sys
from collections.abc import Iterator

from hyperpar._support import cgroups
from hyperpar._support.errors import InputError

_ALWAYS_FITS = 2**26
# Address space that is reserved though hardly used: by libraries that are loaded later, and for
# each thread by its stack, its heap and the buffers of two BLAS.
_LIBRARIES, _PER_THREAD = 2**26, 2**27


def available() -> int:
    """Bytes that can still be had: from the machine, its control groups and `ulimit`."""
    import psutil

    return min([int(psutil.virtual_memory().available), *cgroups.rooms(), *_ulimit_rooms()])


def _ulimit_rooms() -> Iterator[int]:
    """What `ulimit -v` and `ulimit -d` leave. Only Linux enforces them."""
    if sys.platform == "linux":
        import resource

        import psutil

        from hyperpar._support.blas import thread_count

        for kind, field in ((resource.RLIMIT_AS, "vms"), (resource.RLIMIT_DATA, "data")):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                used = getattr(psutil.Process().memory_info(), field)
                yield max(limit - used - _LIBRARIES - _PER_THREAD * thread_count(), 0)


def fits(size: float) -> bool:
    """Whether `size` more bytes can be allocated."""
    return size <= _ALWAYS_FITS or size <= available()


def require(size: float, purpose: str, remedy: str) -> None:
    """Raise InputError unless `size` more bytes can be allocated."""
    if not fits(size):
        raise InputError(
            f"{purpose} needs about {gigabytes(size)} of memory, and "
            f"{gigabytes(available())} is available. {remedy}"
        )


def gigabytes(size: float) -> str:
    return f"{size / 1e9:,.{1 if size >= 1e9 else 2}f} GB"
