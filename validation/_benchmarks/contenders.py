"""What can be timed: a call inside Python, or whole programs from start to exit."""

import json
import os
import re
import shutil
import sys
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import pandas as pd

import rbridge
from validation._benchmarks import data
from validation._benchmarks.release import TODAY
from validation._benchmarks.timing import Answer, Failure, Timing, repeated, run

Size = tuple[int, int]
_REHEARSAL = 40, 120


@dataclass(frozen=True)
class Bench:
    """Where the contenders of one run work, and for how long each is repeated."""

    folder: Path
    real_data: Path
    threads: int
    patience: float
    runs: int = 3
    limit: float | None = None
    """The seconds after which a peer is stopped."""
    kept: Path | None = None
    """A folder for the data files, if they are to outlast the job."""
    release: Path | None = None
    variables: dict[str, str] = field(default_factory=dict)

    @property
    def store(self) -> Path:
        return self.kept or self.folder

    def cohort(self, size: Size | None) -> data.Cohort:
        """Simulated genotypes of this size, or else the mouse data."""
        return data.mouse(self.real_data) if size is None else data.cohort(self.store, *size)

    def run(self, command: Sequence[object]) -> tuple[float, float, str]:
        return run(command, self.folder, _searching(TODAY) | self.variables, self.limit)


def _searching(*roots: Path) -> dict[str, str]:
    paths = *map(str, roots), os.environ.get("PYTHONPATH")
    return {"PYTHONPATH": os.pathsep.join(filter(None, paths))}


@dataclass(frozen=True)
class Contender:
    """`needs` has entries such as "module:zarr", "program:gemma" and "R:mgcv"."""

    label: str
    time: Callable[[Bench, Any], Timing]
    needs: tuple[str, ...] = ()
    share: float = 1.0
    """The share of the job's columns that it runs on."""
    beside: bool = False
    """Whether it counts only for the targets that name it, and never as the fastest peer."""

    def missing(self, bench: Bench) -> str | None:
        """Say what would have to be installed, if anything."""
        for kind, name in (need.split(":") for need in self.needs):
            if kind == "release" and bench.release is None:
                return "no git history here, so give --release a checkout"
            if kind == "R" and not rbridge.available(name)[name]:
                return f"R with {name} is not available"
            if kind in ("module", "program") and not (
                find_spec if kind == "module" else shutil.which
            )(name):
                return f"{name} is not installed"
        return None

    def on_share(self, share: float) -> "Contender":
        return replace(self, label=f"{share:g} of the columns", share=share)

    def released(self, label: str = "release") -> "Contender":
        """The same, with the release's hyperpar."""

        def time(bench: Bench, size: Any) -> Timing:
            assert bench.release is not None
            return self.time(replace(bench, variables=_searching(bench.release, TODAY)), size)

        return Contender(label, time, (*self.needs, "release:"), beside=True)

    def cold(self) -> "Contender":
        """The same, once, with nothing in numba's cache."""

        def time(bench: Bench, size: Any) -> Timing:
            variables = {"NUMBA_CACHE_DIR": tempfile.mkdtemp(dir=bench.folder)}
            return self.time(replace(bench, variables=variables, patience=0), size)

        return replace(self, time=time)


def in_python(
    label: str,
    call: str,
    *options: Any,
    inputs: Callable[[Bench, Any], Sequence[Any]] = lambda bench, size: size,
    needs: tuple[str, ...] = (),
) -> Contender:
    """A function of `calls`, given `inputs` for the job's size and then the options."""

    def time(bench: Bench, size: Size | None) -> Timing:
        rehearsal, arguments = ([*inputs(bench, s), *options] for s in (_REHEARSAL, size))
        request = {"call": call, "arguments": arguments, "rehearsal": rehearsal}
        text = json.dumps(request | {"patience": bench.patience}, default=str)
        _, peak, output = bench.run([sys.executable, "-m", f"{__package__}.worker", text])
        return Timing(peak=peak, **json.loads(output.splitlines()[-1]))

    return Contender(label, time, needs)


