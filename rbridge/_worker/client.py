"""The caller's side: one long-lived worker for each process, started on first use.

The worker is a fresh interpreter, neither forked (R can hang after a fork) nor spawned by
`multiprocessing` (which would run an unguarded script again, and is refused in daemons).
"""

import atexit
import contextlib
import os
import pickle
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
from pathlib import Path

from rbridge._errors import RCrash, RError, RInterrupt, RTimeout, RUnavailable
from rbridge._setup import remedies
from rbridge._worker.wire import Reply, Request, send

START_SECONDS = 120.0
LOG_TAIL_BYTES = 1500


class Worker:
    """A process that holds R, with a scratch folder for its log and R's temporary files."""

    def __init__(self) -> None:
        self.scratch = Path(tempfile.mkdtemp(prefix="rbridge-"))
        self.log = self.scratch / "log"
        self.expired = False
        module = ["-P", "-m", "rbridge._worker.server", str(os.getpid()), str(self.scratch)]
        paths = [
            *(str(Path(entry).absolute()) for entry in sys.path if entry),
            str(Path(__file__).parents[2]),
        ]
        with self.log.open("ab") as log:
            self.process = subprocess.Popen(
                [sys.executable, *module],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                env=os.environ
                | {"PYTHONPATH": os.pathsep.join(paths), "TMPDIR": str(self.scratch)},
                start_new_session=True,  # Ctrl-C in the terminal reaches the caller alone
            )

    def exchange(self, request: Request | None, timeout: float | None) -> Reply:
        """Send a request, if any, and wait for the reply. Any failure ends the worker."""
        assert self.process.stdin and self.process.stdout
        alarm = threading.Timer(timeout or 0, self._expire)
        try:
            if timeout is not None:
                alarm.start()
            if request is not None:
                with contextlib.suppress(FileNotFoundError):
                    os.truncate(self.log, 0)
                send(self.process.stdin, request)
            return pickle.load(self.process.stdout)
        except (EOFError, OSError, pickle.UnpicklingError):
            raise self._failure(timeout) from None
        except KeyboardInterrupt:
            raise RInterrupt(f"R was interrupted.{self.stop()}") from None
        except BaseException:
            self.stop()
            raise
        finally:
            alarm.cancel()

    def usable(self) -> bool:
        return not self.expired and self.process.poll() is None

    def stop(self) -> str:
        """End the worker and all that it started, and give the last of what it printed."""
        self._kill()
        self.process.wait()
        for pipe in filter(None, (self.process.stdin, self.process.stdout)):
            with contextlib.suppress(OSError):
                pipe.close()
        printed = self.last_output()
        shutil.rmtree(self.scratch, ignore_errors=True)
        return printed

    def last_output(self) -> str:
        printed = b""
        with contextlib.suppress(OSError):
            printed = self.log.read_bytes()[-LOG_TAIL_BYTES:].strip()
        return f"\nR's last output:\n{printed.decode(errors='replace')}" if printed else ""

    def disown(self) -> None:
        """In a forked child: let go of the parent's pipes without writing to them."""
        nowhere = os.open(os.devnull, os.O_RDWR)
        for pipe in filter(None, (self.process.stdin, self.process.stdout)):
            if not pipe.closed:
                os.dup2(nowhere, pipe.fileno(), inheritable=False)
        os.close(nowhere)

    def _expire(self) -> None:
        self.expired = True
        self._kill()

    def _kill(self) -> None:
        if self.process.returncode is not None:
            return  # reaped: its number may be another process's by now
        with contextlib.suppress(ProcessLookupError, PermissionError):
            if os.name == "posix":
                os.killpg(self.process.pid, signal.SIGKILL)
            else:
                self.process.kill()

    def _failure(self, timeout: float | None) -> RError:
        printed = self.stop()
        if self.expired:
            return RTimeout(f"R gave no answer in {timeout:g} s and was stopped.{printed}")
        status = self.process.returncode
        cause = f"exit status {status}" if status >= 0 else signal.strsignal(-status)
        return RCrash(f"The R process died ({cause}).{printed}")


_lock = threading.Lock()
_worker: Worker | None = None
_inherited: list[Worker] = []  # kept, because collecting one would flush and close its pipes


def ask(request: Request, timeout: float | None) -> Reply:
    """Have the worker answer a request. Threads take turns; `timeout` counts R's time alone."""
    global _worker
    with _lock:
        if _worker is None or not _worker.usable():
            stop()
            _worker = _start()
        return _worker.exchange(request, timeout)


def last_output() -> str:
    """Give the end of what R printed during the last call, ready to append to a message."""
    return "" if _worker is None else _worker.last_output()


def _start() -> Worker:
    if problem := remedies.missing_part():
        raise RUnavailable(problem)
    worker = Worker()
    try:
        error = worker.exchange(None, START_SECONDS).error
    except RError as failure:
        error = str(failure)
    if error is not None:
        worker.stop()
        raise RUnavailable(remedies.failed_start(error))
    return worker


@atexit.register
def stop() -> None:
    """End this process's worker, if it has one."""
    global _worker
    if _worker is not None:
        _worker.stop()
        _worker = None


def _after_fork() -> None:
    global _lock, _worker
    if _worker is not None:
        _worker.disown()
        _inherited.append(_worker)
    _lock, _worker = threading.Lock(), None


if os.name == "posix":
    os.register_at_fork(after_in_child=_after_fork)
