"""Draw more replicates until every verdict is decided, or a stated cap is reached.

Stopping at the first interval that decides would give a wrong verdict more often than the interval
says. So the 5% are shared equally among the looks that a run may take (Bonferroni's bound).
"""

import math
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import pandas as pd

from validation._paper.settings import Setting
from validation._replicates import Job
from validation._reproduction.verdicts import ERROR_RATE, INCONCLUSIVE, Verdict

FIRST, CAP = 100, 1600
COSTLY_CELLS, COSTLY_SHARE = 10**7, 8
"""An X of so many cells costs some 60 standard replicates. The best allocation goes with one over
the root of the cost (Neyman's), so such a setting gets an eighth of the replicates."""
_NOT_SIMULATED = ("timing", "weight_gain")


@dataclass(frozen=True)
class Schedule:
    """Replicates per setting: `first`, then twice as many at each look, up to `cap`."""

    first: int
    cap: int

    @property
    def looks(self) -> list[int]:
        doublings = math.ceil(math.log2(self.cap / self.first))
        return [min(self.first * 2**k, self.cap) for k in range(doublings + 1)]

    @property
    def level(self) -> float:
        """The coverage of each look's intervals."""
        return 1 - ERROR_RATE / len(self.looks)

    def size(self, setting: Setting, look: int) -> int:
        costly = setting.n * setting.p >= COSTLY_CELLS
        return max(self.first, look // COSTLY_SHARE) if costly else look


def until_decided(
    schedule: Schedule,
    settings: Sequence[Setting],
    jobs: Sequence[Job],
    stored: Mapping[str, int],
    run: Callable[[Sequence[Job]], pd.DataFrame],
    judge: Callable[[pd.DataFrame], list[Verdict]],
) -> pd.DataFrame:
    """Give all rows. A resumed run takes the same looks again, and so ends as an unbroken one.

    `stored` has the number of each job's last stored replicate: none is left out in the end.
    """
    simulated = {s.name: s for s in settings if s.kind not in _NOT_SIMULATED}
    plan = {
        job.name: replace(job, most=schedule.cap) if job.name in simulated else job for job in jobs
    }
    table = run(list(plan.values()))
    for look in schedule.looks[1:]:
        undecided = [v for v in judge(table) if simulated.keys() & set(_open_settings(v))]
        if not undecided:
            break
        names = ", ".join(verdict.claim.name for verdict in undecided)
        print(f"Undecided: {names}. Going on to {look:,} replicates.", file=sys.stderr)
        for name in simulated.keys() & {n for v in undecided for n in _open_settings(v)}:
            plan[name] = replace(plan[name], replicates=schedule.size(simulated[name], look))
        table = run(list(plan.values()))
    if all(stored.get(name, 0) <= job.replicates for name, job in plan.items()):
        return table
    return run(
        [replace(j, replicates=max(j.replicates, stored.get(n, 0))) for n, j in plan.items()]
    )


def _open_settings(verdict: Verdict) -> Iterator[str]:
    """The settings whose replicates could still decide a claim."""
    if verdict.outcome == INCONCLUSIVE:
        for evidence in verdict.evidence:
            if evidence.outcome == INCONCLUSIVE:
                yield from evidence.settings
                yield from filter(None, [evidence.check.versus])
