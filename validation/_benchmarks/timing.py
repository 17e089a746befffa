"""How a contender is timed: in a process of its own, as often as its speed allows."""

import os
import signal
import subprocess
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from statistics import median

_STOPWATCH = Path(__file__).with_name("stopwatch.py")

Answer = dict[str, float]


class Failure(Exception):
    """A contender crashed, or left no answer."""


class TooSlow(Exception):
    """A contender was stopped at the time limit."""


@dataclass(frozen=True)
class Timing:
    times: list[float]
    peak: float
    """The resident bytes of the largest process, data and libraries included."""
    answer: Answer = field(default_factory=dict)
    stopped: bool = False
    """Whether it was cut off, so that its time is only a lower bound."""

    @property
    def seconds(self) -> float:
        return median(self.times)


def repeated(once: Callable[[], float], patience: float) -> list[float]:
    """Time five runs, fewer once `patience` seconds are spent, and more of anything quick."""
    times = [once()]
    while sum(times) < (patience if len(times) < 5 else patience / 10) and len(times) < 200:
        times.append(once())
    return times


def run(
    command: Sequence[object],
    folder: Path,
    variables: Mapping[str, str] | None = None,
    limit: float | None = None,
) -> tuple[float, float, str]:
    """Run a command in the folder, and return its seconds, its peak bytes and its output."""
    words, report = [str(word) for word in command], folder / "stopwatch.txt"
    with subprocess.Popen(
        [sys.executable, "-I", "-S", _STOPWATCH, report, *words],
        cwd=folder,
        env={**os.environ, **(variables or {})},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        errors="replace",
        process_group=0,
    ) as process:
        try:
            output, errors = process.communicate(timeout=limit)
        except subprocess.TimeoutExpired:
            raise TooSlow from None
        finally:
            if process.poll() is None:  # the limit, or Ctrl-C, which its group does not get
                os.killpg(process.pid, signal.SIGKILL)
    if process.returncode:
        said = (errors.strip() or output.strip() or "no message").splitlines()[-1]
        raise Failure(f"{Path(words[0]).name} exited with {process.returncode}: {said}")
    seconds, peak = map(float, report.read_text().split())
    return seconds, peak, output