def programs(
    bench: Bench, commands: list[list[Any]], answer: Callable[[str], Answer] = lambda output: {}
) -> Timing:
    """Time the commands as one job. The answer is read from the last one's output."""
    runs: list[tuple[float, float, str]] = []

    def once() -> float:
        runs.extend(bench.run(command) for command in commands)
        return sum(seconds for seconds, _, _ in runs[-len(commands) :])

    times = repeated(once, bench.patience)
    return Timing(times, max(peak for _, peak, _ in runs), answer(runs[-1][2]))


def _number(pattern: str, text: str) -> float:
    if not (found := re.findall(pattern + r"\s*([-+.\deE]+)", text)):
        raise Failure(f"the output has no line like {pattern!r}")
    return float(found[-1])


def _hyperpar(*words: Any) -> list[Any]:
    return [sys.executable, "-m", "hyperpar", *words]


def _help(bench: Bench, size: None) -> Timing:
    return programs(bench, [_hyperpar("--help")])


def command_line(*options: str, label: str = "hyperpar") -> Contender:
    def answer(output: str) -> Answer:
        fit = json.loads(output)
        shares = {f"share {name}": row["h2"] for name, row in fit["components"].items()}
        return {"h2": fit["h2"], "sigma2": fit["sigma2"], **fit["details"], **shares}

    def time(bench: Bench, size: Size | None) -> Timing:
        cohort = bench.cohort(size)
        files = cohort.prefix, "--pheno", cohort.phenotypes, "--response", cohort.trait
        return programs(bench, [_hyperpar("estimate", *files, "--json", *options)], answer)

    return Contender(label, time)


def _gemma(bench: Bench, size: Size | None) -> Timing:
    """The kinship, then the null model: an association scan of ten variants."""
    cohort = bench.cohort(size)
    fam, bim = (
        pd.read_csv(cohort.prefix.with_suffix(ending), sep=r"\s+", header=None, dtype=str)
        for ending in (".fam", ".bim")
    )
    trait = cohort.response().reindex(fam[1])
    trait.to_csv(bench.folder / "trait.txt", na_rep="NA", index=False, header=False)
    bim[1].head(10).to_csv(bench.folder / "variants.txt", index=False, header=False)
    gemma = ["gemma", "-bfile", cohort.prefix, "-p", "trait.txt", "-outdir", ".", "-o", "gemma"]
    null = ["-k", "gemma.sXX.txt", "-lmm", "1", "-snps", "variants.txt"]

    def answer(output: str) -> Answer:
        log = (bench.folder / "gemma.log.txt").read_text()
        return {"sigma2": _number("ve estimate in the null model =", log)}

    return programs(bench, [[*gemma, "-gk", "2"], [*gemma, *null]], answer)


def _bolt(bench: Bench, size: Size, by_chromosome: bool = False) -> Timing:
    cohort = bench.cohort(size)
    command = ["bolt", "--reml", f"--bfile={cohort.prefix}", f"--numThreads={bench.threads}"]
    command += [f"--phenoFile={cohort.phenotypes}", f"--phenoCol={cohort.trait}"]
    if by_chromosome:
        bim = pd.read_csv(cohort.prefix.with_suffix(".bim"), sep="\t", header=None)
        bim[[1, 0]].to_csv(bench.folder / "groups.txt", sep="\t", index=False, header=False)
        command.append("--modelSnps=groups.txt")

    def answer(output: str) -> Answer:
        last = output.rpartition("Variance component 0")[2]
        if not (shares := re.findall(r"h2g \(1,1\):\s*([-+.\deE]+)", last)):
            raise Failure("BOLT's output has no h2g")
        return {"h2": sum(map(float, shares))}

    return programs(bench, [command], answer)


HELP = Contender("hyperpar", _help)
GEMMA = Contender("GEMMA", _gemma, ("program:gemma",))
BOLT = Contender("BOLT-REML", _bolt, ("program:bolt",))
BOLT_CHROMOSOMES = replace(BOLT, time=partial(_bolt, by_chromosome=True))
