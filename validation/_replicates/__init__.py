"""Run simulation replicates: seeded, parallel, and resumable. It knows no statistics.

jobs = [Job("null", draw_and_fit, replicates=1000)]  # draw_and_fit(replicate, rng) -> rows
with Store(folder, {"seed": seed}) as store:
    table = run(jobs, store, seed=seed, workers=Workers(processes=2))
"""

from validation._replicates.job import Job, Row, describe, single_threaded
from validation._replicates.runner import run
from validation._replicates.store import FORMAT, VERSION, Store
from validation._replicates.workers import Workers

__all__ = [
    "FORMAT",
    "VERSION",
    "Job",
    "Row",
    "Store",
    "Workers",
    "describe",
    "run",
    "single_threaded",
]
