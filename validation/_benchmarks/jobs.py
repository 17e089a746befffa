"""The table of jobs."""

from collections.abc import Callable
from dataclasses import astuple, dataclass, replace
from pathlib import Path
from typing import Any

from validation._benchmarks import data, imputed
from validation._benchmarks.contenders import (
    BOLT,
    BOLT_CHROMOSOMES,
    GEMMA,
    HELP,
    Bench,
    Contender,
    Size,
    command_line,
    in_python,
)
from validation._benchmarks.pairs import GEMMA_PAIRS
from validation._benchmarks.targets import (
    COMPILING,
    PER_GENOTYPE,
    Agreement,
    Target,
    faster,
    gigabytes,
    memory_within,
    passes,
    seconds,
    share_of_x,
    shares_within,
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
    compiled: bool = False
    """Whether it runs the kernels that numba compiles."""

    @property
    def on_mouse(self) -> bool:
        return self.size is None and self.small is not None


def _file(write: Callable[[Path, int, int], Path]) -> Callable[[Bench, Size], list[Path]]:
    def written(bench: Bench, size: Size) -> list[Path]:
        """The name of the file is noted once it is whole, so that a later run can reuse it."""
        record = bench.store / f"{write.__name__}_{size[0]}x{size[1]}.txt"
        if not record.exists():
            record.write_text(write(bench.store, *size).name)
        return [bench.store / record.read_text()]

    return written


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


def _genotypes(title: str, size: Size | None, *rest: Any, **options: Any) -> Job:
    return replace(Job(title, size, *rest, **options), small=(600, 220), compiled=True)


def _iterative(title: str, size: Size | None, *targets: Target) -> Job:
    ours, exact = (command_line("--solver", s, label=s) for s in ("iterative", "exact"))
    return _genotypes(title, size, ours, (exact,), targets, Agreement("h2", 0.01))


def _packed(size: Size, default: bool = True) -> Job:
    targets = faster(3).against("release"), memory_within(1.3).against("release")
    peers, same = (_ITERATIVE.released(),), Agreement("h2", 0.002)  # twice the Monte Carlo error
    return _genotypes(_FROM_PLINK, size, _ITERATIVE, peers, targets, same, default=default)


def _latent(title: str, factor: float, family: str) -> Job:
    ours, target = in_python("hyperpar", "summary", family), faster(factor).against("release")
    return Job(f"{title}, summary printed", (3000, 6000), ours, (ours.released(),), (target,))


def _checked(size: Size) -> Job:
    """What the checks of the model add to a fit, since the release has none."""
    ours, target = in_python("hyperpar", "summary", "gaussian"), within(1.1).against("release")
    return Job("REML, summary printed", size, ours, (ours.released(),), (target,), _OWN_H2)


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
_FROM_PLINK, _BIOBANK = "h2 from PLINK, whole process", (20_000, 20_000)
_ITERATIVE = command_line("--solver", "iterative")
_SPLIT = "--by-chromosome", "--solver"
_CHROMOSOMES = command_line(*_SPLIT, "iterative")
_ONE = _ITERATIVE.released("release, one component")
_TRAITS = in_python("hyperpar", "traits")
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
    "reml-wide": Job("REML", _WIDE, _REML, (in_python("`X @ X.T`", "gram"),), (within(1.25),)),
    "reml-large": Job("REML", (4000, 10_000), _REML, (_GLIMIX,), (faster(3),), _SAME_H2),
    "summary-small": _checked((100, 1000)),
    "summary": _checked((600, 1279)),
    "summary-tall": _checked((5000, 200)),
    "summary-large": _checked((2000, 5000)),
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
        (faster(3.5),),
        Agreement("sigma2", 0.01),  # GEMMA scales the variants over unphenotyped mice too
        small=(300, 400),
    ),
    "packed": _packed(_BIOBANK),
    "compile": _genotypes(
        "The first run, with nothing compiled",
        (2500, 4000),
        _ITERATIVE.cold(),
        (replace(_ITERATIVE, label="later runs"),),
        (COMPILING,),
    ),
    "pass": _genotypes(
        "Iterative REML, 32 vectors a pass",
        _BIOBANK,
        in_python("hyperpar", "passes", inputs=_cohort),
        (),
        (PER_GENOTYPE,),
    ),
    "biobank": _genotypes(
        _FROM_PLINK,
        _BIOBANK,
        command_line(),
        (BOLT,),
        (faster(8), gigabytes(1.5)),
        Agreement("h2", 0.01),  # both have Monte Carlo error
    ),
    "components": _genotypes(
        "22 components by REML, whole process",
        _BIOBANK,
        _CHROMOSOMES,
        (_ONE, BOLT_CHROMOSOMES),
        (within(3).against(_ONE.label), faster(20)),
        Agreement("h2", 0.01),
    ),
    "components-exact": _genotypes(
        "22 components by REML, whole process",
        (5000, 20_000),
        _CHROMOSOMES,
        (command_line(*_SPLIT, "exact", label="exact"),),
        (shares_within(0.005),),
        Agreement("h2", 0.01),
    ),
    "components-he": _genotypes(
        "22 components by Haseman-Elston, whole process",
        _BIOBANK,
        command_line(*_SPLIT, "iterative", "--method", "he"),
    ),
    "scaling-iterative": _genotypes(
        "Iterative REML from PLINK, whole process",
        (10_000, 200_000),
        _ITERATIVE,
        (_ITERATIVE.on_share(0.1),),
        (within(11), memory_within(1.25)),
    ),
    "help": Job("`hyperpar --help`", None, HELP, targets=(seconds(0.3),), small=None),
    "iterative": _iterative("Iterative REML", (5000, 10_000)),
    "iterative-mouse": _iterative("Iterative REML, mouse cd8", None, passes(25)),
    "memory": Job(
        "REML, tracing allocations",
        _WIDE,
        in_python("hyperpar", "allocations"),
        targets=(share_of_x(0.25),),
    ),
    "traits": Job(
        "p / 10 traits",
        _WIDE,
        _TRAITS,
        (_REML, _TRAITS.released()),
        (within(10), within(1.1).against("release")),
        _OWN_H2,
    ),
    "ep": Job(
        "EP", (300, 600), in_python("hyperpar", "estimate", "ep", "binomial"), (), (seconds(1),)
    ),
    "ep-large": _latent("EP", 2.5, "binomial"),
    "cox-large": _latent("Cox", 2.5, "cox"),
    "poisson-summary": _latent("Poisson", 1.5, "poisson"),
    "wheat-pairs": Job(
        "Genetic correlations of wheat's four yields",
        None,
        in_python("hyperpar", "pairs", inputs=_wheat),
        (GEMMA_PAIRS,),
        (faster(5),),
        Agreement("last covariance", 1e-3),
        small=(300, 100),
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
    "biobank-large": _packed((100_000, 20_000), default=False),
}
