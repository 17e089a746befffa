"""Do the defaults hold where the model does not, or say that they do not?

Each module of this folder that has a list `SETTINGS` adds them to the study.
"""

import importlib
import math
import pkgutil
from functools import partial

import pandas as pd

import hyperpar as hp
from validation._replicates import Job
from validation._studies.stress.scoring import summarise, verdicts
from validation._studies.stress.setting import Setting
from validation._studies.study import Resources, Study


def settings() -> dict[str, Setting]:
    names = (f"{__name__}.{module.name}" for module in pkgutil.iter_modules(__path__))
    lists = (getattr(importlib.import_module(name), "SETTINGS", ()) for name in names)
    return {setting.name: setting for listed in lists for setting in listed}


def _jobs(given: Resources) -> list[Job]:
    every = settings()
    chosen = [each for name, each in every.items() if given.only.lower() in name.lower()]
    if given.only and not chosen:
        raise hp.InputError(
            f"No setting has {given.only!r} in its name. Give --only a part of one of these: "
            f"{'; '.join(every)}."
        )
    return [
        Job(
            each.name,
            partial(each.rows, given.data),
            math.ceil((given.replicates or each.replicates) / each.batch),
        )
        for each in chosen
        if each.data is None or given.data.among(each.data)
    ]


def _requirements(table: pd.DataFrame) -> dict[str, bool]:
    return verdicts(settings(), table)


STRESS = Study(
    "Size at 5%, coverage of 95% intervals, and warnings, in percent with Monte Carlo errors",
    0,
    _jobs,
    summarise,
    _requirements,
)
