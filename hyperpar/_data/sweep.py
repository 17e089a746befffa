"""Run one pass over X: in this thread, split among threads, or on the active Dask cluster."""

import threading
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from hyperpar._data.columns import Columns
from hyperpar._data.source import active_client
from hyperpar._data.tiles import Advance, Part, Task, spans
from hyperpar._support import blas
from hyperpar._support.progress import progress

_THREADS_PAY_FROM = 2**19  # elements of X
_SPAN_PAYS_FROM = 3 * 2**20  # elements of X that repay a span of their own
_SUMS = 2**20  # elements of the n x n sums that one thread's spans may leave waiting


def sweep(
    task: Task,
    columns: Columns,
    *arguments: Any,
    description: str,
    split: bool = True,
    by_rows: bool = False,
) -> Part:
    """Add up `task(columns, span, advance, *arguments)` over spans that cover the columns.

    Threads take spans in turn, with single-threaded BLAS, so that reading and scaling are
    parallel too and a slow core holds nobody up. Without `split`, one task runs and BLAS has the
    threads. A cluster gets many tasks in either case, with bands of rows for spans of columns if
    `by_rows`.
    """
    n, p = columns.shape
    with progress(description, n * p) as advance:
        if columns.source.stored and (client := active_client()):
            from hyperpar._data.cluster import on_cluster

            return on_cluster(client, task, columns, arguments, by_rows, advance)
        small = n * p < _THREADS_PAY_FROM
        threads = blas.thread_count() if split and not small else 1
        turns = (
            max(min(n * p // (threads * _SPAN_PAYS_FROM), _SUMS // n**2), 1) if threads > 1 else 1
        )
        parts = spans(p, threads * turns, columns.source.chunk_width)
        if len(parts) > 1:
            return _in_threads(task, columns, parts, threads, advance, arguments)
        with blas.threads_for(0 if small else n):
            return task(columns, parts[0], advance, *arguments)


def _in_threads(
    task: Task,
    columns: Columns,
    parts: list[range],
    threads: int,
    advance: Advance,
    arguments: tuple[Any, ...],
) -> Part:
    abandoned = threading.Event()

    def advance_or_stop(amount: float) -> None:
        if abandoned.is_set():
            raise InterruptedError
        advance(amount)

    with blas.one_thread(), ThreadPoolExecutor(threads) as pool:
        try:
            results = pool.map(lambda span: task(columns, span, advance_or_stop, *arguments), parts)
            return sum(results, next(results))
        finally:  # after an error or Ctrl-C, the other threads stop at their next block
            abandoned.set()
