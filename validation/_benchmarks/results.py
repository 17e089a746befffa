"""Run one job, and judge it."""

from dataclasses import dataclass, replace

from validation._benchmarks.contenders import Bench, Contender, Size, command_line
from validation._benchmarks.jobs import Job
from validation._benchmarks.targets import Target
from validation._benchmarks.timing import Failure, Timing, TooSlow

_ONCE_FROM = 100  # seconds, from which another program is timed only once
_WARM_UP, _COMPILED = command_line("--solver", "iterative", "--method", "he"), (2500, 4000)


@dataclass(frozen=True)
class Entry:
    """A contender's timing, with a time for each separate run, or why it has none."""

    label: str
    size: Size | None
    timing: Timing | None = None
    excuse: str = ""
    failed: bool = False
    beside: bool = False


@dataclass(frozen=True)
class Result:
    job: Job
    ours: Entry
    peers: list[Entry]
    judged: bool
    """Targets hold at full size only."""

    def rival(self, target: Target) -> Timing | None:
        """The peer that the target names, or else the fastest."""
        peers = (p for p in self.peers if (p.label == target.peer if target.peer else not p.beside))
        timings = [peer.timing for peer in peers if peer.timing]
        return min(timings, key=lambda timing: timing.seconds, default=None)

    def bounded(self, target: Target) -> bool:
        """Whether the peer was stopped, so that the true figure is higher."""
        return bool(target.relative and (rival := self.rival(target)) and rival.stopped)

    @property
    def figures(self) -> list[float | None]:
        """For each target, what was measured. None if a contender that it needs did not run."""
        found = []
        for target in self.job.targets:
            timings = [self.ours.timing, self.rival(target)][: 1 + target.relative]
            known = all(timings) and (target.at_least or not self.bounded(target))
            found.append(target.figure(*timings) if known else None)
        return found

    @property
    def answers(self) -> list[tuple[float, float]]:
        """Ours beside that of each peer with the same estimand."""
        check, ours = self.job.agreement, self.ours.timing
        if check is None or ours is None:
            return []
        given = [peer.timing.answer for peer in self.peers if peer.timing]
        return [(ours.answer[check.name], a[check.name]) for a in given if check.name in a]

    @property
    def verdict(self) -> str:
        """Capitals mark a verdict that fails the run."""
        check, figures = self.job.agreement, self.figures
        if any(entry.failed for entry in (self.ours, *self.peers)):
            return "FAILED"
        if check and not all(check.holds(*pair) for pair in self.answers):
            return "DISAGREES"
        pairs = zip(self.job.targets, figures, strict=True)
        short = [
            t for t, figure in pairs if self.judged and figure is not None and not t.met(figure)
        ]
        if short:
            return "undecided" if all(map(self.bounded, short)) else "MISSED"
        if self.ours.timing is None or None in figures:
            return "skipped"
        held = self.answers or any(target.limit is not None for target in self.job.targets)
        return "met" if self.judged and held else "ran"


def run_job(job: Job, bench: Bench, small: bool) -> Result:
    size = job.small if small else job.size
    if job.on_mouse and not small and not bench.cohort(None).phenotypes.exists():
        absent = Entry(job.ours.label, size, excuse=f"no mouse data in {bench.real_data}")
        return Result(job, absent, [], judged=True)
    if job.compiled and not small:  # so that no run but a cold one pays for compiling
        _enter(_WARM_UP, replace(bench, patience=0, limit=None), _COMPILED)
    benches = [replace(bench, limit=None)] + [bench] * len(job.peers)
    entries = [_enter(job.ours, benches[0], size)]
    entries += [_enter(peer, bench, size) for peer in job.peers if entries[0].timing]
    for _ in range(bench.runs - 1):
        turns = zip(entries, [job.ours, *job.peers], benches, strict=False)
        entries = [_again(*turn) for turn in turns]
    return Result(job, entries[0], entries[1:], judged=not small)


def _again(entry: Entry, contender: Contender, bench: Bench) -> Entry:
    """Add a turn, so that a drift in the machine's speed falls on all contenders alike."""
    first = entry.timing
    if first is None or first.stopped or (first.seconds > _ONCE_FROM and not contender.beside):
        return entry
    more = _timed(entry, contender, bench)
    if more.timing is None:
        return more
    times, peak = first.times + more.timing.times, max(first.peak, more.timing.peak)
    return replace(entry, timing=Timing(times, peak, first.answer, more.timing.stopped))


def _enter(contender: Contender, bench: Bench, size: Size | None) -> Entry:
    size = size and (size[0], round(size[1] * contender.share))
    entry = Entry(contender.label, size, beside=contender.beside)
    if missing := contender.missing(bench):
        return replace(entry, excuse=missing)
    return _timed(entry, contender, bench)


def _timed(entry: Entry, contender: Contender, bench: Bench) -> Entry:
    """One run. Its time is the median of its repetitions."""
    try:
        timing = contender.time(bench, entry.size)
    except TooSlow:
        return replace(entry, timing=Timing([bench.limit or 0], 0, stopped=True))
    except Failure as failure:
        return replace(entry, timing=None, excuse=str(failure), failed=True)
    return replace(entry, timing=replace(timing, times=[timing.seconds]))
