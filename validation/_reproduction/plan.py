"""Turn settings into jobs, and say which cannot run for want of a file."""

import sys
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

import hyperpar as hp
from validation._paper import files
from validation._paper.files import RealData
from validation._paper.settings import Setting
from validation._replicates import Job
from validation._reproduction import simulation, timing, weight_gain

DESIGN = "design"
STAND_IN = "_stand_in"
DEFAULT_STAND_IN = "rat_eye.csv.gz"
_REPLACEABLE = {"kirc": "KIRC", "weight_gain": "weight-gain"}
_FAMILIES = ("gaussian", "poisson", "binomial")


@dataclass
class Plan:
    replicates: int
    with_r: bool | list[str]
    """All R packages, none, or some by their names in lower case."""
    settings: list[Setting] = field(default_factory=list)
    jobs: list[Job] = field(default_factory=list)
    not_run: dict[str, str] = field(default_factory=dict)
    """The reason, by the name of the setting."""
    fingerprints: dict[str, Any] = field(default_factory=dict)
    """All that decides each setting's results."""

    @property
    def with_hilmm(self) -> bool:
        return self.with_r is True or "hilmm" in (self.with_r or ())

    def add(self, setting: Setting, data: RealData | None = None) -> None:
        setting = setting if data is None else setting.on(data.X.shape)
        self.settings.append(setting)
        self.jobs.append(self._job(setting, data))
        deciding = asdict(setting)
        del deciding["title"], deciding["figure"]
        deciding["data"] = data and data.digest()
        self.fingerprints |= {f"{key} of {setting.name}": value for key, value in deciding.items()}

    def _job(self, setting: Setting, data: RealData | None) -> Job:
        if setting.kind == "timing":
            repeats = min(self.replicates, timing.REPEATS)
            return Job(setting.name, partial(timing.measure, timing.SIZES), repeats, alone=True)
        if setting.kind == "weight_gain" and data is not None:
            return Job(setting.name, partial(weight_gain.analyse, data, setting.select_inside), 1)
        if setting.kind == "moran":
            return Job(setting.name, partial(simulation.moran, setting), self.replicates)
        design = None if data is None else data.X
        compare = partial(simulation.compare_methods, setting, design, self.with_r)
        return Job(setting.name, compare, self.replicates)


def add_paper(
    plan: Plan, settings: Sequence[Setting], authors: Path | None, stand_in: Path | None
) -> None:
    """Where an expression file is missing, a stand-in runs as a setting of another name."""
    if authors is not None:
        files.check_clone(authors)
        beside = authors.resolve().parent / DEFAULT_STAND_IN
        stand_in = stand_in or (beside if beside.is_file() else None)
    read, read_stand_in = cache(partial(files.read_data, authors)), cache(_read_stand_in)
    for setting in settings:
        try:
            plan.add(setting, read(setting.data) if setting.data else None)
        except files.MissingFile as missing:
            plan.not_run[setting.name] = str(missing)
            if stand_in is not None and setting.data in _REPLACEABLE:
                plan.add(_standing_in(setting, stand_in), read_stand_in(stand_in))


def _standing_in(setting: Setting, path: Path) -> Setting:
    title = f"{path.name}, not the paper's {_REPLACEABLE[str(setting.data)]} data"
    if setting.kind == "weight_gain":
        title += f"; selection {'inside' if setting.select_inside else 'outside'} the loop"
    figure = f"Stand-in for {setting.figure}"
    return replace(setting, name=setting.name + STAND_IN, figure=figure, title=title, stored=None)


def _read_stand_in(path: Path) -> RealData:
    """The first column is the response, and the others are the genes."""
    table = hp.read_table(path)
    data = hp.prepare(table.iloc[:, 1:], table.iloc[:, 0], standardize=False)
    return RealData(np.ascontiguousarray(data.X), data.y)


def add_design(
    plan: Plan, path: Path, h2: float, family: str, trials: int, id: str | None, drop: str | None
) -> None:
    """Add the comparison on the user's own X."""
    if family not in _FAMILIES:
        raise hp.InputError(f"--family must be one of {', '.join(_FAMILIES)}, not {family!r}.")
    if not 0 < h2 < 1:
        raise hp.InputError(f"--h2 must lie strictly between 0 and 1, not {h2}.")
    likelihood = f"binomial ({trials} trials)" if family == "binomial" else family
    setting = Setting(
        DESIGN,
        "Your design",
        f"{path.name}, {likelihood} response, h² = {h2:g}",
        "linear" if family == "gaussian" else "glm",
        h2=h2,
        family=family,
        trials=trials,
        data=DESIGN,
    )
    plan.add(setting, _read_design(path, id, drop))


def _read_design(path: Path, id: str | None, drop: str | None) -> RealData:
    """A missing value becomes its column's mean: only the structure of X matters here."""
    dataset = hp.read_dataset(path, response=None, id=id, drop=drop)
    if isinstance(dataset.X, hp.Gram):
        raise hp.InputError(f"{path} is a kinship. --design needs the columns: a table or PLINK.")
    any_response = np.random.default_rng(0).standard_normal(dataset.X.shape[0])
    data = hp.prepare(dataset.X, any_response, impute="mean")
    for note in (*dataset.notes, *data.notes):
        print(f"Note: {note}", file=sys.stderr)
    return RealData(np.ascontiguousarray(data.X))
