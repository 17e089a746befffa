"""The table of jobs."""

from collections.abc import Callable
from dataclasses import astuple, dataclass
from pathlib import Path
from typing import Any

from validation._benchmarks import data, imputed
from validation._benchmarks.contenders import (
    BOLT,
    GEMMA,
    HELP,
    Bench,
    Contender,
    Size,
    command_line,
    in_python,
)
from validation._benchmarks.targets import (
    Agreement,
    Target,
    faster,
    gigabytes,
    memory_within,
    seconds,
    share_of_x,
    within,
)


@dataclass(frozen=True)
class Job:
    title: str
    size: Size | None
    ours: Contender
    peers: tuple[Contender, ...] = ()
    targets: tuple[Target, ...] = ()
    agreement: Agreement | None = None
    small: Size | None = 60, 300
    """The size for --small. With no `size`, it stands in for the mouse data."""
    scaling: str | None = None
    """The job's name in the plot of time and memory against p."""
    default: bool = True

    @property
    def on_mouse(self) -> bool:
        return self.size is None and self.small is not None


def _file(write: Callable[[Path, int, int], Path]) -> Callable[[Bench, Size], list[Path]]:
    return lambda bench, size: [write(bench.folder, *size)]


def _cohort(bench: Bench, size: Size | None) -> tuple[Any, ...]:
    return astuple(bench.cohort(size))


def _scaling(name: str, ours: Contender) -> Job:
    peers = ours.on_share(0.1), ours.on_share(0.3)
    targets = within(11), memory_within(1.25)
    return Job(f"REML from {name}", (1000, 200_000), ours, peers, targets, scaling=name)


def _poisson(size: Size, factor: float) -> Job:
    ours = in_python("hyperpar", "estimate", "mml", "poisson")
    peer = in_python("mgcv", "mgcv", needs=("R:mgcv",))
    return Job("Poisson mml", size, ours, (peer,), (faster(factor),), Agreement("penalty", 1e-3))


def _iterative(title: str, size: Size | None) -> Job:
    ours, exact = (command_line("--solver", s, label=s) for s in ("iterative", "exact"))
    return Job(title, size, ours, (exact,), (), Agreement("h2", 0.01), small=(600, 200))


def _wheat(bench: Bench, size: Size | None) -> list[Any]:
    return [size or bench.real_data]


def _trial(title: str, kept: float) -> Job:
    ours = in_python("hyperpar", "trial", 50, kept)
    return Job(title, (300, 1000), ours, targets=(seconds(60), gigabytes(1)), small=(20, 60))


_REML = in_python("REML alone", "estimate", "reml")
_GLIMIX = in_python("glimix-core", "glimix", needs=("module:glimix_core",))
_BRIDGE = in_python("rbridge", "bridge", needs=("R:base",))
_CSV = in_python("hyperpar", "read_csv", inputs=_file(data.csv))
_SAME_H2, _OWN_H2 = Agreement("h2", 1e-3), Agreement("h2", 1e-6)
_WIDE, _MEDIUM = (500, 100_000), (500, 10_000)

JOBS = {
    "reml-small": Job(
        "REML",
        (100, 1000),
        _REML,
        (_GLIMIX, in_python("RidgeCV", "ridge_cv")),
        (faster(4),),
        _SAME_H2,
    ),
    "reml-wide": Job("REML", _WIDE, _REML, (in_python("`X @ X.T`", "gram"),), (within(1.3),)),
    "reml-large": Job("REML", (4000, 10_000), _REML, (_GLIMIX,), (faster(2),), _SAME_H2),
    "compare": Job(
        "All linear methods",
        _MEDIUM,
        in_python("hyperpar", "compare"),
        (_REML,),
        (within(3),),
        _OWN_H2,
    ),
    "cv": Job(
        "10-fold CV",
        _MEDIUM,
        in_python("hyperpar", "estimate", "cv"),
        (in_python("cv.glmnet", "glmnet", needs=("R:glmnet",)),),
        (faster(40),),
    ),
    "poisson-small": _poisson((100, 1000), 10),
    "poisson-large": _poisson(_MEDIUM, 20),
    "mouse": Job(
        "Mouse cd8 from PLINK, whole process",
        None,
        command_line("--maf", "0.01"),
        (GEMMA,),
        (faster(3),),
        Agreement("sigma2", 0.01),  # GEMMA scales the variants over unphenotyped mice too
        small=(300, 400),
    ),
    "biobank": Job(
        "h2 from PLINK, whole process",
        (20_000, 20_000),
        command_line(),
        (BOLT,),
        (faster(8), gigabytes(1.5)),
        Agreement("h2", 0.01),  # both have Monte Carlo error
        small=(600, 200),
    ),
    "help": Job("`hyperpar --help`", None, HELP, targets=(seconds(0.3),), small=None),
    "iterative": _iterative("Iterative REML", (5000, 10_000)),
    "iterative-mouse": _iterative("Iterative REML, mouse cd8", None),
    "memory": Job(
        "REML, tracing allocations",
        _WIDE,
        in_python("hyperpar", "allocations"),
        targets=(share_of_x(0.25),),
    ),
    "traits": Job(
        "p / 10 traits",
        _WIDE,
        in_python("hyperpar", "traits"),
        (_REML,),
        (within(10),),
        _OWN_H2,
    ),
    "ep": Job(
        "EP", (300, 600), in_python("hyperpar", "estimate", "ep", "binomial"), (), (seconds(1),)
    ),
    "chromosomes": Job(
        "Mouse cd8 by chromosome",
        None,
        in_python("hyperpar", "plink", True, inputs=_cohort),
        targets=(seconds(20),),
    ),
    "wheat-long": Job(
        "Wheat in long form, with an interaction",
        None,
        in_python("hyperpar", "long_form", inputs=_wheat),
        (in_python("hand-built kinships", "long_form", True, inputs=_wheat),),
        (seconds(2), faster(3)),
        Agreement("sigma2", 1e-4),
    ),
    "trial": _trial("n lines in 50 environments", 1.0),
    "trial-unbalanced": _trial("The same, with a tenth of the records missing", 0.9),
    "csv": Job(
        "Reading a CSV",
        _WIDE,
        _CSV,
        (_CSV.on_share(0.1),),
        (seconds(15), gigabytes(1.2), within(11)),
    ),
    "bridge-call": Job("A warm call of R", (1, 1), _BRIDGE, (), (seconds(0.02),), small=(1, 1)),
    "bridge-matrix": Job("Passing a matrix to R", _WIDE, _BRIDGE, (), (seconds(3),)),
    "scaling-npy": _scaling(
        "a mapped .npy file", in_python("hyperpar", "out_of_core", inputs=_file(data.npy))
    ),
    "scaling-plink": _scaling("PLINK files", in_python("hyperpar", "plink", inputs=_cohort)),
    "scaling-pgen": _scaling(
        ".pgen dosages",
        in_python("hyperpar", "dosages", inputs=_file(imputed.pgen), needs=("module:pgenlib",)),
    ),
    "scaling-bgen": _scaling(
        "BGEN", in_python("hyperpar", "dosages", inputs=_file(imputed.bgen), needs=("module:bgen",))
    ),
    "scaling-zarr": _scaling(
        "Zarr through Dask",
        in_python(
            "hyperpar",
            "out_of_core",
            inputs=_file(data.zarr_store),
            needs=("module:dask", "module:zarr"),
        ),
    ),
    "biobank-large": Job(
        "h2 from PLINK, whole process",
        (100_000, 20_000),
        command_line("--solver", "iterative"),
        small=(600, 200),
        default=False,
    ),
}
