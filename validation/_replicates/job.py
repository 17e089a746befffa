"""One replicate: its random numbers, and the conditions that make it repeatable."""

import io
import os
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import scipy.linalg  # noqa: F401  (SciPy's own BLAS can be limited only once it is loaded)
from threadpoolctl import threadpool_limits

import hyperpar as hp

Row: TypeAlias = dict[str, Any]
"""Plain numbers and text. A row whose "error" is not empty records a failure."""


@dataclass(frozen=True)
class Job:
    """A picklable `function(replicate, rng)`, to be called for replicates 1 to `replicates`."""

    name: str
    function: Callable[[int, np.random.Generator], list[Row]]
    replicates: int
    alone: bool = False
    """Run in this process with nothing beside it, as a timing must."""
    most: int = 0
    """The number up to which a later step of the same run may take it."""


def attempt(job: Job, replicate: int, seed: int) -> list[Row]:
    """Run one replicate, on a stream set by the seed, the job's name and the replicate alone."""
    stream = np.random.SeedSequence(seed, spawn_key=(replicate, *job.name.encode()))
    with single_threaded():
        try:
            return job.function(replicate, np.random.default_rng(stream))
        except Exception as error:
            return [{"error": describe(error)}]


def describe(error: BaseException) -> str:
    return f"{type(error).__name__}: {' '.join(str(error).split())}"


_lock = threading.Lock()
_conditions = ExitStack()
_users = 0


@contextmanager
def single_threaded() -> Iterator[None]:
    """Use one BLAS thread, so that sums have one order, and keep the fits' chatter off the screen.

    These settings belong to the process, and a Dask worker runs replicates in several threads:
    the first to enter makes them, and the last to leave undoes them.
    """
    global _users
    with _lock:
        if not _users:
            _conditions.enter_context(threadpool_limits(1))
            _conditions.enter_context(_one_thread_in_child_processes())
            _conditions.enter_context(redirect_stderr(io.StringIO()))
            _conditions.enter_context(warnings.catch_warnings())
            warnings.simplefilter("ignore", hp.HyperparWarning)
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _conditions.close()


@contextmanager
def _one_thread_in_child_processes() -> Iterator[None]:
    """R runs in a process of its own, which reads its number of threads when it starts."""
    names = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
    before = {name: os.environ[name] for name in names if name in os.environ}
    os.environ.update(dict.fromkeys(names, "1"))
    try:
        yield
    finally:
        for name in names:
            del os.environ[name]
        os.environ.update(before)
